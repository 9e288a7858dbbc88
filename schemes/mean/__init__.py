"""Schemes that estimate the mean of vectors in the unit ball."""
