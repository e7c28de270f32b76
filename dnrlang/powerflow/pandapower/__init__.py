"""Solves a pandapower network with pandapower."""
