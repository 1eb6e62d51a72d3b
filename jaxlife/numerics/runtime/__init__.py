"""Run a kernel for a batch of inputs, by the interpreter on a CPU or by XLA on an accelerator.

- `batching` is the way in. It traces a kernel, caches the program and chooses who runs it.
- `executable` turns a program into the interpreter's instructions, and runs them for each lane.
- `devices` says how many lanes suit the present device at once.
- `compile_notice` tells the user when they are waiting for XLA to compile.
"""
