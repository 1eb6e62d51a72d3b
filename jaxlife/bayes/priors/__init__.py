"""Priors on single parameters or on all of them together, and the log posterior that they give.

`log_posterior` checks the priors and joins them to the likelihood. `joint` has the priors that are no product of
NumPyro distributions. `true_support` and `stable_pytree` work around NumPyro: the first finds the range on which a
distribution really lies, and the second gives its parameters the same order in every process.
"""
