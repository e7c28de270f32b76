"""Searching a few ties at a time: which ties, and in what turn."""
