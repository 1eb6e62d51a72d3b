"""Markov chain Monte Carlo: the samplers, their convergence diagnostics and the summaries of their draws.

`chains` runs any sampler on a batch, and `metropolis` and `nuts` have the steps of the two samplers. `convergence`
judges the draws, and `summaries` turns them into estimates, intervals and densities. `numpyro_kernel` offers the
Metropolis step to a user's own NumPyro model. `bayes/methods` makes Bayes methods of these parts.
"""
