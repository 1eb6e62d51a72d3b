"""Run a traced JAX program on a CPU at once, without waiting for a compiler.

XLA needs seconds to compile a program that will run for milliseconds. Here the only machine code is one fixed set of
instructions, such as "add two arrays", which knows no family and no method. `instructions` and `elementary` write them
in LLVM's assembly language by way of `llvm_text`, and `machine` compiles them once in each process.

A program becomes a list of those instructions in three steps:

- `numerics.jaxpr.translation` turns its jaxpr into a `graph`, and adds the derivatives that it asks for.
- `schedule` puts the graph's nodes in order.
- `assembly` gives each value a place in memory, and writes the list.

`numerics.runtime.executable` then runs the list once for each lane of a batch. If a program has run for long, `fusion`
compiles its runs of arithmetic into instructions of their own, which give the same results to the last bit.

Throughout, a *real* is a float64, a *whole* number is an int64, and a *vector* is what one SIMD register holds.
"""
