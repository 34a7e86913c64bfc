"""Studies: problems by methods by seeds, each run on its own, checked, and reported."""
