"""The exponential, the logarithm and JAX's random bits, as machine code that works on whole vectors.

The C library takes one number at a time, and would use most of a likelihood's time. These are accurate to one or
two units in the last place. As in XLA, a number below the smallest normal float counts as 0. Each function takes
and returns `llvm_text.Value`s, so calling it writes its code into the instruction that is being built.
"""

import math
import sys
from collections.abc import Sequence

from jaxlife.numerics.interpreter.llvm_text import REAL, WHOLE, Value, where

_MANTISSA_BITS, _EXPONENT_BIAS = 52, 1023  # the layout of a float64
_SHIFTER = 2.0**_MANTISSA_BITS  # adding it to a small whole number leaves that number in the lowest bits
_BITS_OF_ROOT_HALF = 0x3FE6A09E667F3BCD
_BITS_OF_ONE = _EXPONENT_BIAS << _MANTISSA_BITS
_BITS_OF_SHIFTER = (_EXPONENT_BIAS + _MANTISSA_BITS) << _MANTISSA_BITS
# log 2 as the sum of two parts. The first ends in zero bits, so its product with an exponent is exact.
_LOG_TWO = (0.693147180369123816490, 1.90821492927058770002e-10)
_LOG_SMALLEST, _OVERFLOWS = math.log(sys.float_info.min), 710.0

# Taylor series. The first term that each leaves out is below rounding in the range where it is used.
_EXP_SERIES = [1 / math.factorial(k) for k in range(2, 14)]  # of (exp(r) - 1 - r) / r^2
_ARTANH_SERIES = [2 / k for k in range(3, 23, 2)]  # of (2 artanh(s) - 2 s) / s^3, in powers of s^2

# Threefry-2x32 with 20 rounds (Salmon, Moraes, Dror and Shaw, 2011).
_WORD, _ROTATIONS, _KEY_PARITY, _KEY_INJECTIONS = 32, ((13, 15, 26, 6), (17, 29, 16, 24)), 0x1BD11BDA, 5


def _times_plus(a: Value, b: Value | float, c: Value | float) -> Value:
    """Return a b + c, as one fused multiply-add where the processor has that."""
    return a.intrinsic("fmuladd", b, c)


def _polynomial(coefficients: Sequence[float], x: Value) -> Value:
    """Evaluate a polynomial whose constant term comes first.

    The even and the odd terms are summed apart, which a processor can do at the same time.
    """
    square, parts = x * x, []
    for own in (coefficients[::2], coefficients[1::2]):
        value = x.like(own[-1])
        for coefficient in own[-2::-1]:
            value = _times_plus(value, square, coefficient)
        parts.append(value)
    return _times_plus(parts[1], x, parts[0])


def _reduced(x: Value) -> tuple[Value, Value, Value]:
    """Write x as k log 2 + r with r small, and return exp(r) - 1 and two factors whose product is 2^k.

    Each factor is a float even if 2^k is not. In fused code, exp(x) and expm1(x) share this work.
    """
    x = where(x > _OVERFLOWS, _OVERFLOWS, where(x < _LOG_SMALLEST, _LOG_SMALLEST, x))
    shifted = _times_plus(x, 1 / math.log(2), _SHIFTER + 2 * _EXPONENT_BIAS)
    k = shifted - (_SHIFTER + 2 * _EXPONENT_BIAS)
    r = _times_plus(k, -_LOG_TWO[1], _times_plus(k, -_LOG_TWO[0], x))
    exponents = shifted.bits_as(WHOLE)
    first = exponents >> 1
    factors = [(part << _MANTISSA_BITS).bits_as(REAL) for part in (first, exponents - first)]
    return _times_plus(r * r, _polynomial(_EXP_SERIES, r), r), factors[0], factors[1]


def exp(x: Value) -> Value:
    """Return exp(x), or 0 where that is below the smallest normal float."""
    growth, first, second = _reduced(x)
    return where(x < _LOG_SMALLEST, 0.0, _times_plus(growth, first, first) * second)


def _with_sign_of(x: Value, value: Value) -> Value:
    """Return `value` with the sign of x.

    Even a zero must keep its sign: JAX's binomial sampler divides by log1p(-0.0), and loops until the result is large.
    """
    return value.intrinsic("copysign", x)


