"""From a spec and its network to the stages that will run, with their sizes and price."""
