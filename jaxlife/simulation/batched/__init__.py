"""Apply each kind of estimator to a batch of simulated samples.

`batch` holds the samples of one chunk. `classical`, `bayes` and `user_estimator` each turn a batch into `Outcomes`, and
`bootstrap` supplies the bootstrap intervals of a classical estimator.
"""
