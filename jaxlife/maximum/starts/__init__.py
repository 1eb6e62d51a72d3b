"""Choose the points from which the search for a maximum starts.

`multistart` makes the starts of any model from the candidates that the model offers. `scale_scan` finds candidates for
a model that knows nothing of its parameters' magnitudes, such as a user's own log-likelihood.
"""
