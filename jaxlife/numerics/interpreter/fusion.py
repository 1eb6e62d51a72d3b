"""Fuse many steps into one new instruction, which keeps their values in the processor's registers.

Compiling such instructions takes some hundredths of a second, so it is done only for a program that has already run for
longer. The new instruction does the same operations in the same order, and so gives the same result to the last bit.
The places of its operands and their length are not compiled in, so one instruction serves every sample size.
"""

import functools
import heapq
from collections import defaultdict
from collections.abc import Iterator, Sequence
from typing import NamedTuple

from jaxlife.numerics.interpreter.graph import Node
from jaxlife.numerics.interpreter.instructions import ELEMENTWISE, Instruction
from jaxlife.numerics.interpreter.llvm_text import FLAG, REAL, WHOLE, Value, where
from jaxlife.numerics.interpreter.machine import Compiled, compiled, machine
from jaxlife.numerics.interpreter.schedule import IN_PLACE, Schedule, Step, owner

_LONGEST = 600  # steps in one instruction, since the time to compile grows faster than their number
_KEPT = 1024  # fused instructions in the cache
_SUMMED = frozenset({"reduce", "masked_dot"})
_SLOW = frozenset({"exp", "expm1", "log", "log1p", "pow"})
_LOGICAL = frozenset({"bit_and", "bit_or", "bit_xor"})


class FusedRun(NamedTuple):
    """What a fused instruction computes, which is also its key in the cache.

    Values are numbered from 0: first the inputs, and then the result of each operation. An operation is a name and the
    numbers of its arguments. `results` are the numbers of the values that are stored to memory.
    """

    is_array: tuple[bool, ...]  # for each input
    operations: tuple[tuple[str, tuple[int, ...]], ...]
    results: tuple[int, ...]


def _length(step: Step) -> int:
    """Return the length of the arrays that the step passes over, or 0 if it cannot be fused with others."""
    if step.operation in ELEMENTWISE:
        return step.node.size
    is_whole_sum = step.operation in _SUMMED and step.node.size == 1 and step.node.settings[0] == "sum"
    return step.arguments[0].size if is_whole_sum else 0


def _groups(schedule: Schedule, steps: Sequence[Step]) -> Iterator[list[Step]]:
    """Yield the steps in groups that can be fused, reordered so that as many as possible of one length come together.

    The longest arrays wait until nothing else can be done, so that they need the fewest passes.
    """
    made_by = {node: i for i, step in enumerate(steps) for node in schedule.writes(step)}
    lengths, unmet = list(map(_length, steps)), [0] * len(steps)
    # The steps that read each step's result: those that may join its group, and those that must wait for it to end.
    at_once: dict[int, list[int]] = defaultdict(list)
    afterwards: dict[int, list[int]] = defaultdict(list)
    for i, step in enumerate(steps):
        through_views = {owner(x) for x in step.arguments if x.operation in IN_PLACE}
        for node in set(schedule.reads(step)) & made_by.keys() - set(schedule.writes(step)):
            source = made_by[node]
            is_direct = node.size == lengths[i] == lengths[source] and node not in through_views
            (at_once if is_direct else afterwards)[source].append(i)
            unmet[i] += 1
    ready: dict[int, list[int]] = defaultdict(list)

    def release(waiting: Sequence[int]) -> None:
        for i in waiting:
            unmet[i] -= 1
            if unmet[i] <= 0:
                heapq.heappush(ready[lengths[i]], i)

    release([i for i, count in enumerate(unmet) if count == 0])
    while any(ready.values()):
        length, group = min(length for length, waiting in ready.items() if waiting), list[int]()
        while ready[length] and len(group) < (_LONGEST if length else 1):
            group.append(heapq.heappop(ready[length]))
            release(at_once[group[-1]])
        release([i for member in group for i in afterwards[member]])
        members = [steps[i] for i in group]
        yield from _stages(members) if length > 1 else [members]


def _stages(group: list[Step]) -> Iterator[list[Step]]:
    """Split a group into passes, so that no slow function, such as exp, waits for another in the same pass.

    Steps that no slow function needs go in the last pass. A processor looks only some tens of operations ahead. In a
    short pass it can therefore start on the next entries while it waits for an exponential, and in a long one it
    cannot.
    """
    depth: dict[Node, int] = {}  # the most slow functions on any path to each value
    for step in group:
        depth[step.node] = max(depth.get(x, 0) for x in step.arguments) + (step.operation in _SLOW)
    last = max(depth.values()) + 1
    stage = {step.node: depth[step.node] if step.operation in _SLOW else last for step in group}
    for step in reversed(group):
        stage.update({x: min(stage[x], stage[step.node]) for x in step.arguments if x in stage})
    for number in sorted(set(stage.values())):
        yield [step for step in group if stage[step.node] == number]


