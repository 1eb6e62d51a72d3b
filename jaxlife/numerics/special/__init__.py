"""Special functions that stay accurate in the tails, where JAX's own versions do not."""
