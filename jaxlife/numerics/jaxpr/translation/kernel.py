"""Trace a kernel, and hand it to the interpreter as a graph.

This is all that the code which runs kernels sees of a jaxpr.
"""

from collections.abc import Callable, Sequence
from typing import Any

import jax

# Importing these modules registers their translation rules.
import jaxlife.numerics.jaxpr.translation.indexing
import jaxlife.numerics.jaxpr.translation.random_bits
import jaxlife.numerics.jaxpr.translation.reductions
import jaxlife.numerics.jaxpr.translation.special_functions
import jaxlife.numerics.jaxpr.translation.tangents  # noqa: F401
from jaxlife.numerics.interpreter.graph import Graph, Node
from jaxlife.numerics.jaxpr.translation.equations import translate


class TracedKernel:
    """A function of arrays, traced for arguments like these.

    Each of `inputs` and `outputs` has the shape, size and dtype of one array. `structure` is that of the result.
    """

    def __init__(self, function: Callable[..., Any], *args: Any) -> None:
        self._jaxpr, shapes = jax.make_jaxpr(function, return_shape=True)(*args)
        self.inputs, self.outputs = self._jaxpr.in_avals, self._jaxpr.out_avals
        self.structure: Any = jax.tree.structure(shapes)

    def add_to(self, graph: Graph, inputs: Sequence[Node]) -> list[Node]:
        """Add the kernel's operations on these nodes to the graph, and return the nodes of its results."""
        return translate(graph, self._jaxpr, list(inputs))
