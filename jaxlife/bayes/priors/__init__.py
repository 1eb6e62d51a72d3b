"""Priors on single parameters or on all of them together, and the log-posterior that they give."""
