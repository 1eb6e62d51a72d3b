"""Monte Carlo studies, which compare estimators on many samples that are simulated from a known truth.

A study has a *cell* for each combination of truth, sample size and scheme. Each cell's replicates are computed in
*chunks*, and each chunk is one batch of samples.

`simulate` is the entry point, and `estimators` has the settings that a user passes to it. `job` checks them and
computes one chunk, by the code in `batched`, with `loss_agenda` for the losses of a Bayes estimator. `executors`
spreads the chunks over threads or workers. Their `outcomes` are written to disk by `checkpoint` and `storage`, and are
summarised in `results`.
"""
