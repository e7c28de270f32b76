"""Turns OpenDSS scripts into one flat list of commands that are safe to run."""
