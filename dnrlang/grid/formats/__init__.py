"""One folder for each format of network file."""
