"""Prediction of future lifetimes, posterior predictive checks and information criteria.

These are in `future_lifetimes`, `checks` and `dic_waic`. All work from equally weighted points of the posterior, which
are the draws of a sampler or the resampled nodes of a grid.
"""
