"""Turns log files into Arrow columns, and those into the values that schemes encode."""
