"""Writes a network again, after its switches have moved, in the format that it came in."""
