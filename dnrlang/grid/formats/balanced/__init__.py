"""Balanced networks: what CSV tables and MATPOWER cases are read into."""