def fuse(schedule: Schedule) -> None:
    """Replace the steps of each of the schedule's bodies by fused ones. No step moves across a loop's test."""
    grouped = {}
    for key, steps in schedule.bodies.items():
        test = next((i for i, step in enumerate(steps) if step.operation == "test"), 0)
        parts = steps[:test], steps[test : test + 1], steps[test + 1 :]
        grouped[key] = [group for part in parts for group in _groups(schedule, part)]
    needed: set[Node] = set()  # the values that are read outside the group that makes them
    for group in (group for groups in grouped.values() for group in groups):
        needed |= {owner(x) for step in group for x in step.arguments} - {step.node for step in group}
    for key, groups in grouped.items():
        schedule.bodies[key] = [_joined(group, needed) for group in groups]


def _joined(group: list[Step], needed: set[Node]) -> Step:
    """Return one step that does a group's work, and stores only those of its values that are `needed`."""
    length, own = _length(group[0]), [step.node for step in group]
    if length == 0 or (length == 1 and len(group) == 1):
        return group[0]
    made = set(own)
    inputs = list(dict.fromkeys(x for step in group for x in step.arguments if x not in made))
    number = {node: i for i, node in enumerate([*inputs, *own])}
    results = tuple(node for node in own if node in needed)
    recipe = FusedRun(
        tuple(node.size > 1 for node in inputs),
        tuple((step.operation, tuple(number[x] for x in step.arguments)) for step in group),
        tuple(number[node] for node in results),
    )
    return Step(own[0], "fused", tuple(inputs), results, (_instruction(recipe), length))


def _as(value: Value, kind: str) -> Value:
    """Return the value's bits as this kind. A flag is first widened to 0 or 1."""
    if value.kind == FLAG and kind != FLAG:
        value = value.cast("zext", WHOLE)
    return value if value.kind == kind else value.bits_as(kind)


def _computed(operation: str, arguments: list[Value]) -> Value:
    """Apply an elementwise operation. Truth values stay as flags where they can, which are the quickest to test."""
    kinds, compute = ELEMENTWISE[operation]
    if operation in _LOGICAL and all(value.kind == FLAG for value in arguments):
        return compute(*arguments)
    if arguments[0].kind == FLAG and operation in ("select", "select_product"):
        kinds = (FLAG, *kinds[1:])
    return compute(*map(_as, arguments, kinds))


def _terms(operands: list[Value], is_real: Value) -> Value:
    """Return one vector of a sum's terms. `is_real` flags the places within the array, and the others give 0."""
    if len(operands) == 1:
        return where(is_real, _as(operands[0], REAL), 0.0)
    flags, first, second = operands
    counts = flags if flags.kind == FLAG else _as(flags, WHOLE).differs(0)
    return where(is_real & counts, _as(first, REAL) * _as(second, REAL), 0.0)


@functools.lru_cache(maxsize=_KEPT)
def _instruction(recipe: FusedRun) -> Compiled:
    """Compile a fused instruction. Its operands are the arrays' length, and the slot of each input and each result."""
    code = Instruction(machine().result().width)
    width, count = code.width if any(recipe.is_array) else 1, len(recipe.is_array)
    length, inputs, results = code.operand(), code.operands(count), code.operands(len(recipe.results))
    scalars = {i: code.load(inputs[i]) for i in range(count) if not recipe.is_array[i] and width > 1}
    repeated = {i: scalar.repeated(width) for i, scalar in scalars.items()}
    slots = dict(zip(recipe.results, results, strict=True))
    sums = [i for i, (operation, _) in enumerate(recipe.operations, count) if operation in _SUMMED]

    def at(position: Value, *so_far: Value) -> list[Value]:
        values, totals = dict(repeated), dict(zip(sums, so_far, strict=True))
        is_real = code.places_below(length - position) if sums else None
        for i, (operation, arguments) in enumerate(recipe.operations, count):
            values |= {j: code.load(inputs[j] + position, REAL, width) for j in arguments if j not in values}
            operands = [values[j] for j in arguments]
            if is_real is not None and i in totals:
                totals[i] = totals[i] + _terms(operands, is_real)
                continue
            values[i] = _computed(operation, operands)
            if i in slots:
                code.store(slots[i] + position, values[i])
        return list(totals.values())

    if width == 1:
        at(code.constant(0, WHOLE))
    else:
        totals = code.each(0, length, width, at, *(code.constant(0.0, REAL, width) for _ in sums))
        for i, total in zip(sums, totals, strict=True):
            code.store(slots[i], total.folded(Value.__add__))
    code.go_on()
    return compiled({"fused": code})
