"""Apply each kind of estimator to a batch of simulated samples."""
