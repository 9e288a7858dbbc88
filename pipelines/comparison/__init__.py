"""Measures schemes against the true answer. Nothing here is private."""
