"""The size of a test that demonstrates a reliability."""

import math

from jaxlife.core.status import check_count

_LEAST_CHANCE, _ROUNDING = 1e-15, 1e-13


def demonstration(
    reliability: float,
    confidence: float,
    failures: int = 0,
    *,
    shape: float | None = None,
    life: float | None = None,
    duration: float | None = None,
) -> int:
    """Return the smallest number of units with which a test can demonstrate a reliability.

    If the true reliability were lower, the chance of passing the test would be below 1 - `confidence`. No family is
    assumed if each unit is tested for the whole life in question.

    Args:
        reliability: The probability of surviving that is to be demonstrated.
        confidence: The confidence level, such as 0.9.
        failures: The test is passed if at most this many units fail.
        shape, life, duration: Give all three to test each unit for `duration`, and show the reliability at `life`. The
            lifetimes are then assumed to be Weibull with this known shape.

    Example:
        >>> import jaxlife as jl
        >>> jl.demonstration(0.9, 0.9), jl.demonstration(0.9, 0.9, shape=2, life=1000, duration=2000)
        (22, 6)
    """
    from scipy.special import betainc

    for name, value in {"reliability": reliability, "confidence": confidence}.items():
        if not 0 < value < 1:
            raise ValueError(f"{name} must lie between 0 and 1, such as 0.9, not {value!r}.")
    failures, cumhazard = check_count("failures", failures, 0), -math.log(reliability)
    if given := [value for value in (shape, life, duration) if value is not None]:
        if (
            shape is None
            or life is None
            or duration is None
            or not all(0 < value < math.inf for value in given)
        ):
            raise ValueError(
                "Give shape, life and duration together, each a positive number, or none of them."
            )
        cumhazard *= (duration / life) ** shape
    if cumhazard < _LEAST_CHANCE:
        raise ValueError(
            "The test is so short, or the reliability so high, that no number of units could show it."
        )

    def is_enough(units: int) -> bool:
        # The chance of more failures than are allowed, up to rounding.
        return betainc(failures + 1, units - failures, -math.expm1(-cumhazard)) >= confidence * (
            1 - _ROUNDING
        )

    few, enough = failures, failures + 1
    while not is_enough(enough):
        few, enough = enough, 2 * enough
    while enough - few > 1:
        middle = (few + enough) // 2
        few, enough = (few, middle) if is_enough(middle) else (middle, enough)
    return enough
