"""Estimates as tables, files and words."""
