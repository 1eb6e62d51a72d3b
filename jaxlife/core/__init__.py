"""What every method of inference shares: the model protocol, targets, statuses and tables.

`model` puts the parts in `protocol/` together as `BaseModel`, which is all that a method sees of a model. `parametric`
makes one from the object that the user holds, and `log_likelihood` hands it to the user's own JAX code. `targets`
defines the quantities to estimate, and `target_values` computes them. `status`, `reasons` and `tracing_errors` say what
went wrong. `table`, `latex` and `reporting` print and export results, in a journal's `notation`.
"""
