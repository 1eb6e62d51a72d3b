"""Classical inference on one data set: fits, their intervals, goodness of fit and non-parametric estimates.

`fitting` runs the search of `jaxlife.maximum` on the likelihood, or on another criterion from `estimators`. It returns
the `Fit` of `result`, whose numerical side is the `Solution` of `solution`. `intervals` has the standard errors and
intervals, and `goodness` the tests of fit.

`comparison` ranks several fits, and `nested` tests one within another. `nonparametric` needs no family, and
`properties` needs no data.
"""
