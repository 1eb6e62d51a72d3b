"""A finished study: its performance measures and its tables."""
