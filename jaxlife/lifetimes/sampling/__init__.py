"""Simulate life tests under a censoring scheme, for Monte Carlo studies and for the bootstrap."""
