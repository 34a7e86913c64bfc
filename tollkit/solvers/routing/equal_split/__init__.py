"""Equal-split routing (Buriol et al.): travellers follow least tariff, then fewest links."""
