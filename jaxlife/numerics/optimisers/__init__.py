"""The two optimisers: Newton's method in a trust region, and BFGS as a rescue. Neither knows any model."""
