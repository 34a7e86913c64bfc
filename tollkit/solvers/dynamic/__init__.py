"""Route and departure-time equilibrium with point queues. Time is counted in intervals."""
