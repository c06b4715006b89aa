"""What follows every eigensolve: the check at each node, and the derivative."""
