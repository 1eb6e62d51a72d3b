"""The quick formulas of a family that a user typed."""

from collections.abc import Mapping

import jax.numpy as jnp

from jaxlife.lifetimes.law.law import FUNCTIONS, INTEGRAL_COST, INVERSES, Quick, derive
from jaxlife.lifetimes.law.support import Ends, Formula, confined
from jaxlife.numerics.arrays import Array, Params
from jaxlife.numerics.jaxpr.log1p_rewrite import keeping_digits
from jaxlife.numerics.jaxpr.log_rewrite import in_logs
from jaxlife.numerics.jaxpr.scalar_formulas import traced_once
from jaxlife.numerics.special.logspace import cloglog_of_log_p, p_of_log_q, scaled_log
from jaxlife.numerics.transforms import Bounds

_CDF_ROUNDING = 1e-14  # what a typed cdf near 1 may be off by: some dozens of roundings


def quick_of(
    typed: Mapping[str, Formula], support: Bounds, bounds: Mapping[str, Bounds], ends: Ends | None
) -> Quick | None:
    """From the formulas just as they were typed. Rows cannot share an integral from an end that moves."""

    def rewritten(formula: Formula) -> Formula:
        return traced_once(
            lambda t, params: keeping_digits(in_logs(formula, support, dict(bounds)), t, params)
        )

    given = {kind: rewritten(formula) for kind, formula in typed.items() if kind not in INVERSES}
    derived = derive(given, ends or support)
    functions = {name: derived[name] for name in FUNCTIONS}
    if not derived["is_integrated"]:
        if "logcumhazard" in given:  # which reaches further into the lower tail than a cdf can
            return Quick(**functions)
        return Quick(
            **functions, cdf=traced_once(lambda t, params: p_of_log_q(functions["logsf"](t, params)))
        )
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

    formulas = dict(zip(FUNCTIONS, (logpdf, logsf, logcumhazard, loghazard), strict=True))
    formulas |= {"error": error, "cdf": given["cdf"]}
    return Quick(**{name: traced_once(confined(name, f, ends or support)) for name, f in formulas.items()})  # type: ignore[arg-type]
