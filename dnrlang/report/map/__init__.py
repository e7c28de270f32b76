"""The report's map: each state of a plan, solved and laid out, and the scripts that draw them."""
