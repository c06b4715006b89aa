"""The loops of Algorithm 3, how they are run, and the derivative of their result."""