def expm1(x: Value) -> Value:
    """Return exp(x) - 1, accurately for small x."""
    growth, first, second = _reduced(x)
    reciprocal = (second.bits_as(WHOLE) * -1 + 2 * _BITS_OF_ONE).bits_as(REAL)
    return _with_sign_of(x, _times_plus(growth, first, first - reciprocal) * second)


def _log_parts(x: Value, correction: Value | None = None) -> tuple[Value, Value, Value]:
    """Return three numbers of falling size that add up to log(x) + correction. The first two have no rounding error."""
    # Write x as 2^k (1 + f), with 1 + f between the square roots of 1/2 and of 2.
    bits = x.bits_as(WHOLE) + (_BITS_OF_ONE - _BITS_OF_ROOT_HALF)
    k = ((bits >> _MANTISSA_BITS) | _BITS_OF_SHIFTER).bits_as(REAL) - (_SHIFTER + _EXPONENT_BIAS)
    f = ((bits & (2**_MANTISSA_BITS - 1)) + _BITS_OF_ROOT_HALF).bits_as(REAL) - 1.0
    # log(1 + f) = 2 artanh(s), and 2 s = f - s f. Adding the exact f last keeps the rounding small.
    s = f / (f + 2.0)
    small = s * _times_plus(s * s, _polynomial(_ARTANH_SERIES, s * s), f * -1.0)
    small = _times_plus(k, _LOG_TWO[1], small if correction is None else small + correction)
    return k * _LOG_TWO[0], f, small


def _log_from(x: Value, whole: Value, f: Value, small: Value) -> Value:
    """Return log(x) from its `_log_parts`, or the special value for an x that is 0, negative, infinite or NaN."""
    value = whole + (f + small)
    is_tiny = x.intrinsic("fabs") < sys.float_info.min
    special = where(is_tiny, -math.inf, where(x < 0.0, math.nan, x))
    return where((x >= sys.float_info.min) & (x < math.inf), value, special)


def log(x: Value) -> Value:
    """Return the natural logarithm of x."""
    return _log_from(x, *_log_parts(x))


def log1p(x: Value) -> Value:
    """Return log(1 + x), corrected for the rounding of 1 + x so that it is accurate for small x."""
    total = x + 1.0
    return _with_sign_of(x, _log_from(total, *_log_parts(total, (x - (total - 1.0)) / total)))


def power(x: Value, y: Value) -> Value:
    """Return x^y as exp(y log x), corrected for the rounding of the log and of the product.

    A finite negative x gives NaN unless y is a whole number.
    """
    size = x.intrinsic("fabs")
    whole, f, small = _log_parts(size)
    logarithm = _log_from(size, whole, f, small)
    exponent = y * logarithm
    lost = _times_plus(y, ((whole - logarithm) + f) + small, _times_plus(y, logarithm, exponent * -1.0))
    value = exp(exponent)
    value = where(exponent.intrinsic("fabs") < -_LOG_SMALLEST, _times_plus(value, lost, value), value)
    value = where(y.equals(0.0) | size.equals(1.0), 1.0, value)
    is_whole, is_even = y.intrinsic("floor").equals(y), (y * 0.5).intrinsic("floor").equals(y * 0.5)
    of_negative = where(
        is_whole, where(is_even, value, value * -1.0), where(size < math.inf, math.nan, value)
    )
    return where(x < 0.0, of_negative, value)


def threefry(key: Value, counter: Value) -> Value:
    """Return the Threefry-2x32 cipher of `counter` under `key`, from which JAX makes its random bits.

    The key, the counter and the result each hold two words of 32 bits, with the first in the upper half.
    """

    def words(pair: Value) -> list[Value]:
        return [(pair >> _WORD).cast("trunc", "i32"), pair.cast("trunc", "i32")]

    keys, (first, second) = words(key), words(counter)
    keys.append(keys[0] ^ keys[1] ^ _KEY_PARITY)
    first, second = first + keys[0], second + keys[1]
    for injection in range(1, _KEY_INJECTIONS + 1):
        for rotation in _ROTATIONS[(injection - 1) % 2]:
            first = first + second
            second = ((second << rotation) | (second >> (_WORD - rotation))) ^ first
        first, second = first + keys[injection % 3], second + keys[(injection + 1) % 3] + injection
    return (first.cast("zext", WHOLE) << _WORD) | second.cast("zext", WHOLE)
