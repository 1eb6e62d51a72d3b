"""Translate a jaxpr into the interpreter's graph, with one *rule* for each of JAX's primitives.

- `equations` walks through a jaxpr, holds the tables of rules, and translates calls, branches and loops.
- `arithmetic`, `indexing`, `reductions`, `special_functions` and `random_bits` register the other rules when they are
  imported.
- `decomposition` lets a rule be written as a JAX function of simpler primitives.
- `entrywise` applies a program for scalars, such as a user's formula, to arrays.
- `tangents` differentiates the graph in forward mode.
- `kernel` traces a kernel and starts its translation.
- `shapes` expresses transposition and broadcasting on the graph's flat arrays.

A primitive without a rule raises an `UnsupportedError`, and XLA then compiles the whole kernel.
"""
