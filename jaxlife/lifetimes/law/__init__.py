"""The `Law`: all the functions of a family of distributions, derived from whichever formulas were given.

A `Family` is what the user holds, and its law is what kernels compute with. Three terms recur in this folder. A *level*
is a value of the log cumulative hazard, log H = log(-log S), which keeps a probability accurate in both tails.
*Unconstrained time* is time mapped from the support to the real line: log t in the usual case. A law is *defective* if
some units never fail, so that S(inf) > 0 and log H ends in a *plateau*.

- `law` defines the record, `derive` supplies its functions, and `evaluate` calls them at any times.
- `typed_formulas` captures a user's formulas, `rewriting` improves them, and `fast_formulas` makes the fast path.
- `support` and `declared_support` describe the range of the lifetimes, which may move with the parameters.
- `defective` handles units that never fail, and `implicit_end` formulas that end or level off undeclared.
- `sketch` has the summaries of data from which a law that is made of others gets its starts.
- `moments`, `expectation` and `expected_information` compute summaries, and `breakpoints` splits their integrals.
- `inverse_table` and `cheap_inverse` invert the cdf quickly, mainly for sampling.
"""
