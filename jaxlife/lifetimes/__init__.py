"""Lifetime distributions and censored data, and the model that joins them.

A user holds a `Family`, a `Distribution` and a `Data`, each from the module of that name. `law` derives all of a
family's functions from the formulas that were given, and `validation` checks those formulas. `likelihood` evaluates the
censored log-likelihood, `model` offers it to the methods of inference, and `sampling` simulates life tests.
"""
