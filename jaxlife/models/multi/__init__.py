"""Models of several lifetime distributions: independent samples and competing risks.

`samples` holds a user's class and its model. `competing_risks` has the other class, whose model is in `risks_model`, or
in `regressed_risks` if it has covariates. What they share is in `declared` (the user's side), `base` (the model),
`parts` (starts, fast path and pointwise terms) and `checks`. Competing risks also need `cause_blocks` for their rows
and `first_failure` for the law of the minimum.

`cause_probabilities` has the integrals for the probability that one lifetime ends before another, which `targets`
offers to the user.
"""
