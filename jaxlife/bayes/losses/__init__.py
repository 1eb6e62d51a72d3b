"""Loss functions, and the posterior expectations from which their Bayes estimates are made."""
