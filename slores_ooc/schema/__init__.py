"""What rows, columns and classes are called, and the only place where two sets of them are matched."""
