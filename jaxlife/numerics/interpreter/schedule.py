"""Put a graph's nodes in the order in which they will be computed."""

from collections import Counter, defaultdict
from collections.abc import Iterable, Iterator, Sequence
from typing import Any, NamedTuple

from jaxlife.numerics.interpreter.graph import MARKS, Graph, Loop, Node
from jaxlife.numerics.interpreter.instructions import ELEMENTWISE, PAIRS

# These are entries of their argument, and take no memory of their own.
IN_PLACE = frozenset({"part", "inside", "final"})
_GIVEN = frozenset({"constant", "input", "memory"})


def _without_marks(graph: Graph, results: Sequence[Node]) -> tuple[list[Node], dict[Loop, list[Node]]]:
    """The results once differentiation is over, which makes more nodes equal; and the carries that they need."""
    found: set[Node] = set()
    carries: dict[Loop, list[Node]] = {}
    waiting = list(results)
    while waiting:
        node = waiting.pop()
        if node in found:
            continue
        found.add(node)
        waiting += node.arguments[:1] if node.operation in MARKS else node.arguments
        if node.operation in ("carry", "stacked"):
            loop = node.settings[0]
            waiting.append(loop.goes_on)
            carries.setdefault(loop, [])
            if node.operation == "carry":
                carries[loop].append(node)
                waiting += loop.first[node], loop.following[node]
    plain: dict[Node, Node] = {}
    for node in sorted(found, key=lambda node: node.serial):
        if node.operation in MARKS:
            plain[node] = plain[node.arguments[0]]
        else:
            arguments = tuple([plain[argument] for argument in node.arguments])
            plain[node] = node if arguments == node.arguments else graph.rebuilt(node, arguments)
    for loop, own in carries.items():
        loop.goes_on = plain[loop.goes_on]
        for values in (loop.first, loop.following):
            values.update({carry: graph.filled(plain[values[carry]], carry.size) for carry in own})
    return [plain[result] for result in results], carries


def owner(node: Node) -> Node:
    """The node in whose memory this one's entries lie."""
    while node.operation in IN_PLACE:
        node = node.arguments[0]
    return node


class Step(NamedTuple):
    """One node's work. It has other arguments than the node if it also does the work of some of those."""

    node: Node
    operation: str
    arguments: tuple[Node, ...]
    results: tuple[Node, ...] = ()  # of a step that `fusion` has made of many
    instruction: tuple[Any, ...] = ()  # its machine code, and the length of its arrays


