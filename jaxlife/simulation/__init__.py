"""Monte Carlo studies: estimators, the batched engine, checkpoints and tables."""
