"""The models that go beyond one family on one sample.

`regression` gives a family covariates, `multi` joins several families as independent samples or as competing risks, and
`loglik` makes a model from any log-likelihood. Each has a `declared` module with the object that the user holds, or its
base, and implements the protocol of `core/model.py`. `unitwise_sampling` simulates the life tests of the first two,
whose units do not all have the same distribution.
"""
