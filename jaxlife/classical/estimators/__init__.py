"""The classical estimators other than maximum likelihood, each of which is a criterion to maximise.

`criteria` names the methods and makes their objectives. The arithmetic is in `spacings`, in `minimum_distance` for the
distances between the fitted and the empirical cdf, and in `matching` for moments and percentiles. `ordered` arranges a
sample for them and gives its plotting positions. `covariance` has the standard errors that their Hessians do not give.
"""
