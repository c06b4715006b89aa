"""Held values and sources: solved in passes, until every node is accurate."""
