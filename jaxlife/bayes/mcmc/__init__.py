"""Markov chain Monte Carlo: the samplers, their convergence diagnostics and the summaries of their draws."""
