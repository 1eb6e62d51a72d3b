"""Loss functions, and the posterior expectations from which their Bayes estimates are made.

`basic` has the base class and the three losses that every method computes directly: squared error, LINEX and general
entropy. `derived` builds the other losses from those and from quantiles. `answers` has the record in which a method
returns its estimates under the basic losses.
"""
