"""Numbers with no more digits than their uncertainty supports."""

import math

MISSING = "\u2013"
_PLAIN = (1e-6, 1e9)  # outside this range a number is written with an exponent
_MOST_DIGITS = 12
_LOPSIDED = 10  # an end that is this many times farther than the other is rounded by itself
_LEAST_P = 0.001


def _place(size: float) -> int:
    """The power of ten of its second digit."""
    return math.floor(math.log10(float(f"{size:.1e}"))) - 1


def rounded(value: float, uncertainty: float = math.nan) -> str:
    """To the second digit of `uncertainty`, but with at least two of its own; without one, to three."""
    if not math.isfinite(value):
        return MISSING if math.isnan(value) else "\u2212" * (value < 0) + "\u221e"
    if value == 0:
        return "0"
    own = _place(abs(value))
    place = max(min(_place(uncertainty), own), own - _MOST_DIGITS) if 0 < uncertainty < math.inf else own - 1
    if _PLAIN[0] <= abs(value) < _PLAIN[1]:
        text = f"{round(value, -place):,.{max(-place, 0)}f}"
    else:
        text = f"{value:.{own + 1 - place}e}".replace("e+", "e").replace("e0", "e").replace("e-0", "e-")
    return text.replace("-", "\u2212")


def roughly(value: float) -> str:
    """To two digits."""
    return rounded(value, abs(value))


def with_interval(estimate: float, low: float, high: float) -> tuple[str, str, str]:
    """The interval's width sets the digits, as it would be if both ends were as near as the nearer."""
    reaches = [2 * abs(end - estimate) for end in (low, high)]
    near = min((reach for reach in reaches if reach > 0), default=math.nan)
    low_text, high_text = (
        rounded(end, reach if reach > _LOPSIDED * near else near)
        for end, reach in zip((low, high), reaches, strict=True)
    )
    return rounded(estimate, near), low_text, high_text


def fixed(value: float, decimals: int) -> str:
    return f"{value:,.{decimals}f}".replace("-", "\u2212") if math.isfinite(value) else rounded(value)


def p_value(value: float) -> str:
    return f"< {_LEAST_P}" if value < _LEAST_P else roughly(value)
