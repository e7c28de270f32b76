"""Loads over time: read from a table or a model's own shapes, with a few steps to search on."""
