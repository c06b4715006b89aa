"""What the solvers need from a pencil: eigenpairs and linear solves, dense or sparse."""
