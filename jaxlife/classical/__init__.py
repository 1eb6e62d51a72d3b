"""Classical inference on one data set: fits, their intervals, goodness of fit and non-parametric estimates.

`fitting` runs the search of `jaxlife.maximum` on the likelihood, or on another criterion from `criteria` and
`matching`. It returns the `Fit` of `result`, whose numerical side is the `Solution` of `solution`. Intervals come from
`delta`, `profile` and `bootstrap`, which work on batches so that studies can use them too. `sandwich` has the
robust covariance.

`goodness` tests a fit by the statistics of `distances` or `cells`, allowing for the `rounding` of the times.
`comparison` ranks several fits, and `nested` tests one within another. `nonparametric` needs no family, and
`properties` needs no data.
"""
