"""Models of several lifetime distributions: independent samples and competing risks."""
