"""Solves a user's OpenDSS model as it is written."""
