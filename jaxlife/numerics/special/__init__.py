"""Special functions that stay accurate in the tails, and in their derivatives, where JAX's own versions do not.

`logspace` converts between the logs, the logit and the complementary log-log of a probability. `gamma_normal` and
`beta_loggamma` use it to give the cdfs of the gamma, normal, beta and log-gamma distributions.
"""
