"""The data frames of each library behind one interface, which is in `table.py`."""
