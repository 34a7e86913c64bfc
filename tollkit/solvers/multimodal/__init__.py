"""The combined choice of mode, chain and route (Brands et al., equations 3 to 15)."""
