"""A program as a graph of operations on flat arrays, in which nothing is computed twice.

This is the form between a jaxpr and the interpreter's instructions. As it is built, equal nodes are merged, exact
operations on constants are folded, and trivial ones such as x * 1 are dropped.

A node has a size and no shape, and its entries are in row-major order. A node of size 1 may stand for an array of any
size whose entries are all equal, so a scalar is never broadcast until some operation needs every entry. A node belongs
to the innermost loop on whose state it depends. So whatever does not change, such as the logs of the times, is moved
out of an optimiser's loop.
"""

import itertools
import math
from collections.abc import Hashable, Iterable, Sequence
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from jaxlife.numerics.arrays import HostArray
from jaxlife.numerics.interpreter.instructions import ELEMENTWISE

Axes = tuple[tuple[int, int], ...]  # the length and the stride of each axis of a view

_STRIDED_AXES = 3  # the most axes that the instruction "strided" can copy
_MOST_GATHERED = 16  # entries: a short copy is quicker by a table of positions than by strides
_WITHOUT_SLOPE = frozenset({"lt", "le", "eq", "ne", "floor", "to_whole", "argsort", "stop_gradient"})
_COMMUTATIVE = frozenset({"add", "mul"})

# These operations are folded when all their arguments are constants, so that a fixed index is known to be fixed. They
# are all exact or correctly rounded, so NumPy can stand in for the instructions.
_OF_REALS = {
    "add": np.add,
    "sub": np.subtract,
    "mul": np.multiply,
    "div": np.divide,
    "eq": np.equal,
    "lt": np.less,
}
_OF_WHOLES = {f"whole_{name}": function for name, function in _OF_REALS.items() if name != "div"}
_FOLDED: dict[str, Any] = _OF_REALS | _OF_WHOLES
_FOLDED |= {"bit_and": np.bitwise_and, "bit_xor": np.bitwise_xor, "select": np.where, "to_real": np.float64}


class UnsupportedError(Exception):
    """The program has an operation that the interpreter lacks."""


class Node:
    """One value in a graph: the result of `operation` on the nodes `arguments`, with the static `settings`.

    `loops` and `variables` are bit masks. They hold the loops on whose state the node depends, and the variables of
    differentiation in which its derivative may not be zero. `serial` rises with the order in which nodes were made, so
    sorting by it puts every node after its arguments.
    """

    __slots__ = ("arguments", "loops", "operation", "serial", "settings", "size", "variables")
    operation: str
    arguments: tuple["Node", ...]
    settings: tuple[Any, ...]
    size: int
    loops: int
    variables: int
    serial: int

    def entries(self, dtype: type = np.int64) -> HostArray:
        """Return the entries of a constant node, with their bits read as `dtype`."""
        return np.frombuffer(self.settings[0], dtype)


class Loop:
    """A while loop in a graph. Its state is a set of nodes called *carries*, to which differentiation may add more.

    The loop makes another pass while the node `goes_on` is true. `bit` stands for it in `Node.loops`. `outer_loops` and
    `variables` are the unions of the masks of the nodes that it uses from outside.
    """

    goes_on: Node

    def __init__(self, bit: int, operands: Iterable[Node]) -> None:
        self.bit, self.outer_loops, self.variables = bit, 0, 0
        for operand in operands:
            self.outer_loops |= operand.loops
            self.variables |= operand.variables
        self.first: dict[Node, Node] = {}  # the value of each carry before the first pass
        self.following: dict[Node, Node] = {}  # the value of each carry after a pass


def _merged(axes: Iterable[tuple[int, int]]) -> Axes:
    """Return the fewest axes that give the same positions: contiguous axes are joined, and those of length 1 go."""
    merged: list[tuple[int, int]] = []
    for length, stride in axes:
        if merged and merged[-1][1] == length * stride:
            merged[-1] = (merged[-1][0] * length, stride)
        elif length != 1:
            merged.append((length, stride))
    return tuple(merged)


def positions(offset: int, axes: Iterable[tuple[int, int]]) -> HostArray:
    """Return the flat positions that a view reads, in order. Each of `axes` is a length and a stride."""
    table = np.array([offset])
    for length, stride in axes:
        table = (table[:, None] + stride * np.arange(length)).ravel()
    return table


