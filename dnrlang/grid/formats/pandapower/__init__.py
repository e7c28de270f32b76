"""Networks saved by pandapower."""
