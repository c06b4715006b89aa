"""From a user's object or file to an operator, and from results back to files."""
