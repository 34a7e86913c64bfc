"""Branch and bound on the tolls, with a bound from two equilibria at each corner of a box."""
