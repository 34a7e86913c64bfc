"""Pyomo and CVXPY formulations, built from named blocks on destination-aggregated flows."""
