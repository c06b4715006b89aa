"""The eigenpairs, and the search over starts for the lowest."""
