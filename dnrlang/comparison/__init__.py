"""Stored trials side by side: which belong together, who reached the goal, and the tests."""
