"""Write functions in LLVM's assembly language with ordinary Python arithmetic.

An operator on a `Value` computes nothing. It appends a line to the `Function` that is being written, and returns a
`Value` for the result, much as a JAX tracer does. llvmlite has a builder of its own, but that would add a tenth of a
second to every first call.
"""

import struct
from collections.abc import Callable, Sequence
from typing import Any

# LLVM's names for the kinds of value: a float64, an int64 and a truth value.
REAL, WHOLE, FLAG = "double", "i64", "i1"


class Value:
    """A number, or a vector of `width` numbers, in the function that is being written."""

    def __init__(self, function: "Function", name: str, kind: str, width: int = 1) -> None:
        self.function, self.name, self.kind, self.width = function, name, kind, width
        self.type = type_of(kind, width)

    def __str__(self) -> str:
        return f"{self.type} {self.name}"

    def like(self, other: "Value | float") -> "Value":
        """Return `other` if it is a `Value`, and otherwise that Python number as a constant of this value's type."""
        return other if isinstance(other, Value) else self.function.constant(other, self.kind, self.width)

    def binary(self, for_reals: str, for_wholes: str, other: "Value | float", kind: str = "") -> "Value":
        """Apply whichever of two LLVM operations suits this value's kind. `kind` is the result's, if it differs."""
        operation = for_reals if self.kind == REAL else for_wholes
        return self.function.new(
            f"{operation} {self}, {self.like(other).name}", kind or self.kind, self.width
        )

    def __add__(self, other: "Value | float") -> "Value":
        return self.binary("fadd", "add", other)

    def __sub__(self, other: "Value | float") -> "Value":
        return self.binary("fsub", "sub", other)

    def __mul__(self, other: "Value | float") -> "Value":
        return self.binary("fmul", "mul", other)

    def __truediv__(self, other: "Value | float") -> "Value":
        return self.binary("fdiv", "sdiv", other)

    def __and__(self, other: "Value | int") -> "Value":
        return self.binary("", "and", other)

    def __or__(self, other: "Value | int") -> "Value":
        return self.binary("", "or", other)

    def __xor__(self, other: "Value | int") -> "Value":
        return self.binary("", "xor", other)

    def __lshift__(self, other: "Value | int") -> "Value":
        return self.binary("", "shl", other)

    def __rshift__(self, other: "Value | int") -> "Value":
        """Shift right logically: zeros come in from the left, whatever the sign."""
        return self.binary("", "lshr", other)

    def __lt__(self, other: "Value | float") -> "Value":
        return self.binary("fcmp olt", "icmp slt", other, FLAG)

    def __le__(self, other: "Value | float") -> "Value":
        return self.binary("fcmp ole", "icmp sle", other, FLAG)

    def __gt__(self, other: "Value | float") -> "Value":
        return self.like(other) < self

    def __ge__(self, other: "Value | float") -> "Value":
        return self.like(other) <= self

    def equals(self, other: "Value | float") -> "Value":
        """Return the flag for `self == other`, which is false if either is NaN."""
        return self.binary("fcmp oeq", "icmp eq", other, FLAG)

    def differs(self, other: "Value | float") -> "Value":
        """Return the flag for `self != other`, which is true if either is NaN."""
        return self.binary("fcmp une", "icmp ne", other, FLAG)

    def cast(self, operation: str, kind: str) -> "Value":
        """Convert to `kind` by one of LLVM's conversions, such as "sitofp"."""
        return self.function.new(f"{operation} {self} to {type_of(kind, self.width)}", kind, self.width)

    def bits_as(self, kind: str) -> "Value":
        """Reinterpret the same bits as another kind."""
        return self.cast("bitcast", kind)

    def intrinsic(self, name: str, *others: "Value | float") -> "Value":
        """Apply one of LLVM's own functions of reals, such as "sqrt" or "floor", to this value and any `others`."""
        arguments = [self, *map(self.like, others)]
        full_name = f"llvm.{name}.{'f64' if self.width == 1 else f'v{self.width}f64'}"
        self.function.declare(self.type, full_name, [self.type] * len(arguments))
        call = f"call {self.type} @{full_name}({', '.join(map(str, arguments))})"
        return self.function.new(call, self.kind, self.width)

    def shuffled(self, positions: Sequence[int]) -> "Value":
        """Return the vector of this vector's numbers at `positions`."""
        mask = f"<{len(positions)} x i32> <{', '.join(f'i32 {i}' for i in positions)}>"
        return self.function.new(
            f"shufflevector {self}, {self.type} poison, {mask}", self.kind, len(positions)
        )

    def repeated(self, width: int) -> "Value":
        """Return a vector with this number in each of `width` places."""
        text = f"insertelement {type_of(self.kind, width)} poison, {self}, i32 0"
        return self.function.new(text, self.kind, width).shuffled([0] * width)

    def folded(self, combine: Callable[["Value", "Value"], "Value"]) -> "Value":
        """Reduce a vector to one number, by combining its halves repeatedly."""
        value, half = self, self.width // 2
        while half:
            value, half = combine(value, value.shuffled([i ^ half for i in range(self.width)])), half // 2
        return self.function.new(f"extractelement {value}, i32 0", self.kind)


