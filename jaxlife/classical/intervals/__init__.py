"""Standard errors and confidence intervals. They work on batches, so that single fits and studies share them.

`delta` has the delta method and Wald's intervals, `profile` the profile likelihood, and `bootstrap` the parametric
bootstrap. `default_interval` chooses between the first two, and `sandwich` has the robust covariance.
"""
