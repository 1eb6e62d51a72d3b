"""`jl.Model`, which makes a model from any log-likelihood that the user writes.

`declared` has the class that the user holds, and `model` implements the model protocol for it. `user_functions` wraps
and checks the user's code, `data` converts the user's data to arrays, and `sampling` draws data sets with the user's
sampler.
"""
