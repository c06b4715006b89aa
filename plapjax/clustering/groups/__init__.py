"""The rule of `find_groups`: the graph of points, the ladder of candidates, their score, and what chance gives."""