class Schedule:
    """The steps of each loop's body, depth first, so that a value is used soon after it is made.

    A whole loop is one step of the body around it. The key of a body is the position of its loop's bit.
    """

    def __init__(self, graph: Graph, results: Sequence[Node], repeats_scalars: bool) -> None:
        """The fixed instructions for arrays need a scalar to be repeated over a vector first."""
        self._graph, self._repeats_scalars = graph, repeats_scalars
        self._read_by: dict[Node, dict[Node, None]] = {}
        results, self.carries = _without_marks(graph, results)
        self.stacks: dict[Loop, list[Node]] = defaultdict(list)
        self._count_uses(results)
        self.bodies: dict[int, list[Step]] = defaultdict(list)
        self.given: list[Node] = []
        self._order(results)

    def _count_uses(self, results: Sequence[Node]) -> None:
        self._uses: Counter[Node] = Counter()
        waiting = list(results)
        for loop, carries in self.carries.items():
            waiting += [
                loop.goes_on,
                *(values[c] for c in carries for values in (loop.first, loop.following)),
            ]
        while waiting:
            node = waiting.pop()
            self._uses[node] += 1
            if self._uses[node] == 1:
                waiting += node.arguments
                if node.operation == "stacked":
                    self.stacks[node.settings[0]].append(node)

    def _order(self, results: Sequence[Node]) -> None:
        seen: set[Node] = set()
        path: list[tuple[Step | None, Iterator[Node]]] = [(None, iter(results))]
        while path:
            for node in path[-1][1]:
                if node not in seen:
                    seen.add(node)
                    step = self._step(node)
                    path.append((step, iter(step.arguments)))
                    break
            else:
                finished = path.pop()[0]
                if finished is None or finished.operation in (*IN_PLACE, "stacked", "carry"):
                    continue
                if finished.operation in _GIVEN:
                    self.given.append(finished.node)
                else:
                    self.bodies[finished.node.loops.bit_length()].append(finished)

    def _step(self, node: Node) -> Step:
        graph, operation, arguments = self._graph, node.operation, node.arguments
        if operation in ELEMENTWISE:
            operation, arguments = self._paired(node)
            if node.size > 1 and self._repeats_scalars:
                arguments = tuple([x if x.size > 1 else graph.node("splat", (x,), (), 1) for x in arguments])
        elif operation in ("final", "stacked"):
            whole = graph.node("loop", (), node.settings[:1], 0)
            whole.loops = node.loops
            arguments = (whole,)
        elif operation == "loop":
            arguments = self._needs_of(node.settings[0])
        elif operation == "reduce" and (factors := self._weighted_sum(node)):
            operation, arguments = "masked_dot", factors
        return Step(node, operation, arguments)

    def _needs_of(self, loop: Loop) -> tuple[Node, ...]:
        """The test comes first, so that a pass which ends the loop computes nothing else."""
        test = self._graph.node("test", (loop.goes_on,), (loop,), 0)
        test.loops = loop.bit
        carries = self.carries[loop]
        for carry in carries:
            value = loop.following[carry]
            if value is not carry and owner(value) in carries:  # which may be replaced before it is read
                loop.following[carry] = self._graph.apply("copy", value)
        written = [argument for stack in self.stacks[loop] for argument in stack.arguments]
        values = [values[carry] for values in (loop.following, loop.first) for carry in carries]
        return test, self._graph.zero, *written, *values

    def _is_only_for(self, inner: Node, outer: Node, size: int) -> bool:
        is_in_same_loop = inner.loops.bit_length() == outer.loops.bit_length()
        return self._uses[inner] == 1 and inner.size == size and is_in_same_loop

    def _paired(self, node: Node) -> tuple[str, tuple[Node, ...]]:
        operation, arguments, position = node.operation, node.arguments, 0
        while position < len(arguments):
            inner = arguments[position]
            name = PAIRS.get((operation, position, inner.operation))
            if name is not None and self._is_only_for(inner, node, node.size):
                operation, arguments = (
                    name,
                    (*arguments[:position], *inner.arguments, *arguments[position + 1 :]),
                )
                position += len(inner.arguments) - 1
            position += 1
        return operation, arguments

    def _weighted_sum(self, node: Node) -> tuple[Node, ...]:
        """The flags and the two factors, if this is sum(where(flags, a b, 0))."""
        (terms,) = node.arguments
        if node.settings[0] != "sum" or node.size > 1 or terms.operation != "select":
            return ()
        flags, product, otherwise = terms.arguments
        if product.operation != "mul" or otherwise is not self._graph.zero:
            return ()
        is_fusable = all(self._is_only_for(inner, node, terms.size) for inner in (terms, product))
        factors = flags, *product.arguments
        return factors if is_fusable and all(factor.size == terms.size for factor in factors) else ()

    def reads(self, step: Step) -> Iterable[Node]:
        """The values that must still be in memory for this step. A loop needs all that its body reads."""
        if step.operation != "loop":
            return [x if x.operation not in IN_PLACE else owner(x) for x in step.arguments]
        if step.node not in self._read_by:
            body = self.bodies[step.node.settings[0].bit.bit_length()]
            inside = (node for inner in body for node in self.reads(inner))
            self._read_by[step.node] = dict.fromkeys([*map(owner, step.arguments), *inside])
        return self._read_by[step.node]

    def writes(self, step: Step) -> list[Node]:
        if step.operation != "loop":
            return list(step.results) or ([step.node] if step.node.size else [])
        loop = step.node.settings[0]
        return [
            *self.carries[loop],
            *(stack for stack in self.stacks[loop] if stack.size),
        ]
