"""The figures by which a configuration is judged, one module for each family."""
