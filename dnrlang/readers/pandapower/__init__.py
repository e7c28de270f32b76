"""pandapower networks: read as data alone, and solved by pandapower."""
