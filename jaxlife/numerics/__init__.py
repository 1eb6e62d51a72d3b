"""Numerical methods, and the machinery that runs kernels. Nothing here knows about lifetimes or models.

- `arrays` has the array types, helpers for pytrees of arrays, and the guard that turns on double precision.
- `transforms` maps bounded parameters to the real line, where the optimisers and samplers work.
- `optimisers`, `roots`, `integration`, `special` and `small_linalg` are the numerical methods.
- `linear_predictors` gives cheap derivatives of a regression's log-likelihood.
- `runtime` runs a kernel for a batch of inputs. On a CPU it does so by the `interpreter`.
- `jaxpr` analyses and rewrites traced programs, and translates them for the interpreter.
- `once` is a cache that threads can share.
"""
