"""Decide whether the best point of a search is a maximum, lies on a ridge, or is on the way to a boundary."""
