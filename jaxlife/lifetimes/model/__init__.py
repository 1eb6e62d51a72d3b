"""A family on censored data as a model, and the base of all the models that have lifetime distributions.

`lifetime_model` has that base. A model describes its laws by the records in `law_uses`, from which `moving_support` and
`mixtures` work out what the search must know of them. `censored_family` is the model of one family on one sample, with
its `starts` and `checks`. `declared` has what that model needs of the user's `Family`.
"""
