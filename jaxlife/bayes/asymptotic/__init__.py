"""The large-sample approximations of Lindley and of Tierney and Kadane.

`lindley` and `tierney_kadane` compute posterior expectations from derivatives at a peak. `importance_check` compares
each of their numbers with a rough one from importance sampling.
"""
