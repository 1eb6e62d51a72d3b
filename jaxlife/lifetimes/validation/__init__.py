"""Checks that a user's formulas describe a distribution, and that the data could have come from it.

`at_trial_values` checks a family once, at ordinary parameter values, and raises an error for a misprint.
`at_given_values` reuses its grids to check the values at which the family is actually used, such as an estimate.
`disagreement` compares two typed formulas there.
`lost_digits` finds the operations whose rounding spoils a formula. `data_in_support` refuses impossible data.
"""
