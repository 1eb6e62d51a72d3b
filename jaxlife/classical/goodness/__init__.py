"""Tests of the goodness of a fit.

The statistics are in `distances` for complete or right-censored data, and in `cells` for any others. `p_values` refers
them to samples that are simulated from the fit, allowing for the `rounding` of the times.
"""