class Graph:
    """The builder of a program's nodes. Asked twice for the same node, it returns the same object.

    Its methods return the node for a result, which may be a simpler equivalent of what was asked for. Nodes have no
    types, so `zero` serves as the real 0, the whole number 0 and False.
    """

    def __init__(self) -> None:
        self._nodes: dict[Hashable, Node] = {}
        self._bits = itertools.count()
        self.translated: dict[Hashable, Node | Sequence[Node]] = {}  # the results of loops and calls
        self.zero, self.one, self.whole_one = self.constant(0.0), self.constant(1.0), self.constant(1)
        self._neutral = dict.fromkeys(("add", "sub", "whole_add"), self.zero)
        self._neutral |= {"mul": self.one, "div": self.one, "whole_mul": self.whole_one}

    def node(self, operation: str, arguments: tuple[Node, ...], settings: tuple[Any, ...], size: int) -> Node:
        """Return the node with exactly this operation, arguments and settings, making it if it does not exist."""
        key = operation, arguments, settings
        node = self._nodes.get(key)
        if node is None:
            node = self._nodes[key] = Node()
            node.operation, node.arguments, node.settings = key
            loops = variables = 0
            for argument in arguments:
                loops |= argument.loops
                variables |= argument.variables
            node.size, node.serial, node.loops = size, len(self._nodes), loops
            node.variables = 0 if operation in _WITHOUT_SLOPE else variables
        return node

    def rebuilt(self, node: Node, arguments: Sequence[Node]) -> Node:
        """Return the node for the same operation and settings as `node`, on other arguments."""
        if node.operation in ELEMENTWISE:
            return self.apply(node.operation, *arguments)
        if node.operation in ("join", "call"):
            return getattr(self, node.operation)(arguments, *node.settings)
        return getattr(self, node.operation)(*arguments, *node.settings)

    def constant(self, values: ArrayLike) -> Node:
        """Return a constant with these values, flattened and widened to 64 bits. Equal entries collapse to size 1."""
        array = np.asarray(values)
        if array.dtype.kind not in "fiub":
            raise UnsupportedError(f"numbers of type {array.dtype}")
        bits = array.astype(np.float64 if array.dtype.kind == "f" else np.int64).ravel().view(np.int64)
        if len(bits) != 1 and np.all(bits == bits[:1]):
            bits = bits[:1] if len(bits) else np.zeros(1, np.int64)
        return self.node("constant", (), (bits.tobytes(),), len(bits))

    def input(self, size: int) -> Node:
        """Return a new input of `size` entries, which the caller writes into memory before the program runs."""
        return self.node("input", (), (len(self._nodes),), size)

    # Arithmetic

    def apply(self, operation: str, *arguments: Node) -> Node:
        """Apply one of the `ELEMENTWISE` operations. The arguments must have the same size, or size 1."""
        first, last = arguments[0], arguments[-1]
        if operation in _COMMUTATIVE and first.serial > last.serial:
            first, last = arguments = last, first
        if first.operation == "constant" or last.operation == "constant" or operation == "select":
            simpler = self._simplified(operation, arguments)
            if simpler is not None:
                return simpler
        return self.node(
            operation, arguments, (), max(first.size, last.size, arguments[len(arguments) // 2].size)
        )

    def _simplified(self, operation: str, arguments: tuple[Node, ...]) -> Node | None:
        """Return a simpler equal node, by folding constants or dropping a neutral argument; or None."""
        first, last = arguments[0], arguments[-1]
        if operation in _FOLDED and all(argument.operation == "constant" for argument in arguments):
            dtype, compute = np.float64 if operation in _OF_REALS else np.int64, _FOLDED[operation]
            with np.errstate(all="ignore"):
                return self.constant(compute(*(argument.entries(dtype) for argument in arguments)))
        if operation == "select":
            if first.operation == "constant" and first.size == 1:
                return last if first is self.zero else arguments[1]
            return last if last is arguments[1] else None
        if last is self._neutral.get(operation):
            return first
        return last if first is self._neutral.get(operation) and operation not in ("sub", "div") else None

    def call(self, arguments: Sequence[Node], address: int) -> Node:
        """Apply the C function at `address`, which takes and returns doubles, to each entry of the arguments."""
        return self.node("call", tuple(arguments), (address,), max(argument.size for argument in arguments))

    def reduce(self, source: Node, kind: str, outer: int, length: int, inner: int) -> Node:
        """Take the "sum" or the "largest" along the middle axis of an array of shape (outer, length, inner)."""
        if length == 0:
            return self.constant(0.0 if kind == "sum" else -math.inf)
        if source.size == 1 or length == 1:
            return self.apply("mul", source, self.constant(float(length))) if kind == "sum" else source
        return self.node("reduce", (source,), (kind, outer, length, inner), outer * inner)

    def dot(self, first: Node, second: Node, batch: int, rows: int, columns: int, length: int) -> Node:
        """Contract (batch, rows, length) with (batch, columns, length), to give the shape (batch, rows, columns)."""
        if length == 0:
            return self.zero
        factors = self.filled(first, batch * rows * length), self.filled(second, batch * columns * length)
        return self.node("dot", factors, (batch, rows, columns, length), batch * rows * columns)

    def cumsum(self, source: Node, lines: int, length: int) -> Node:
        """Take cumulative sums along the last axis of an array of shape (lines, length)."""
        return self.node("cumsum", (self.filled(source, lines * length),), (lines, length), lines * length)

    def argsort(self, source: Node, lines: int, length: int) -> Node:
        """Return the flat positions that stably sort each line of an array of shape (lines, length)."""
        return self.node("argsort", (self.filled(source, lines * length),), (lines, length), lines * length)

    # Moving entries

    def filled(self, source: Node, size: int) -> Node:
        """Return `source` with all `size` entries in memory, by repeating it if it is a scalar."""
        return source if source.size >= size else self.node("filled", (source,), (size,), size)

    def part(self, source: Node, offset: int, size: int) -> Node:
        """Return the `size` adjacent entries of `source` that start at `offset`. They need no copy."""
        if source.size in (1, size):
            return source
        if source.operation == "constant":
            return self.constant(source.entries()[offset : offset + size])
        if source.operation == "part":
            return self.part(source.arguments[0], source.settings[0] + offset, size)
        if source.operation == "join":
            lengths = source.settings[1]
            line, within = divmod(offset, sum(lengths))
            for piece, length in zip(source.arguments, lengths, strict=True):
                if 0 <= within <= length - size:
                    return self.part(piece, line * length + within, size)
                within -= length
        return self.node("part", (source,), (offset, size), size)

    def view(self, source: Node, offset: int, axes: Iterable[tuple[int, int]]) -> Node:
        """Return the entries of `source` at `positions(offset, axes)`: any slice, transposition or broadcast."""
        if source.size == 1:
            return source
        axes = _merged(axes)
        size = math.prod(length for length, _ in axes)
        if axes in ((), ((size, 0),), ((size, 1),)):
            return self.part(source, offset, size if axes and axes[0][1] else 1)
        if source.operation == "join":
            lines, lengths = source.settings
            starts = itertools.accumulate(lengths, initial=0)
            for piece, start, length in zip(source.arguments, starts, lengths, strict=False):
                if start == offset and axes == _merged([(lines, sum(lengths)), (length, 1)]):
                    return piece
        if size <= _MOST_GATHERED or len(axes) > _STRIDED_AXES:
            return self.gather(source, self.constant(positions(offset, axes)))
        return self.node("view", (source,), (offset, axes), size)

    def join(self, pieces: Sequence[Node], lines: int, lengths: tuple[int, ...]) -> Node:
        """Concatenate pieces along their last axis. Piece i has the shape (lines, lengths[i])."""
        pieces = [piece for piece, length in zip(pieces, lengths, strict=True) if length]
        lengths = tuple(length for length in lengths if length)
        if len(pieces) == 1 or all(piece is pieces[0] and piece.size == 1 for piece in pieces):
            return pieces[0]
        if all(piece.operation == "constant" for piece in pieces):
            blocks = (np.resize(p.entries(), (lines, n)) for p, n in zip(pieces, lengths, strict=True))
            return self.constant(np.hstack(list(blocks)))
        return self.node("join", tuple(pieces), (lines, lengths), lines * sum(lengths))

    def gather(self, source: Node, index: Node) -> Node:
        """Return the entries of `source` at the flat positions `index`, all of which must lie within it."""
        if source.size == 1:
            return source
        if index.operation == "constant":
            table = index.entries()
            if source.operation == "constant":
                return self.constant(source.entries()[table])
            if np.all(np.diff(table) == 1):
                return self.part(source, int(table[0]), len(table))
        return self.node("gather", (source, index), (), index.size)

    def scatter(self, base: Node, updates: Node, index: Node, kind: str, size: int, count: int) -> Node:
        """Return `base`, which has `size` entries, after `count` updates at the flat positions `index`.

        `kind` is "set" or "add". An update whose index is `size` is dropped.
        """
        arguments = self.filled(base, size), self.filled(updates, count), self.filled(index, count)
        return self.node("scatter", arguments, (kind, size, count), size)

    def read(self, source: Node, offset: Node, size: int) -> Node:
        """Return `size` adjacent entries of `source`, from an `offset` that is known only while the program runs."""
        return source if source.size == 1 else self.node("read", (source, offset), (size,), size)

    # Loops

    def new_loop(self, operands: Iterable[Node]) -> Loop:
        """Return a loop with no carries or condition yet. `operands` are all the nodes from outside that it uses."""
        return Loop(1 << next(self._bits), operands)

    def carry(self, loop: Loop, size: int, has_slope: bool) -> Node:
        """Return a new part of the loop's state. The caller must set its `loop.first` and `loop.following`.

        `has_slope` says whether it can have derivatives, which a whole number cannot.
        """
        node = self.node("carry", (), (loop, len(self._nodes)), size)
        node.loops, node.variables = loop.outer_loops | loop.bit, loop.variables if has_slope else 0
        return node

    def counter(self, loop: Loop, start: Node, stop: Node) -> Node:
        """Make the loop run once for each number from `start` to just below `stop`, and return that number."""
        counter = self.carry(loop, 1, has_slope=False)
        loop.first[counter], loop.following[counter] = start, self.apply("whole_add", counter, self.whole_one)
        loop.goes_on = self.apply("whole_lt", counter, stop)
        return counter

    def inside(self, value: Node, loop: Loop) -> Node:
        """Return `value`, marked so that what is computed from it is not moved out of the loop.

        A branch of a `cond` needs this, since its work must be skipped when it is not taken.
        """
        if value.operation == "constant":
            return value
        node = self.node("inside", (value,), (loop,), value.size)
        node.loops |= loop.bit
        return node

    def final(self, carry: Node) -> Node:
        """Return the value of a carry after its loop has ended."""
        node = self.node("final", (carry,), (carry.settings[0],), carry.size)
        node.loops = carry.settings[0].outer_loops
        return node

    def stacked(self, value: Node, offset: Node, loop: Loop, size: int, total: int) -> Node:
        """Return an array of `total` entries, into which each pass of the loop writes the `size` entries of `value`.

        `offset` is where that pass writes. With a `total` of 0 it is a position in the program's whole memory, which is
        how the lanes' results are written.
        """
        node = self.node("stacked", (self.filled(value, size), offset), (loop, size, total), total)
        node.loops = loop.outer_loops
        return node

    # Marks for differentiation. Each has the value of its first argument, and is removed before scheduling.

    def variable(self, value: Node) -> Node:
        """Return the scalar `value`, marked as a new variable in which derivatives can be taken."""
        bit = 1 << next(self._bits)
        node = self.node("variable", (value,), (bit,), 1)
        node.variables |= bit
        return node

    def stop_gradient(self, value: Node) -> Node:
        """Return `value`, marked as having zero derivatives."""
        return self.node("stop_gradient", (value,), (), value.size) if value.variables else value

    def with_rule(self, value: Node, inputs: Sequence[Node], rule: Hashable, position: int) -> Node:
        """Return `value`, marked to be differentiated by JAX's rule for an operation, and not through its own nodes.

        `rule` is that `Operation`, and `value` is its result number `position` on `inputs`.
        """
        if not any(node.variables for node in inputs):
            return value
        return self.node("with_rule", (value, *inputs), (rule, position), value.size)


MARKS = frozenset({"variable", "stop_gradient", "with_rule"})
