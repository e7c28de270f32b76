"""dnrlang's own simulators: state vector, matrix product state, and the lean ansatz's chain."""
