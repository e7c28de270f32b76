"""A pandapower network as a document of plain data."""
