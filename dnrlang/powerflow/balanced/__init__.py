"""Solves the balanced network that tables and MATPOWER cases are read into."""
