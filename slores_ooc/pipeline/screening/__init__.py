"""Safe screening on its own: one scan finds λ_max, or a store's statistics do, and one decides every λ."""
