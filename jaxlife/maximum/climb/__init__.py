"""What the optimiser needs for non-regular models: a log barrier, and a guard against label switching."""
