"""File formats that say what they are, one to a module."""
