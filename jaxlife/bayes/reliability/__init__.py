"""Checks of whether a Bayes method has seen the whole posterior, and has seen it accurately."""
