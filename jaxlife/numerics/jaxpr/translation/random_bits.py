"""The rules for JAX's random keys. They give the same bits as JAX does, so a seed gives the same samples.

A Threefry key has two words of 32 bits. It is held in one 64-bit entry, with the first word in the upper half.
"""

import math

import jax
import numpy as np

from jaxlife.numerics.interpreter.graph import Graph, Node, UnsupportedError
from jaxlife.numerics.jaxpr.translation.equations import Equation, rule
from jaxlife.numerics.jaxpr.translation.shapes import broadcast

_WORD = 32


def _check(key: object) -> None:
    """Raise an `UnsupportedError` unless the key is of JAX's default generator, the partitionable Threefry."""
    if str(key.aval.dtype) != "key<fry>" or not jax.config.jax_threefry_partitionable:  # type: ignore[attr-defined]
        raise UnsupportedError("a random generator other than JAX's default")


def _words(graph: Graph, pair: Node) -> list[Node]:
    """Split each 64-bit entry into its upper and lower words."""
    upper = graph.apply("shift_right", pair, graph.constant(_WORD))
    return [upper, graph.apply("bit_and", pair, graph.constant(2**_WORD - 1))]


def _paired(graph: Graph, upper: Node, lower: Node) -> Node:
    return graph.apply("bit_or", graph.apply("shift_left", upper, graph.constant(_WORD)), lower)


def _counted(graph: Graph, equation: Equation, keys: Node) -> Node:
    """Return the Threefry cipher of the counters 0, 1, 2 and so on under each key, to fill the equation's `shape`."""
    _check(equation.invars[0])
    count, each = equation.invars[0].aval.size, math.prod(equation.params["shape"])
    counters = broadcast(graph, graph.constant(np.arange(each)), (each,), (count, each), [1])
    return graph.apply("threefry", broadcast(graph, keys, (count,), (count, each), [0]), counters)


@rule("random_seed")
def _seed(graph: Graph, equation: Equation, seed: Node) -> Node:
    _check(equation.outvars[0])
    return seed if 8 * equation.invars[0].aval.dtype.itemsize > _WORD else _words(graph, seed)[1]


@rule("random_wrap")
def _wrap(graph: Graph, equation: Equation, words: Node) -> Node:
    _check(equation.outvars[0])
    return _paired(graph, *(graph.view(words, k, [(equation.outvars[0].aval.size, 2)]) for k in (0, 1)))


@rule("random_unwrap")
def _unwrap(graph: Graph, equation: Equation, keys: Node) -> Node:
    _check(equation.invars[0])
    return graph.join(_words(graph, keys), equation.invars[0].aval.size, (1, 1))


@rule("random_fold_in")
def _fold_in(graph: Graph, equation: Equation, keys: Node, data: Node) -> Node:
    _check(equation.invars[0])
    return graph.apply("threefry", keys, data)


@rule("random_split")
def _split(graph: Graph, equation: Equation, keys: Node) -> Node:
    return _counted(graph, equation, keys)


@rule("random_bits")
def _bits(graph: Graph, equation: Equation, keys: Node) -> Node:
    pairs, width = _counted(graph, equation, keys), equation.params["bit_width"]
    if width > _WORD:
        return pairs
    return graph.apply("bit_and", graph.apply("bit_xor", *_words(graph, pairs)), graph.constant(2**width - 1))
