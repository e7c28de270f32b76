"""The searches. No I/O: power flows and circuits are done by functions that are passed in."""
