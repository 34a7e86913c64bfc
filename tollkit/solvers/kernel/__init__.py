"""The compiled equilibrium kernel. `layout` explains the method and every array."""
