"""Lagrangians of any order, and their Hamiltonian forms."""
