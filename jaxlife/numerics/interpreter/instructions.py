"""The interpreter's instructions, each written as a small function in LLVM's assembly language.

A program is an array of 64-bit words: the address of an instruction, its operands, the address of the next, and so on.
Each instruction ends with a tail call to the next, which is known as direct threaded code. The Python functions here
only write that text, and their docstrings say what the instruction does when it runs.

Most operands are *slots*, which are positions in one block of memory. Every entry there has 64 bits, and is a float or
a whole number; a truth value is 0 or 1. An array's slot is followed by room for whole vectors, so an instruction may
read and write a little past the array's end.
"""

import functools
import math
from collections.abc import Callable
from typing import NamedTuple

from jaxlife.numerics.interpreter import elementary
from jaxlife.numerics.interpreter.llvm_text import FLAG, REAL, WHOLE, Function, Value, type_of, where

_BITS = 64
_LARGEST_WHOLE = 2.0**62  # a float is clipped to this size before it becomes a whole number
_FIRST_GAP_SHARE = 3  # the ratio of Knuth's gaps for Shell's sort: 1, 4, 13, 40 and so on


class Instruction(Function):
    """An instruction that is being written. `width` numbers fill one of the processor's vectors."""

    def __init__(self, width: int) -> None:
        super().__init__()
        self.width, self._words = width, 1

    def operand(self) -> Value:
        """Read the instruction's next operand from the program. The order of the calls fixes the operands' order."""
        address = self.new(f"getelementptr i64, ptr %code, i64 {self._words}", "ptr")
        self._words += 1
        return self.new(f"load i64, {address}", WHOLE)

    def operands(self, count: int) -> list[Value]:
        """Read the next `count` operands."""
        return [self.operand() for _ in range(count)]

    def load(self, slot: Value, kind: str = REAL, width: int = 1) -> Value:
        """Load one number, or a vector of `width` adjacent numbers, from this slot of memory."""
        address = self.new(f"getelementptr i64, ptr %memory, {slot}", "ptr")
        return self.new(f"load {type_of(kind, width)}, {address}, align 8", kind, width)

    def store(self, slot: Value, value: Value) -> None:
        """Store a number or a vector at this slot of memory. A flag is stored as 0 or 1."""
        value = value.cast("zext", WHOLE) if value.kind == FLAG else value
        address = self.new(f"getelementptr i64, ptr %memory, {slot}", "ptr")
        self.lines.append(f"store {value}, {address}, align 8")

    def places_below(self, count: Value) -> Value:
        """Return a vector of flags that is true in its first `count` places, to mask what lies past an array's end."""
        places = f"<{', '.join(f'i64 {i}' for i in range(self.width))}>"
        return Value(self, places, WHOLE, self.width) < count.repeated(self.width)

    def go_on(self, distance: Value | None = None) -> None:
        """End by jumping to the next instruction, or to the one that lies `distance` words from this one."""
        distance = distance or self.constant(self._words, WHOLE)
        code = self.new(f"getelementptr i64, ptr %code, {distance}", "ptr")
        following = self.new(f"load ptr, {code}", "ptr")
        self.lines += [f"musttail call void {following.name}({code}, ptr %memory)", "ret void"]


# Operations on each entry by itself


class Elementwise(NamedTuple):
    """An operation on each entry by itself. `compute` writes its code, for numbers or for vectors."""

    kinds: tuple[str, ...]  # of its arguments
    compute: Callable[..., Value]


def _larger(a: Value, b: Value) -> Value:
    """Return the larger of a and b, or NaN if either is NaN."""
    return where((a > b) | a.differs(a), a, b)


def _to_whole(x: Value) -> Value:
    """Truncate a real towards zero. A huge one is clipped and NaN gives 0, since LLVM leaves those undefined."""
    beyond = where(x > 0.0, _LARGEST_WHOLE, where(x < 0.0, -_LARGEST_WHOLE, x.like(0.0)))
    return where(x.intrinsic("fabs") < _LARGEST_WHOLE, x, beyond).cast("fptosi", WHOLE)


def _select(flag: Value, chosen: Value, otherwise: Value) -> Value:
    return where(flag if flag.kind == FLAG else flag.differs(0), chosen, otherwise)


def _is_shift(amount: Value) -> Value:
    """Return whether `amount` is from 0 to 63. LLVM leaves any other shift undefined, and JAX gives 0."""
    return (amount & -_BITS).equals(0)


def _of_reals(count: int, **operations: Callable[..., Value]) -> dict[str, Elementwise]:
    return {name: Elementwise((REAL,) * count, compute) for name, compute in operations.items()}


def _of_wholes(count: int, **operations: Callable[..., Value]) -> dict[str, Elementwise]:
    return {name: Elementwise((WHOLE,) * count, compute) for name, compute in operations.items()}


