"""A second-order model of the loss, fitted to labels. It is also the Hamiltonian."""
