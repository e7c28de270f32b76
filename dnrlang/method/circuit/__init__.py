"""The warm start, and each ansatz with the angles that imaginary time gives it."""
