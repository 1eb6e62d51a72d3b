"""Capture the formulas that a user typed, as they are when the family is made.

Each is traced at once, so a later change to a variable that it reads cannot change a law that is in use. A digest of
the traces identifies the law, so the same formulas typed again share its programs.
"""

import uuid
from collections.abc import Callable, Mapping
from typing import Any

import jax.numpy as jnp

from jaxlife.lifetimes.law.support import Ends, Formula
from jaxlife.numerics.arrays import Array, Numeric, Params, in_float64
from jaxlife.numerics.jaxpr.fingerprint import Watch, fingerprint
from jaxlife.numerics.jaxpr.flatten import recorded
from jaxlife.numerics.jaxpr.scalar_formulas import TracedOnce

UserFormula = Callable[..., Numeric]
_LOGS = {"pdf": "logpdf", "sf": "logsf"}


def _by_name(formula: UserFormula, takes_log: bool) -> Formula:
    def call(t: Array, params: Params) -> Array:
        value = jnp.asarray(formula(t, **params), dtype=float)
        return jnp.log(value) if takes_log else value

    return call


def as_given(formulas: Mapping[str, UserFormula]) -> dict[str, TracedOnce]:
    """Return the formulas as functions of a time and a dict of parameters. A pdf or an sf becomes its log."""
    return {
        _LOGS.get(kind, kind): TracedOnce(_by_name(formula, kind in _LOGS), is_users=True)
        for kind, formula in formulas.items()
    }


@in_float64
def identified(
    given: Mapping[str, TracedOnce],
    formulas: Mapping[str, UserFormula],
    parameters: tuple[str, ...],
    ends: Ends | None,
    start: Callable[[Array, Array], Params] | None,
    settings: object,
) -> tuple[str, Watch]:
    """Trace the `given` formulas, and return the law's token with a watch on the user's code.

    The token is a digest of the traces and of the family's other `settings`. If the traces do not show all that the
    formulas do, as with a user's own derivative rule, it is a random one, which no other law shares.
    """
    ones = dict.fromkeys(parameters, 1.0)

    def programs(given: Mapping[str, TracedOnce]) -> list[Any]:
        found: list[Any] = [(kind, formula.program(1.0, ones)) for kind, formula in given.items()]
        if any(program is None for _, program in found):
            raise ValueError("A formula is not a function of its arguments alone, or gives several numbers.")
        if ends is not None:
            found += recorded(ends.at, ones), ends.moves, ends.names
        return found if start is None else [*found, recorded(start, 1.0, 1.0)]

    try:
        digest, is_complete = fingerprint(programs(given))
    except Exception:  # the user's code, whose faults are explained when the family is first used
        digest, is_complete = "no program", False
    watch = Watch()
    watch.add("formulas", lambda: programs(as_given(formulas)), digest)
    return fingerprint(digest, parameters, settings)[0] if is_complete else uuid.uuid4().hex, watch
