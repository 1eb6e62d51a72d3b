"""Losses, Lindley, Tierney-Kadane, quadrature, samplers and prediction."""
