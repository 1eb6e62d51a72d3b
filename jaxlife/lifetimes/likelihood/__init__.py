"""The log-likelihood of censored and truncated lifetimes, by an exact path and a fast one.

`blocks` turns `Data` into the padded arrays that kernels take, with one block for each kind of term.
`tail_probabilities` computes the values of log S and log H that those blocks need, and `terms` turns them into the
log-likelihood. `fast_path` says which fast paths suit a law and its rows, and estimates their cost and error.
"""
