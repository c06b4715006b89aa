"""Tables in files and frames: their cells, their possible readings, and the choice among them."""
