"""Optimisation, integration, root finding and special functions. Knows nothing of lifetimes."""
