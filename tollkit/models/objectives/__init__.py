"""What is minimised, maximised or limited."""
