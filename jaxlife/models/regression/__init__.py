"""A family whose parameters, time scale or hazard depend on covariates.

`declared` and `terms` hold the user's `Regression`. `quoting` and `coding` turn its formulas into columns of numbers,
with `formula_functions` and the warnings of `formula_doubts`. `design` makes those columns orthogonal. `effects` adds
the accelerated-failure-time and proportional-hazards factors to a law. `groups` lays the data out for the kernels, and
`likelihood` evaluates them. `model` puts the likelihood together with `starts`, `checks` and `sampling`.
"""