ELEMENTWISE = {
    **_of_reals(2, add=Value.__add__, sub=Value.__sub__, mul=Value.__mul__, div=Value.__truediv__),
    **_of_reals(2, lt=Value.__lt__, le=Value.__le__, eq=Value.equals, ne=Value.differs),
    **_of_reals(2, pow=elementary.power, max=_larger, min=lambda a, b: where((a < b) | a.differs(a), a, b)),
    **_of_reals(1, exp=elementary.exp, expm1=elementary.expm1, log=elementary.log, log1p=elementary.log1p),
    **_of_reals(1, abs=lambda x: x.intrinsic("fabs"), sqrt=lambda x: x.intrinsic("sqrt")),
    **_of_reals(1, floor=lambda x: x.intrinsic("floor"), copy=lambda x: x, to_whole=_to_whole),
    **_of_reals(1, to_float32=lambda x: x.cast("fptrunc", "float").cast("fpext", REAL)),
    **_of_wholes(1, to_real=lambda x: x.cast("sitofp", REAL)),
    **_of_wholes(2, whole_add=Value.__add__, whole_sub=Value.__sub__, whole_mul=Value.__mul__),
    **_of_wholes(2, whole_lt=Value.__lt__, whole_eq=Value.equals, threefry=elementary.threefry),
    **_of_wholes(2, bit_and=Value.__and__, bit_or=Value.__or__, bit_xor=Value.__xor__),
    **_of_wholes(2, shift_left=lambda x, by: where(_is_shift(by), x << by, 0)),
    **_of_wholes(2, shift_right=lambda x, by: where(_is_shift(by), x >> by, 0)),
    "select": Elementwise((WHOLE, REAL, REAL), _select),
}


def _paired(outer: Elementwise, position: int, inner: Elementwise) -> Elementwise:
    """Return the operation that applies `outer` with the result of `inner` as its argument at `position`."""
    end = position + len(inner.kinds)

    def compute(*values: Value) -> Value:
        return outer.compute(*values[:position], inner.compute(*values[position:end]), *values[end:])

    return Elementwise((*outer.kinds[:position], *inner.kinds, *outer.kinds[position + 1 :]), compute)


# The commonest pairs of operations are also single instructions, which saves a pass through memory and changes no
# bit of the result. A key names the outer operation, the position of its argument, and the operation that makes it.
PAIRS = {
    ("add", 0, "mul"): "product_add",
    ("add", 1, "mul"): "add_product",
    ("product_add", 2, "mul"): "two_products",
    ("sub", 1, "mul"): "sub_product",
    ("mul", 0, "mul"): "product_mul",
    ("mul", 1, "mul"): "mul_product",
    ("select", 1, "mul"): "select_product",
    ("select", 0, "lt"): "select_lt",
}
for (_outer, _position, _inner), _name in PAIRS.items():
    ELEMENTWISE[_name] = _paired(ELEMENTWISE[_outer], _position, ELEMENTWISE[_inner])


def _on_scalars(operation: Elementwise, code: Instruction) -> None:
    """Apply an elementwise operation to scalars. Operands: the slots of the result and of each argument."""
    result = code.operand()
    code.store(result, operation.compute(*(code.load(code.operand(), kind) for kind in operation.kinds)))


def _on_arrays(operation: Elementwise, code: Instruction) -> None:
    """Apply an elementwise operation to arrays. Operands: the result, its size, and each argument with a mask.

    The mask is applied to the index. It is -1 for an array, and 0 for a scalar that has been repeated over one vector.
    """
    result, size = code.operands(2)
    arguments = [(code.operand(), code.operand(), kind) for kind in operation.kinds]

    def at(i: Value) -> None:
        values = (code.load(slot + (i & mask), kind, code.width) for slot, mask, kind in arguments)
        code.store(result + i, operation.compute(*values))

    code.each(0, size, code.width, at)


def _call(count: int, code: Instruction) -> None:
    """Call a C function of `count` doubles for each entry. Operands: its address, and then as for `_on_arrays`."""
    address, result, size = code.operands(3)
    function, arguments = address.cast("inttoptr", "ptr"), [code.operands(2) for _ in range(count)]

    def at(i: Value) -> None:
        values = ", ".join(str(code.load(slot + (i & mask))) for slot, mask in arguments)
        code.store(result + i, code.new(f"call double {function.name}({values})", REAL))

    code.each(0, size, 1, at)


# Moving entries


def _splat(code: Instruction) -> None:
    """Fill one vector with a scalar."""
    result, source = code.operands(2)
    code.store(result, code.load(source).repeated(code.width))


