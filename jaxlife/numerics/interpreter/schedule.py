"""Put a graph's nodes in the order in which they will be computed.

Only the nodes that the results need are kept, and the marks for differentiation are removed. Each remaining node
becomes a step in the body of its innermost loop. Common combinations, such as a product that only one sum uses, become
a single step. `assembly` then turns the steps into instructions.
"""

from collections import Counter, defaultdict
from collections.abc import Iterable, Iterator, Sequence
from typing import Any, NamedTuple

from jaxlife.numerics.interpreter.graph import MARKS, Graph, Loop, Node
from jaxlife.numerics.interpreter.instructions import ELEMENTWISE, PAIRS

# The results of these operations lie within their argument's memory, and take none of their own.
IN_PLACE = frozenset({"part", "inside", "final"})
# These are in memory before the program starts, and need no step.
_GIVEN = frozenset({"constant", "input", "memory"})


def _without_marks(graph: Graph, results: Sequence[Node]) -> tuple[list[Node], dict[Loop, list[Node]]]:
    """Return the results without their marks for differentiation, and the carries that they need of each loop.

    Removing the marks makes more nodes equal. The loops are updated in place.
    """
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
    """Return the node in whose memory this node's entries lie, which is itself unless it is `IN_PLACE`."""
    while node.operation in IN_PLACE:
        node = node.arguments[0]
    return node


class Step(NamedTuple):
    """The work that computes one node.

    Its operation and arguments differ from the node's if it also does the work of some of the node's arguments.
    """

    node: Node
    operation: str
    arguments: tuple[Node, ...]
    results: tuple[Node, ...] = ()  # of a step that `fusion` has made of many
    instruction: tuple[Any, ...] = ()  # such a step's machine code, and the length of its arrays


class Schedule:
    """The steps that compute some nodes, in depth-first order, so that a value is used soon after it is made.

    `bodies` has the steps of each loop under the key `loop.bit.bit_length()`, and those outside all loops under 0. A
    whole loop is one step of the body around it. `given` lists the constants and inputs that are used. `carries` and
    `stacks` list each loop's state and the arrays that its passes fill.
    """

    def __init__(self, graph: Graph, results: Sequence[Node], repeats_scalars: bool) -> None:
        """Schedule the nodes that `results` need.

        `repeats_scalars` adds a step that repeats a scalar over one vector before an operation on arrays uses it. The
        fixed instructions need that, and fused ones do not.
        """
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
        """Append each step to its body after the steps that it needs. An explicit stack avoids deep recursion."""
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
        """Return the nodes that must be computed to run a loop.

        Its test comes first, so that a pass which ends the loop computes nothing else.
        """
        test = self._graph.node("test", (loop.goes_on,), (loop,), 0)
        test.loops = loop.bit
        carries = self.carries[loop]
        for carry in carries:
            value = loop.following[carry]
            # Carries are updated one by one, so a value that lies in a carry could be overwritten before it is read.
            if value is not carry and owner(value) in carries:
                loop.following[carry] = self._graph.apply("copy", value)
        written = [argument for stack in self.stacks[loop] for argument in stack.arguments]
        values = [values[carry] for values in (loop.following, loop.first) for carry in carries]
        return test, self._graph.zero, *written, *values

    def _is_only_for(self, inner: Node, outer: Node, size: int) -> bool:
        """Return whether `outer`'s step can absorb `inner`: it has one use, `size` entries, and the same loop."""
        is_in_same_loop = inner.loops.bit_length() == outer.loops.bit_length()
        return self._uses[inner] == 1 and inner.size == size and is_in_same_loop

    def _paired(self, node: Node) -> tuple[str, tuple[Node, ...]]:
        """Return an elementwise node's operation and arguments, after absorbing those that `PAIRS` allows."""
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
        """Return (flags, a, b) if the node is sum(where(flags, a b, 0)) and can be one step, and otherwise ()."""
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
        """Return the values that must still be in memory for this step. A loop needs all that its body reads."""
        if step.operation != "loop":
            return [x if x.operation not in IN_PLACE else owner(x) for x in step.arguments]
        if step.node not in self._read_by:
            body = self.bodies[step.node.settings[0].bit.bit_length()]
            inside = (node for inner in body for node in self.reads(inner))
            self._read_by[step.node] = dict.fromkeys([*map(owner, step.arguments), *inside])
        return self._read_by[step.node]

    def writes(self, step: Step) -> list[Node]:
        """Return the values for which this step needs memory. Those of a loop are its carries and stacked arrays."""
        if step.operation != "loop":
            return list(step.results) or ([step.node] if step.node.size else [])
        loop = step.node.settings[0]
        return [
            *self.carries[loop],
            *(stack for stack in self.stacks[loop] if stack.size),
        ]
