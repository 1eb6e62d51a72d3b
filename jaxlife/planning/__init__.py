"""Predict what a life test will tell before it is run, and find the best plan for it.

`plans` has the public functions `plan` and `optimal_removals`. `ranks` computes the exact information and duration of a
progressive test, and `search` looks for the best among such tests. `allocation` shares units among the stress levels of
an accelerated test, and `demonstration` finds the size of a test that must show a given reliability.
"""
