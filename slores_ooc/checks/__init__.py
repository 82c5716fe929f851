"""Compare new data with the data that a model was fitted on, or that a store holds. `comparison.py` is the entry."""
