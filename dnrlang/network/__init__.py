"""A network as data: its buses and branches, its topology, and what must stay as given."""
