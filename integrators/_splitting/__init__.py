"""From a Hamiltonian to pieces with known flows."""
