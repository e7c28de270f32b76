"""The record of runs: the folder, its journals, and what is read back from them."""
