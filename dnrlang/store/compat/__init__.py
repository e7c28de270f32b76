"""Everything that knows the older store formats, chosen by their number."""
