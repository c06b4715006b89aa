"""The step rules, and the line search that they share."""
