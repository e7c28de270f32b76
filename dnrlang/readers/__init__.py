"""From a user's files to a checked network, or to errors that name their place."""
