"""A lower bound on the loss of every configuration, by branch and cut on SCIP.

`arcs` directs the links, `ranges` derives what flows and voltages can be, `relaxation` writes the
linear rows, `cones` cuts towards the cones, and `solver` runs SCIP.
"""
