"""One file per input format. Each gives a `Source`, and knows nothing of side tables or of other sources."""
