"""Checks of whether a Bayes method has seen the whole posterior, and has seen it accurately.

`tail_walk` follows the posterior from its mode to both ends of each parameter, and `modes` weighs the mode against a
second one. `missed_mass` joins these in a `Survey`, which says how much lies beyond a method's reach and how far that
would move an estimate. `invalid_region` finds mass where a user's formulas are no distribution, and `fast_path_error`
checks the fast path at the points that a chain or a grid used.
"""
