"""Families, distributions, data, the likelihood, targets, statuses and censoring schemes."""
