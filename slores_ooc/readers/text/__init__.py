"""Reading delimited text: its dialect, its cells and its numbers."""
