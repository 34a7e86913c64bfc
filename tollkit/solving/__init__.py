"""From a problem to a certified result: the choice of a method, and verification."""