def type_of(kind: str, width: int) -> str:
    """Return LLVM's name for a vector of `width` numbers of this kind, or for one number if `width` is 1."""
    return kind if width == 1 else f"<{width} x {kind}>"


def where(flag: Value, chosen: Value | float, otherwise: Value | float) -> Value:
    """Return `chosen` where `flag` is true and `otherwise` elsewhere. At least one of the two must be a `Value`."""
    model = chosen if isinstance(chosen, Value) else otherwise
    assert isinstance(model, Value)
    text = f"select {flag}, {model.like(chosen)}, {model.like(otherwise)}"
    return flag.function.new(text, model.kind, model.width)


class Function:
    """The lines of one function's body, and the declarations that they need."""

    def __init__(self) -> None:
        self.lines, self.declarations, self._block = ["entry:"], set[str](), "entry"

    def new(self, text: str, kind: str, width: int = 1) -> Value:
        """Append the LLVM instruction `text`, and return its result as a value of this kind and width."""
        name = f"%v{len(self.lines)}"
        self.lines.append(f"{name} = {text}")
        return Value(self, name, kind, width)

    def declare(self, result: str, name: str, arguments: Sequence[str]) -> None:
        """Record the signature of an external function that the body calls."""
        self.declarations.add(f"declare {result} @{name}({', '.join(arguments)})")

    def constant(self, number: float, kind: str, width: int = 1) -> Value:
        """Return a constant, with `number` in each of `width` places."""
        text = f"0x{struct.pack('>d', number).hex()}" if kind == REAL else str(int(number))
        return Value(self, text if width == 1 else f"splat ({kind} {text})", kind, width)

    def _begin(self, block: str) -> None:
        self.lines.append(f"{block}:")
        self._block = block

    def repeat(
        self, goes_on: Callable[..., Value], body: Callable[..., Sequence[Value]], *state: Value
    ) -> list[Value]:
        """Write a loop that replaces the state by `body(*state)` while `goes_on(*state)`. Return the last state."""
        name, before = f"loop{len(self.lines)}", self._block
        self.lines.append(f"br label %{name}")
        self._begin(name)
        first_line = len(self.lines)
        current = [
            self.new(f"phi {each.type} [{each.name}, %{before}]", each.kind, each.width) for each in state
        ]
        self.lines.append(f"br {goes_on(*current)}, label %{name}.body, label %{name}.end")
        self._begin(f"{name}.body")
        for line, following in enumerate(body(*current), first_line):
            self.lines[line] += f", [{following.name}, %{self._block}]"
        self.lines.append(f"br label %{name}")
        self._begin(f"{name}.end")
        return current

    def each(
        self, start: Value | int, stop: Value, step: int, body: Callable[..., Any], *state: Value
    ) -> list[Value]:
        """Write a loop that runs `body(i, *state)` for i in range(start, stop, step). Return the last state.

        If there is a state, the body returns its next value.
        """

        def advance(i: Value, *state: Value) -> Sequence[Value]:
            following = body(i, *state)
            return [i + step, *(following if state else ())]

        return self.repeat(lambda i, *_: i < stop, advance, stop.like(start), *state)[1:]
