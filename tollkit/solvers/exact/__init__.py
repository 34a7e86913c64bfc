"""Methods that solve declarative models."""
