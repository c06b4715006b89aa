"""The evidence that a graph gives, and from it the choice of a criterion and of k."""
