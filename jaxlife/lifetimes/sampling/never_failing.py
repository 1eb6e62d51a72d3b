"""End a simulated life test that waits for units which never fail.

Under a defective law some lifetimes are infinite, so a complete or Type-II test may never end. Such units are
right-censored at a time by which all the others have failed. Their likelihood is S(inf) either way.
"""

import numpy as np

from jaxlife.core.status import warn
from jaxlife.lifetimes.law.evaluate import evaluate_on_host, never_failing_at
from jaxlife.lifetimes.law.law import Law
from jaxlife.lifetimes.likelihood.blocks import Block, Rows
from jaxlife.numerics.arrays import Params

_LEFT_TO_FAIL = 1e-10  # the wait ends when only this share of the units that ever fail has yet to


def end_of_failures(law: Law, params: Params) -> float | None:
    """Return a time by which practically all the units that ever fail have failed, or None if every unit fails.

    A parameter may have a value for each unit.
    """
    never = never_failing_at(law, params)
    if not np.any(never > 0):
        return None
    return float(np.max(evaluate_on_host(law, "quantile", (1 - never) * (1 - _LEFT_TO_FAIL), params)))


def given_up_at(end: float | None, rows: Rows) -> Rows:
    """Return the rows with every infinite lifetime right-censored at `end`, which comes from `end_of_failures`."""
    if end is None or rows.exact is None:
        return rows
    exact, never_fails = rows.exact, rows.exact.time == np.inf
    waiting = exact.weight * never_fails
    right = rows.right or Block(np.full_like(exact.time, end), 0 * waiting)
    time = np.where(right.time == np.inf, end, right.time)
    if time.shape == waiting.shape:  # the right-censored block has a row for each unit, or each failure
        time = np.where(waiting > 0, end, time)
    else:  # it has one row, for the end of the test
        waiting = waiting.sum(axis=-1, keepdims=True) * (np.arange(time.shape[-1]) == 0)
    failures = Block(np.where(never_fails, end, exact.time), exact.weight * ~never_fails)
    return Rows(failures, Block(time, right.weight + waiting), rows.left, rows.interval)


def warn_of_waiting(end: float | None, rows: Rows, scheme: object) -> None:
    """Warn if `given_up_at` has censored any unit of these rows at `end`."""
    if (
        end is not None
        and rows.right is not None
        and np.any((rows.right.time == end) & (rows.right.weight > 0))
    ):
        warn(
            f"Some units never fail, and {scheme!r} waits for them. They are censored at {end:.4g}, when all others "
            "have failed, but a real test would never end. Use a scheme that ends at a time, such as TypeI."
        )
