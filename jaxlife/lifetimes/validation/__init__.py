"""Checks that a user's formulas describe a distribution, and that the data could have come from it."""
