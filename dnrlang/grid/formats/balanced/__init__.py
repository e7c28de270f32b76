"""The balanced network that tables and MATPOWER cases are read into: its oracle and export."""
