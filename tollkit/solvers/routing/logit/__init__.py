"""The compiled solver for logit equilibria, and the routings that use it."""
