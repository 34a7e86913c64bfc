"""The ways in which travellers choose routes, one file or folder for each."""
