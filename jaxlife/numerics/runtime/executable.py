"""Turn a traced program into the interpreter's instructions, and run them for any number of lanes.

The jaxpr of one lane is translated into a graph, wrapped in a loop over the lanes, and assembled. Each call copies the
inputs into a new block of memory, so threads can share a program. `Executable` also times the calls, to decide how many
lanes to run in the next and when to fuse the program.
"""

import threading
import time
from collections.abc import Sequence
from typing import Any

import numpy as np

from jaxlife.numerics.arrays import TINY, HostArray
from jaxlife.numerics.interpreter.assembly import assemble
from jaxlife.numerics.interpreter.graph import Graph, Node, UnsupportedError
from jaxlife.numerics.interpreter.machine import WIDEST, Compiled, machine
from jaxlife.numerics.jaxpr.translation.kernel import TracedKernel

_ENTRY_BYTES = 8
# Machine code cannot be interrupted, so lanes run in calls of about this many seconds. Each lane is computed by
# itself, so their number in a call cannot change a result.
_CALL_SECONDS = 0.05
# The lanes in the first call, the most by which their number is multiplied for the next, and the most entries of input
# and output in one call.
_FIRST_LANES, _CALL_GROWTH, _CALL_ENTRIES = 4, 16, 1 << 20
# A program is fused once it has run for about as long as fusing would take, which is in proportion to its length.
_FUSING_SECONDS_PER_WORD = 3e-5


def _held_as(aval: Any) -> type:
    """Return the 64-bit type in which the interpreter's memory holds values of this abstract type."""
    if getattr(aval.dtype, "kind", "") not in tuple("fiub"):
        raise UnsupportedError(f"numbers of type {aval.dtype}")
    return np.float64 if aval.dtype.kind == "f" else np.int64


