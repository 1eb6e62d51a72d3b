"""Give each value of a schedule a place in memory, and write its steps as instructions.

A value's place, or *slot*, is freed after the last step that reads it, and a later value of the same size reuses it.
That keeps a program's memory small enough for the processor's cache. Loops become conditional jumps. The order of each
instruction's operands is defined in `instructions`.
"""

from collections import defaultdict
from collections.abc import Iterable, Sequence
from typing import Any, NamedTuple

from jaxlife.numerics.interpreter.fusion import fuse
from jaxlife.numerics.interpreter.graph import Graph, Loop, Node
from jaxlife.numerics.interpreter.instructions import ELEMENTWISE
from jaxlife.numerics.interpreter.machine import WIDEST
from jaxlife.numerics.interpreter.schedule import IN_PLACE, Schedule, Step, owner

_WRITES_PAST_END = frozenset({"reduce", "scatter"})


class Assembled(NamedTuple):
    """A program as a list of instructions and their operands, with the layout of its memory."""

    words: list[Any]  # an operand is an integer, and an instruction is a name or fused machine code
    slots: dict[Node, int]  # of the constants and the inputs that are used
    constants_end: int  # the slot after the constants, which come first in memory
    size: int  # of the memory, in entries


class _Memory:
    """The allocator of slots. Each array starts at a multiple of the widest vector.

    The slot that was freed last is reused first, while it is still in the cache.
    """

    def __init__(self) -> None:
        self.slots: dict[Node, int] = {}
        self.size = 0
        self._free: dict[int, list[int]] = defaultdict(list)

    @staticmethod
    def _room(node: Node) -> int:
        """Return the number of entries to set aside for a node, which also chooses the list of free slots.

        A repeated scalar gets a negative number, and so a list of its own, because it is read throughout an operation
        and the result must not overwrite it.
        """
        if node.operation == "splat":
            return -WIDEST
        size = node.size + WIDEST if node.operation in _WRITES_PAST_END else node.size
        return 1 if size == 1 else -(-size // WIDEST) * WIDEST

    def take(self, node: Node) -> int:
        room = self._room(node)
        free = self._free[room]
        if not free:
            block = max(abs(room), WIDEST)
            free += range(self.size, self.size + block, abs(room))
            self.size += block
        self.slots[node] = slot = free.pop()
        return slot

    def release(self, nodes: Iterable[Node]) -> None:
        for node in nodes:
            self._free[self._room(node)].append(self.slots[node])

    def slot(self, node: Node) -> int:
        if node.operation not in IN_PLACE:
            return self.slots[node]
        return self.slot(node.arguments[0]) + (node.settings[0] if node.operation == "part" else 0)


class _Assembler:
    def __init__(self, schedule: Schedule, zero: Node) -> None:
        self._schedule, self._zero = schedule, zero
        self.words: list[Any] = []
        self.memory = _Memory()
        self._exits: dict[Loop, int] = {}

    def assembled(self) -> Assembled:
        given, memory = self._schedule.given, self.memory
        for node in given:
            if node.operation == "constant":
                memory.take(node)
        constants_end = memory.size
        for node in given:
            if node.operation != "constant":
                memory.slots[node] = 0 if node.operation == "memory" else memory.take(node)
        slots = {node: memory.slots[node] for node in given}
        self._body(0, ())
        return Assembled([*self.words, "stop"], slots, constants_end, memory.size + 2 * WIDEST)

    def _body(self, key: int, read_at_end: Iterable[Node]) -> list[Node]:
        """Write the instructions of the body with this key in `Schedule.bodies`.

        Return those of its own values that are among `read_at_end`. They are still in memory, for the caller to
        release.
        """
        steps, memory = self._schedule.bodies[key], self.memory
        last_read: dict[Node, int] = {}
        for position, step in enumerate(steps):
            last_read.update(dict.fromkeys(self._schedule.writes(step), position))
            last_read.update({node: position for node in self._schedule.reads(step) if node in last_read})
        last_read.update({node: len(steps) for node in map(owner, read_at_end) if node in last_read})
        ending = defaultdict(list)
        for node, position in last_read.items():
            ending[position].append(node)
        for position, step in enumerate(steps):
            dying = ending.get(position, ())
            if step.operation in ELEMENTWISE and not any(x.operation in IN_PLACE for x in step.arguments):
                memory.release(dying)  # so that the result may overwrite an argument
                dying = ()
            for node in self._schedule.writes(step):
                memory.take(node)
            self._write(step)
            memory.release(dying)
        return ending[len(steps)]

    def _write(self, step: Step) -> None:
        node, operation, arguments, *_ = step
        if operation == "loop":
            return self._loop(node.settings[0])
        slots = [self.memory.slot(argument) for argument in arguments]
        if operation == "test":
            self._exits[node.settings[0]] = len(self.words)
            self.words += "jump_unless", slots[0], 0
        elif operation == "fused":
            self.words += *step.instruction, *slots, *map(self.memory.slot, step.results)
        else:
            self.words += _instructions(step, self.memory.slots[node], slots)

    def _copy(self, result: Node, source: Node) -> None:
        if source is not result:
            self.words += _copy(self.memory.slot(result), self.memory.slot(source), result.size)

    def _loop(self, loop: Loop) -> None:
        """Write a loop: set its carries, run its body, store the pass's results, and jump back to its test."""
        carries, stacks, slot = self._schedule.carries[loop], self._schedule.stacks[loop], self.memory.slot
        for carry in carries:
            self._copy(carry, loop.first[carry])
        top = len(self.words)
        written = [argument for stack in stacks for argument in stack.arguments]
        kept = self._body(loop.bit.bit_length(), [*written, *(loop.following[carry] for carry in carries)])
        for stack in stacks:
            self.words += (
                "write",
                slot(stack) if stack.size else 0,
                *map(slot, stack.arguments),
                stack.settings[1],
            )
        for carry in carries:
            self._copy(carry, loop.following[carry])
        self.words += "jump_unless", slot(self._zero), top - len(self.words)
        self.words[self._exits[loop] + 2] = len(self.words) - self._exits[loop]
        self.memory.release(kept)


def _copy(result: int, source: int, size: int) -> list[Any]:
    return ["copy.scalar", result, source] if size == 1 else ["copy.array", result, size, source, -1]


def _strided(result: int, source: int, *axes: tuple[int, int, int]) -> list[Any]:
    """Return the words of a strided copy. An axis is its length, its stride in the result and that in the source."""
    padded = [(1, 0, 0), (1, 0, 0), *axes][-3:]
    return ["strided", result, source, *(word for axis in padded for word in axis)]


def _masked(arguments: Sequence[Node], slots: Sequence[int]) -> list[int]:
    """Return each argument's slot followed by the mask for its index: -1 for an array, and 0 for a scalar."""
    return [word for x, slot in zip(arguments, slots, strict=True) for word in (slot, -(x.size > 1))]


def _joined(node: Node, result: int, slots: Sequence[int]) -> list[Any]:
    """Return the words that copy each piece of a "join" node to its place in the result."""
    (lines, lengths), words = node.settings, []
    line = sum(lengths)
    for piece, slot, length in zip(node.arguments, slots, lengths, strict=True):
        step = int(piece.size > 1)
        if lines * length == 1:
            words += _copy(result, slot, 1)
        elif length == 1:
            words += _strided(result, slot, (lines, line, step))
        else:
            words += _strided(result, slot, (lines, line, length * step), (length, 1, step))
        result += length
    return words


def _instructions(step: Step, result: int, slots: Sequence[int]) -> list[Any]:
    """Return the words of one step, given the slots of its result and its arguments."""
    node, operation, arguments, *_ = step
    size, settings = node.size, node.settings
    if operation in ELEMENTWISE:
        if size == 1:
            return [f"{operation}.scalar", result, *slots]
        return [f"{operation}.array", result, size, *_masked(arguments, slots)]
    match operation:
        case "call":
            return [f"call.{len(slots)}", *settings, result, size, *_masked(arguments, slots)]
        case "reduce":
            kind, outer, length, inner = settings
            shape = ("lines", outer, length) if inner == 1 else ("middle", outer, length, inner)
            return [f"{kind}.{shape[0]}", result, *slots, *shape[1:]]
        case "masked_dot":
            return [operation, result, *slots, arguments[0].size]
        case "filled":
            return _strided(result, slots[0], (size, 1, 0))
        case "view":
            axes = []
            for length, stride in settings[1]:
                axes.append((length, size := size // length, stride))
            return _strided(result, slots[0] + settings[0], *axes)
        case "join":
            return _joined(node, result, slots)
        case "gather":
            return [operation, result, *slots, size]
        case "scatter":
            return [*_copy(result, slots[0], size), f"scatter.{settings[0]}", result, *slots[1:], settings[2]]
    return [operation, result, *slots, *settings]


def assemble(graph: Graph, results: Sequence[Node], fuses: bool) -> Assembled:
    """Return the program that computes the nodes `results`, with its runs of arithmetic fused if `fuses`.

    This changes the graph's loops, so a graph can be assembled only once.
    """
    schedule = Schedule(graph, results, repeats_scalars=not fuses)
    if fuses:
        fuse(schedule)
    return _Assembler(schedule, graph.zero).assembled()
