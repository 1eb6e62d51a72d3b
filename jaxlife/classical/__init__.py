"""Estimation by optimisation, its diagnosis and intervals, goodness of fit and non-parametric estimates."""
