"""Life tests that wait for units which never fail."""

import numpy as np

from jaxlife.core.status import warn
from jaxlife.lifetimes.law.evaluate import evaluate_on_host, never_failing_at
from jaxlife.lifetimes.law.law import Law
from jaxlife.lifetimes.likelihood.blocks import Block, Rows
from jaxlife.numerics.arrays import Params

_LEFT_TO_FAIL = 1e-10  # of the units that ever do, when the wait is given up


def end_of_failures(law: Law, params: Params) -> float | None:
    """A time by which all units that ever fail have, if some never do. A parameter may have a value for each unit."""
    never = never_failing_at(law, params)
    if not np.any(never > 0):
        return None
    return float(np.max(evaluate_on_host(law, "quantile", (1 - never) * (1 - _LEFT_TO_FAIL), params)))


def given_up_at(end: float | None, rows: Rows) -> Rows:
    """With the units that would be waited for without end censored then. Their likelihood is S(inf) either way."""
    if end is None or rows.exact is None:
        return rows
    exact, never_fails = rows.exact, rows.exact.time == np.inf
    waiting = exact.weight * never_fails
    right = rows.right or Block(np.full_like(exact.time, end), 0 * waiting)
    time = np.where(right.time == np.inf, end, right.time)
    if time.shape == waiting.shape:  # a row for each unit, or for each failure
        time = np.where(waiting > 0, end, time)
    else:  # one for the end of the test
        waiting = waiting.sum(axis=-1, keepdims=True) * (np.arange(time.shape[-1]) == 0)
    failures = Block(np.where(never_fails, end, exact.time), exact.weight * ~never_fails)
    return Rows(failures, Block(time, right.weight + waiting), rows.left, rows.interval)


def warn_of_waiting(end: float | None, rows: Rows, scheme: object) -> None:
    if (
        end is not None
        and rows.right is not None
        and np.any((rows.right.time == end) & (rows.right.weight > 0))
    ):
        warn(
            f"Some units never fail, and {scheme!r} waits for them. They are censored at {end:.4g}, when all others "
            "have failed, but a real test would never end. Use a scheme that ends at a time, such as TypeI."
        )
