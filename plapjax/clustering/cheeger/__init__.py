"""Proofs of a lower bound on the Cheeger constant: by trees, by an integer program, and by flows to a boundary."""
