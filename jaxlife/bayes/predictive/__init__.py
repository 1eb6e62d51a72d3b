"""Prediction of future lifetimes, posterior predictive checks and information criteria."""
