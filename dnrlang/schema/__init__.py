"""The vocabulary in which settings are declared, and how their values are read and written."""
