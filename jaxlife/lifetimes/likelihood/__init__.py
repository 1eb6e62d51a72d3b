"""The log-likelihood of censored and truncated lifetimes, by an exact path and a fast one."""
