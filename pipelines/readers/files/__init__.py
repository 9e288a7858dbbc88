"""Finds the files that a source stands for, and cuts them into tasks."""