def _copy_run(code: Instruction, result: Value, source: Value, size: Value) -> None:
    """Copy exactly `size` adjacent entries and no more, since the memory beyond them may be in use."""
    whole = size & -code.width
    code.each(0, whole, code.width, lambda i: code.store(result + i, code.load(source + i, REAL, code.width)))
    code.each(whole, size, 1, lambda i: code.store(result + i, code.load(source + i)))


def _read(code: Instruction) -> None:
    """Copy adjacent entries from an offset in the source that is known only while running."""
    result, source, offset, size = code.operands(4)
    _copy_run(code, result, source + code.load(offset, WHOLE), size)


def _write(code: Instruction) -> None:
    """Copy adjacent entries to an offset in the result that is known only while running."""
    result, source, offset, size = code.operands(4)
    _copy_run(code, result + code.load(offset, WHOLE), source, size)


def _strided(code: Instruction) -> None:
    """Copy a block. Operands: both slots, and for each of three axes its length and its stride in both."""
    (result, source), (outer, middle, inner) = code.operands(2), (code.operands(3) for _ in range(3))
    length, result_stride, source_stride = inner
    in_vectors = where(result_stride.equals(1), length & -code.width, 0)
    copied, repeated = (where(source_stride.equals(stride), in_vectors, 0) for stride in (1, 0))

    def line(to: Value, start: Value) -> None:
        vector = code.load(start).repeated(code.width)
        code.each(0, copied, code.width, lambda k: code.store(to + k, code.load(start + k, REAL, code.width)))
        code.each(0, repeated, code.width, lambda k: code.store(to + k, vector))
        code.each(
            copied + repeated,
            length,
            1,
            lambda k: code.store(to + k * result_stride, code.load(start + k * source_stride)),
        )

    def plane(to: Value, start: Value) -> None:
        code.each(0, middle[0], 1, lambda j: line(to + j * middle[1], start + j * middle[2]))

    code.each(0, outer[0], 1, lambda i: plane(result + i * outer[1], source + i * outer[2]))


def _gather(code: Instruction) -> None:
    """Set result[i] = source[index[i]] for each i."""
    result, source, index, size = code.operands(4)
    code.each(0, size, 1, lambda i: code.store(result + i, code.load(source + code.load(index + i, WHOLE))))


def _scatter(adds: bool, code: Instruction) -> None:
    """Set result[index[i]] to updates[i] for each i, or add that to it.

    An update that is to be dropped has the index just past the end, where there is a spare entry.
    """
    result, updates, index, size = code.operands(4)

    def at(i: Value) -> None:
        slot, update = result + code.load(index + i, WHOLE), code.load(updates + i)
        code.store(slot, code.load(slot) + update if adds else update)

    code.each(0, size, 1, at)


# Sums, maxima and order


def _reduced(
    code: Instruction,
    term: Callable[[Value], Value],
    length: Value,
    combine: Callable[[Value, Value], Value],
    neutral: float,
) -> Value:
    """Combine `length` terms into one number. `term(i)` gives the vector of terms that starts at i."""
    whole, start = length & -code.width, code.constant(neutral, REAL, code.width)
    (total,) = code.each(0, whole, code.width, lambda i, total: [combine(total, term(i))], start)
    return combine(total, where(code.places_below(length - whole), term(whole), neutral)).folded(combine)


def _reduce_lines(combine: Callable[[Value, Value], Value], neutral: float, code: Instruction) -> None:
    """Reduce over the last axis of an array of shape (lines, length)."""
    result, source, lines, length = code.operands(4)

    def line(j: Value) -> None:
        start = source + j * length
        total = _reduced(code, lambda i: code.load(start + i, REAL, code.width), length, combine, neutral)
        code.store(result + j, total)

    code.each(0, lines, 1, line)


def _reduce_middle(combine: Callable[[Value, Value], Value], neutral: float, code: Instruction) -> None:
    """Reduce over the middle axis of an array of shape (outer, length, inner)."""
    result, source, outer, length, inner = code.operands(5)

    def columns(j: Value, k: Value) -> None:
        start = source + j * length * inner + k
        (total,) = code.each(
            0,
            length,
            1,
            lambda i, total: [combine(total, code.load(start + i * inner, REAL, code.width))],
            code.constant(neutral, REAL, code.width),
        )
        code.store(result + j * inner + k, total)

    code.each(0, outer, 1, lambda j: code.each(0, inner, code.width, functools.partial(columns, j)))


def _masked_dot(code: Instruction) -> None:
    """Sum the products of two arrays where a third is true, as in a weighted log-likelihood."""
    result, flags, first, second, length = code.operands(5)

    def term(i: Value) -> Value:
        product = code.load(first + i, REAL, code.width) * code.load(second + i, REAL, code.width)
        return where(code.load(flags + i, WHOLE, code.width).differs(0), product, 0.0)

    code.store(result, _reduced(code, term, length, Value.__add__, 0.0))


