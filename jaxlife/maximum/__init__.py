"""The search for the global maximum of any model's likelihood, posterior density or other criterion.

`objectives` defines the function to maximise, `batch` evaluates it on a batch of samples, and `problems` adds the
optimiser of `climb/`. `search` climbs from the points that `starts/` chooses, and hands doubtful peaks to `diagnosis/`.
The outcome is the `Optimum` of `optimum`, which `messages` puts into words. For the many samples of a study or a
bootstrap, `pilot` finds the few starts that are enough. `invalid_estimates` checks a user's formulas at the estimates.
"""
