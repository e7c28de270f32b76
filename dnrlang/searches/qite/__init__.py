"""The QITE searches."""
