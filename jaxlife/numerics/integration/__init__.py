"""Numerical integration, in one dimension within kernels and in several for posteriors.

These are traced and differentiated in kernels, mostly for a family that lacks a formula for its cdf or its moments:

- `half_line` integrates a tail of unknown place and width. It is the exact path.
- `cumulative` integrates up to many limits from one set of nodes. It is the fast path.
- `piecewise` integrates over many ranges that share their breakpoints.

These work on NumPy arrays, for posteriors:

- `tensor_grid` is the trapezoid rule in several dimensions, and `grid_marginals` finds quantiles on its grid.
- `exponential_tails` estimates the mass of a tail from its height at a few points.
- `qmc_normal` gives quasi-Monte Carlo points for importance sampling.
"""
