"""Simulate life tests under a censoring scheme, for Monte Carlo studies and for the bootstrap.

`scheme` has the base of all schemes, and `life_test` draws batches of samples under one. The bootstrap runs the data's
own test again (`bootstrap_by_scheme`), or mimics the censoring that their rows suggest (`observation`), unit by unit
(`bootstrap_by_rows`) or by their counts (`bootstrap_by_counts`). `basic_schemes` has those that the models must know,
and `unit_rows` lays out what a scheme observed. `never_failing` ends a test that would wait for ever under a defective
law.
"""
