"""AC power flows: a solver for each kind of model, behind one service."""
