"""Eigenpairs: the lowest from several starts, the ground state, the higher branches, and their derivatives."""
