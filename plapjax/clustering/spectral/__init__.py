"""Cuts from eigenvectors: starts, continuation with supernodes, and recursion."""
