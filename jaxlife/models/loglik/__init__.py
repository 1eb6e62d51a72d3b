"""`jl.Model`, which makes a model from any log-likelihood that the user writes."""
