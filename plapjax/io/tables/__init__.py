"""Delimited text, which does not say what it is: its cells, its possible readings, and the choice among them."""
