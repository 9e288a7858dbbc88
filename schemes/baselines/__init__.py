"""Schemes to compare against. Jobs do not run them, and their reports have no stored format."""
