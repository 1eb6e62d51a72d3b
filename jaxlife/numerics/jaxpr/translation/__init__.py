"""Translate a jaxpr into the interpreter's graph, with one rule for each of JAX's primitives."""
