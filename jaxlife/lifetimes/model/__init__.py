"""A family on censored data as a model, and the base class of all models that have lifetime distributions."""
