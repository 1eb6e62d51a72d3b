"""The fast path of a family that a user typed.

It takes the formulas at face value, in the logs that an expert would have typed. The exact path integrates the
density wherever 1 - F has lost its digits. The fast path does not, and instead gives a bound on that loss.
"""

from collections.abc import Mapping
from typing import Any

import jax.numpy as jnp

from jaxlife.lifetimes.law.derive import derive
from jaxlife.lifetimes.law.law import FUNCTIONS, INTEGRAL_COST, INVERSES, FastFormulas
from jaxlife.lifetimes.law.rewriting import Rewriter
from jaxlife.lifetimes.law.support import Ends, confined
from jaxlife.numerics.arrays import Array, Params
from jaxlife.numerics.jaxpr.scalar_formulas import TracedOnce, traced_once
from jaxlife.numerics.special.logspace import cloglog_of_log_p, p_of_log_q, scaled_log

_CDF_ROUNDING = 1e-14  # what a typed cdf near 1 may be off by: some dozens of roundings


def fast_formulas_of(
    typed: Mapping[str, TracedOnce], rewriter: Rewriter, ends: Ends | None
) -> FastFormulas | None:
    """Return the fast path of a family from its formulas as they were typed, or None if it can have none.

    A density or a hazard given alone has none if its support moves, since rows then cannot share one integral.
    """
    support = rewriter.support
    given = {
        kind: rewriter.for_fast_path(kind, formula) for kind, formula in typed.items() if kind not in INVERSES
    }
    derived = derive(given, ends or support)
    functions = {name: derived[name] for name in FUNCTIONS}
    if not derived["is_integrated"]:
        if "logcumhazard" in given:  # log H reaches further into the lower tail than a cdf can
            return FastFormulas(**functions)
        return FastFormulas(
            **functions, cdf=traced_once(lambda t, params: p_of_log_q(functions["logsf"](t, params)))
        )
    if "cdf" not in given:
        if ends is not None:
            return None
        rate = "loghazard" if "hazard" in given else "logpdf"
        return FastFormulas(
            **functions, density_needs_tail="logpdf" not in given, rate=rate, tail_cost=INTEGRAL_COST
        )

    logsf = rewriter.logsf_of(typed["cdf"])
    logpdf = functions["logpdf"]

    def logcumhazard(t: Array, params: Params) -> Array:
        return cloglog_of_log_p(scaled_log(given["cdf"](t, params)))

    def loghazard(t: Array, params: Params) -> Array:
        return logpdf(t, params) - logsf(t, params)

    def error(t: Array, params: Params) -> Array:
        return _CDF_ROUNDING * jnp.exp(-logsf(t, params))

    formulas = dict(zip(FUNCTIONS, (logpdf, logsf, logcumhazard, loghazard), strict=True))
    formulas |= {"error": error, "cdf": given["cdf"]}
    traced: dict[str, Any] = {
        name: traced_once(confined(name, f, ends or support)) for name, f in formulas.items()
    }
    return FastFormulas(**traced)
