"""One module for each search. Each takes a `Session` and returns why it stopped."""
