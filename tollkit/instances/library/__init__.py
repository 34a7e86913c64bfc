"""Built-in, generated and public instances."""
