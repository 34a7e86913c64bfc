"""The five papers' published figures, and the runs that are set beside them."""
