"""From a model as it will be saved, and the data, to a duality gap. Nothing here imports or trusts the solver."""
