"""Who uses which route: the tables that follow from an equilibrium."""