def _dot(code: Instruction) -> None:
    """Contract arrays of the shapes (batch, rows, length) and (batch, columns, length) to (batch, rows, columns)."""
    result, first, second, batch, rows, columns, length = code.operands(7)

    def entry(b: Value, i: Value, j: Value) -> None:
        left, right = first + (b * rows + i) * length, second + (b * columns + j) * length

        def term(k: Value) -> Value:
            return code.load(left + k, REAL, code.width) * code.load(right + k, REAL, code.width)

        code.store(result + (b * rows + i) * columns + j, _reduced(code, term, length, Value.__add__, 0.0))

    def row(b: Value, i: Value) -> None:
        code.each(0, columns, 1, functools.partial(entry, b, i))

    code.each(0, batch, 1, lambda b: code.each(0, rows, 1, functools.partial(row, b)))


def _cumsum(code: Instruction) -> None:
    """Take cumulative sums along the last axis of an array of shape (lines, length)."""
    result, source, lines, length = code.operands(4)

    def add(i: Value, total: Value) -> list[Value]:
        code.store(result + i, total := total + code.load(source + i))
        return [total]

    code.each(0, lines, 1, lambda j: code.each(j * length, (j + 1) * length, 1, add, code.constant(0, REAL)))


def _argsort(code: Instruction) -> None:
    """Find the flat positions that sort each line of an array of shape (lines, length), by Shell's sort.

    Ties keep their order, and NaN comes last.
    """
    result, source, lines, length = code.operands(4)

    def precedes(i: Value, j: Value) -> Value:
        a, b = code.load(source + i), code.load(source + j)
        is_tie = a.equals(b) | (a.differs(a) & b.differs(b))
        return where(is_tie, i < j, (a < b) | b.differs(b))

    def insert(start: Value, gap: Value, k: Value) -> None:
        position = code.load(result + k, WHOLE)

        def earlier(hole: Value) -> Value:
            return code.load(result + where(hole - gap < start, hole, hole - gap), WHOLE)

        def move(hole: Value) -> list[Value]:
            code.store(result + hole, earlier(hole))
            return [hole - gap]

        (hole,) = code.repeat(lambda hole: (hole - gap >= start) & precedes(position, earlier(hole)), move, k)
        code.store(result + hole, position)

    def line(j: Value) -> None:
        def with_gap(gap: Value) -> list[Value]:
            code.each(j * length + gap, (j + 1) * length, 1, functools.partial(insert, j * length, gap))
            return [gap / _FIRST_GAP_SHARE]

        (widest,) = code.repeat(
            lambda gap: gap * _FIRST_GAP_SHARE < length, lambda gap: [gap * _FIRST_GAP_SHARE + 1], j.like(1)
        )
        code.repeat(lambda gap: gap > 0, with_gap, widest)

    code.each(0, lines * length, 1, lambda i: code.store(result + i, i))
    code.each(0, lines, 1, line)


def _straight() -> dict[str, Callable[[Instruction], None]]:
    """Return the writer of each instruction that simply goes on to the next, which is all but the jump and the stop."""
    partial, reductions = functools.partial, {"sum": (Value.__add__, 0.0), "largest": (_larger, -math.inf)}
    return {
        **{f"{name}.scalar": partial(_on_scalars, operation) for name, operation in ELEMENTWISE.items()},
        **{f"{name}.array": partial(_on_arrays, operation) for name, operation in ELEMENTWISE.items()},
        **{f"{name}.lines": partial(_reduce_lines, *how) for name, how in reductions.items()},
        **{f"{name}.middle": partial(_reduce_middle, *how) for name, how in reductions.items()},
        **{f"call.{count}": partial(_call, count) for count in (1, 2, 3)},
        "scatter.set": partial(_scatter, False),
        "scatter.add": partial(_scatter, True),
        **{
            write.__name__.lstrip("_"): write
            for write in (_splat, _read, _write, _strided, _gather, _masked_dot, _dot, _cumsum, _argsort)
        },
    }


def all_instructions(width: int) -> dict[str, Instruction]:
    """Return the whole fixed set of instructions by name, written for vectors of `width` numbers."""
    written: dict[str, Instruction] = {}
    for name, write in _straight().items():
        write(code := written.setdefault(name, Instruction(width)))
        code.go_on()
    # The operands of the jump are a truth value, and the distance in words to go if that is false.
    code = written["jump_unless"] = Instruction(width)
    flag, distance = code.operands(2)
    # This is a branch, which the processor can predict. For a select between two addresses it would have to wait.
    code.lines += [f"br {code.load(flag, WHOLE).equals(0)}, label %jump, label %onward", "jump:"]
    code.go_on(distance)
    code.lines.append("onward:")
    code.go_on()
    written["stop"] = Instruction(width)
    written["stop"].lines.append("ret void")
    return written
