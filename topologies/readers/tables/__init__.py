"""Formats that are only rows of names and numbers, and so must be told apart by their shape."""
