"""Finds the frequent strings, with no list of them."""
