"""The higher pairs, which are followed from p = 2."""
