"""The ways to make a round's circuit from its Hamiltonian."""
