"""The quick formulas of a family that a user typed."""

import functools
from collections.abc import Mapping

import jax.numpy as jnp
import numpy as np

from jaxlife.lifetimes.law import FUNCTIONS, INTEGRAL_COST, INVERSES, Formula, Quick, derive
from jaxlife.lifetimes.supports import Ends, confined
from jaxlife.numerics.arrays import Array, Params
from jaxlife.numerics.coordinates import Bounds
from jaxlife.numerics.logspace import cloglog_of_log_p, scaled_log
from jaxlife.numerics.near_one import keeping_digits
from jaxlife.numerics.products import in_logs
from jaxlife.numerics.programs import Program, traced

_CDF_ROUNDING = 1e-14  # what a typed cdf near 1 may be off by: some dozens of roundings
_KEPT_PROGRAMS = 256  # a bound on memory where families are made in a loop


@functools.lru_cache(maxsize=_KEPT_PROGRAMS)
def _program(formula: Formula, support: Bounds, bounds: tuple[tuple[str, Bounds], ...]) -> Program:
    """Rewriting takes longer than tracing, and every kernel needs the result."""
    rewritten, number = in_logs(formula, support, dict(bounds)), np.float64(1.0)
    return traced(
        lambda t, params: keeping_digits(rewritten, t, params), number, {name: number for name, _ in bounds}
    )


def quick_of(
    typed: Mapping[str, Formula], support: Bounds, bounds: Mapping[str, Bounds], ends: Ends | None
) -> Quick | None:
    """From the formulas just as they were typed. Rows cannot share an integral from an end that moves."""

    def rewritten(formula: Formula) -> Formula:
        def call(t: Array, params: Params) -> Array:
            program = _program(formula, support, tuple(bounds.items()))
            return program(t, {name: params[name] for name in bounds})

        return call

    given = {kind: rewritten(formula) for kind, formula in typed.items() if kind not in INVERSES}
    derived = derive(given, ends or support)
    functions = {name: derived[name] for name in FUNCTIONS}
    if not derived["is_integrated"]:
        return Quick(**functions)
    if "cdf" not in given:
        if ends is not None:
            return None
        rate = "loghazard" if "hazard" in given else "logpdf"
        return Quick(
            **functions, density_needs_tail="logpdf" not in given, rate=rate, tail_cost=INTEGRAL_COST
        )

    logsf = rewritten(lambda t, params: jnp.log(1 - typed["cdf"](t, params)))
    logpdf = functions["logpdf"]

    def logcumhazard(t: Array, params: Params) -> Array:
        return cloglog_of_log_p(scaled_log(given["cdf"](t, params)))

    def loghazard(t: Array, params: Params) -> Array:
        return logpdf(t, params) - logsf(t, params)

    def error(t: Array, params: Params) -> Array:
        return _CDF_ROUNDING * jnp.exp(-logsf(t, params))

    formulas = zip((*FUNCTIONS, "error"), (logpdf, logsf, logcumhazard, loghazard, error), strict=True)
    return Quick(*(confined(name, formula, ends or support) for name, formula in formulas))  # type: ignore[arg-type]
