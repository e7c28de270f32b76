import dnrlang


@dnrlang.plugin("ansatz")
def broken(hamiltonian, reference, warm_angle):
    return reference[99]
