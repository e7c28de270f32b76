"""Samplers: what runs a circuit and returns its shots."""
