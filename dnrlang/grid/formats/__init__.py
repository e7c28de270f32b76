"""One folder for each format, with all that knows it."""
