"""Run a traced JAX program on a CPU at once, without waiting for a compiler.

XLA needs seconds to compile a program that will run for milliseconds. Here the only machine code is one fixed set
of instructions, such as "add two arrays", which knows no family and no method. A program becomes a list of those
instructions in four steps: `translation` turns it into a `graph`, `tangents` adds the derivatives that it asks
for, `schedule` puts the graph in order, and `assembly` gives each value a place in memory. `executable` then runs
the list once for each lane of a batch. If a program has run for long, `fusion` compiles its runs of arithmetic
into instructions of their own, which give the same results to the last bit.
"""
