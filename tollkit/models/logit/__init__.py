"""Logit route choice: its sets of routes, and its definition on any of them."""