class _Code:
    """One assembly of a program, fused or not, with the layout of its memory.

    Memory holds the program's own values first, and then the inputs and the results of the lanes. An extra input, the
    layout, gives the number of lanes and the position at which each of those arrays starts.
    """

    def __init__(self, program: TracedKernel, shared: int, fuses: bool) -> None:
        avals = program.inputs
        self._shared = [_held_as(aval) for aval in avals[:shared]]
        self._in_lanes = [
            (aval.shape, aval.size, _held_as(aval)) for aval in [*avals[shared:], *program.outputs]
        ]
        self.lane_size = sum(size for _, size, _ in self._in_lanes)
        graph = Graph()
        inputs = [graph.input(aval.size) if aval.size else graph.zero for aval in avals[:shared]]
        layout = graph.input(1 + len(self._in_lanes))
        assembled = assemble(graph, self._lane_loop(graph, program, inputs, layout), fuses)

        slots = assembled.slots
        self._places = [
            (slots.get(node) if node.operation == "input" else None, node.size) for node in inputs
        ]
        self._layout = slots.get(layout, assembled.size)
        self._size = assembled.size + layout.size
        self._constants = np.zeros(assembled.constants_end, np.int64)
        for node, slot in slots.items():
            if node.operation == "constant":
                self._constants[slot : slot + node.size] = node.entries()
        self._machine = machine().result()
        self._kept_alive = [word for word in assembled.words if isinstance(word, Compiled)]
        self.words = np.array(list(map(self._as_number, assembled.words)), np.int64)
        self._address = self.words.ctypes.data

    def _as_number(self, word: Any) -> int:
        """Return an assembled word as an integer: an instruction becomes the address of its machine code."""
        if type(word) is str:
            return self._machine.instructions.addresses[word]
        return word.addresses["fused"] if type(word) is Compiled else word

    def _lane_loop(self, graph: Graph, program: TracedKernel, shared: list[Node], layout: Node) -> list[Node]:
        """Add a loop that reads each lane's inputs from memory and runs the program. Return the nodes of its writes."""
        lanes, *starts = (graph.part(layout, i, 1) for i in range(layout.size))
        loop, memory = graph.new_loop([]), graph.node("memory", (), (), WIDEST)
        lane = graph.counter(loop, graph.zero, lanes)
        places = [
            (graph.apply("whole_add", start, graph.apply("whole_mul", lane, graph.constant(size))), size)
            for start, (_, size, _) in zip(starts, self._in_lanes, strict=True)
        ]
        count = len(places) - len(program.outputs)
        own = [graph.read(memory, offset, size) if size else graph.zero for offset, size in places[:count]]
        results = zip(program.add_to(graph, [*shared, *own]), places[count:], strict=True)
        return [graph.stacked(node, offset, loop, size, 0) for node, (offset, size) in results if size]

    def run(
        self, shared: Sequence[Any], lanes: Sequence[HostArray], count: int
    ) -> tuple[list[HostArray], float]:
        """Run `count` lanes. Return their results, and the seconds that the machine code took."""
        block = np.empty(self._size + count * self.lane_size + 2 * WIDEST, np.int64)
        address = block.ctypes.data
        skipped = -(address // _ENTRY_BYTES) % WIDEST  # so that arrays start at whole vectors
        memory = block[skipped:]
        typed: dict[type, HostArray] = {np.int64: memory, np.float64: memory.view(np.float64)}

        memory[: len(self._constants)] = self._constants
        for value, (slot, size), dtype in zip(shared, self._places, self._shared, strict=True):
            if slot is not None:
                typed[dtype][slot : slot + size] = value if size == 1 else np.ravel(value)
        arrays, layout, start = [], [count], self._size
        for shape, size, dtype in self._in_lanes:
            layout.append(start)
            arrays.append(typed[dtype][start : (start := start + count * size)].reshape(count, *shape))
        for array, values in zip(arrays, lanes, strict=False):
            array[...] = values
        memory[self._layout : self._layout + len(layout)] = layout
        began = time.perf_counter()
        self._machine.run(self._address, address + skipped * _ENTRY_BYTES)
        return arrays[len(lanes) :], time.perf_counter() - began


class Executable:
    """A jaxpr that the interpreter can run for a batch of lanes, in several threads at once if need be.

    The first `shared` inputs of the jaxpr are the same in every lane. The constructor raises an `UnsupportedError` if
    the jaxpr has an operation that the interpreter lacks.
    """

    def __init__(self, program: TracedKernel, shared: int) -> None:
        self._program, self._shared = program, shared
        self._results = [(aval.shape, aval.dtype) for aval in program.outputs]
        self._code = _Code(program, shared, fuses=False)
        self._lanes_per_call, self._most_lanes = _FIRST_LANES, _CALL_ENTRIES // (self._code.lane_size + 1)
        self._seconds_until_fused = _FUSING_SECONDS_PER_WORD * len(self._code.words)
        self._not_fused = threading.Lock()  # never released, so that only one thread fuses

    def fuse(self) -> None:
        """Assemble the program again with its runs of arithmetic fused, unless that has been done.

        This makes it faster and changes no bit of any result, so it does not matter when it happens.
        """
        if self._not_fused.acquire(blocking=False):
            self._code = _Code(self._program, self._shared, fuses=True)

    def __call__(self, shared: Sequence[Any], lanes: Sequence[HostArray], count: int) -> list[HostArray]:
        """Return the jaxpr's results. Each of them, and each array in `lanes`, has `count` lanes on its first axis."""
        results, first = [np.empty((count, *shape), dtype) for shape, dtype in self._results], 0
        while first < count:
            if self._seconds_until_fused <= 0:
                self.fuse()
            stop = min(first + self._lanes_per_call, count)
            found, seconds = self._code.run(shared, [array[first:stop] for array in lanes], stop - first)
            for result, part in zip(results, found, strict=True):
                result[first:stop] = part
            self._seconds_until_fused -= seconds
            in_time = (stop - first) * _CALL_SECONDS / max(seconds, TINY)
            self._lanes_per_call = max(
                1, int(min(in_time, _CALL_GROWTH * self._lanes_per_call, self._most_lanes))
            )
            first = stop
        return results
