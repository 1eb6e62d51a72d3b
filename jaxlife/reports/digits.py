"""Write the report's numbers with no more digits than their uncertainty supports.

An estimate is rounded at the second significant digit of its interval's width, so that 1234.567 with an interval of
width 250 is shown as 1,230. Each function returns text, with a true minus sign, and a dash for NaN.
"""

import math
from collections.abc import Callable
from fractions import Fraction
from typing import Any

MISSING = "\u2013"
_PLAIN = (1e-6, 1e9)  # outside this range a number is written with an exponent
_MOST_DIGITS = 12
# An end of an interval that is this many times farther from the estimate than the other is rounded more coarsely.
_LOPSIDED = 10
_LEAST_P = 0.001


def _place(size: float) -> int:
    """Return the power of ten of the second significant digit of a positive number."""
    return math.floor(math.log10(float(f"{size:.1e}"))) - 1


def rounded(value: float, uncertainty: float = math.nan, rounding: Callable[[Any], int] = round) -> str:
    """Return the value rounded at the second significant digit of `uncertainty`.

    It keeps at least two significant digits of its own. Without an uncertainty it keeps three. `rounding` may be
    `math.floor` or `math.ceil`, for a bound that must not be overstated.
    """
    if not math.isfinite(value):
        return MISSING if math.isnan(value) else "\u2212" * (value < 0) + "\u221e"
    if value == 0:
        return "0"
    own = _place(abs(value))
    place = max(min(_place(uncertainty), own), own - _MOST_DIGITS) if 0 < uncertainty < math.inf else own - 1
    if rounding is not round:
        step = Fraction(10) ** place
        value = float(rounding(Fraction(f"{value:.{_MOST_DIGITS + 2}g}") / step) * step)
    if _PLAIN[0] <= abs(value) < _PLAIN[1]:
        text = f"{round(value, -place):,.{max(-place, 0)}f}"
    else:
        text = f"{value:.{own + 1 - place}e}".replace("e+", "e").replace("e0", "e").replace("e-0", "e-")
    return text.replace("-", "\u2212")


def roughly(value: float) -> str:
    """Return the value rounded to two significant digits."""
    return rounded(value, abs(value))


def with_interval(estimate: float, low: float, high: float) -> tuple[str, str, str]:
    """Return an estimate and the two ends of its interval, rounded alike.

    The uncertainty that sets the digits is twice the distance to the nearer end, which is the width of a symmetric
    interval. An end that is much farther away is rounded by its own distance.
    """
    reaches = [2 * abs(end - estimate) for end in (low, high)]
    near = min((reach for reach in reaches if reach > 0), default=math.nan)
    low_text, high_text = (
        rounded(end, reach if reach > _LOPSIDED * near else near)
        for end, reach in zip((low, high), reaches, strict=True)
    )
    return rounded(estimate, near), low_text, high_text


def fixed(value: float, decimals: int) -> str:
    """Return the value with this many decimal places."""
    return f"{value:,.{decimals}f}".replace("-", "\u2212") if math.isfinite(value) else rounded(value)


def p_value(value: float) -> str:
    """Return a p-value to two significant digits, or as "< 0.001"."""
    return f"< {_LEAST_P}" if value < _LEAST_P else roughly(value)


def significant(value: float, count: int) -> str:
    """Return the value to this many significant digits, without trailing zeros."""
    return f"{float(f'{value:.{count}g}'):g}".replace("-", "\u2212")
