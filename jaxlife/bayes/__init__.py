"""Bayesian inference: the posterior of a model's parameters by five methods, with a check of every number.

`posterior` is the entry point for one data set, and returns the `Posterior` of `result`. It shares `pipeline` with the
studies: find the mode, survey the tails, run the method, and judge the outcome. `method` and `engine` define what a
method must provide, and `methods` has one file for each. Their mathematics is in `asymptotic`, `quadrature` and `mcmc`.

`priors` builds the log posterior, and `losses` turns posterior expectations into estimates. `reliability` weighs what a
method has not seen, `target_warnings` applies that to each number that a user asks for, and `messages` words the
findings. `predictive` and `arviz_export` work from the points of a finished posterior.
"""
