"""Hard-call genotypes in 2 bits each, and the kernels that work on them without unpacking."""
