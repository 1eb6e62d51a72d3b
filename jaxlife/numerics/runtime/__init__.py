"""Run a pure function for a batch of inputs, by the interpreter on a CPU or by XLA on an accelerator."""
