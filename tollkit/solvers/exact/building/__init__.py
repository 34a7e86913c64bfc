"""Branch and bound over road projects, on the kernel."""
