"""IonQ, through qiskit-ionq, with every paid request made at most once."""
