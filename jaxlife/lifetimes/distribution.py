"""One distribution: a family with values for all its parameters."""

from collections.abc import Callable, Sequence
from typing import Any, Protocol, TypeVar, cast, overload

import jax
import jax.numpy as jnp
import numpy as np
from numpy.typing import ArrayLike

from jaxlife.core.status import check_count, warn
from jaxlife.lifetimes.law import moments
from jaxlife.lifetimes.law.evaluate import (
    LEAST_UNIFORM,
    evaluate_any,
    evaluate_on_host,
    never_failing_at,
    support_at,
)
from jaxlife.lifetimes.law.law import Law
from jaxlife.lifetimes.validation.at_given_values import flaw_at, quadrature_problem, unseen_survivors
from jaxlife.numerics.arrays import Array, HostArray, Numeric, Params, in_float64, is_traced
from jaxlife.numerics.runtime.batching import Static, run

# A limit at the start of the support is read off at two times just after it, which are relative to a start above 0.
# It is infinite unless the logs there agree to rounding.
_NEAR_ZERO, _JUST_AFTER = (1e-50, 1e-100), 1 + np.array([1e-13, 1e-15])
_SAME_LIMIT = 1e-9

Result = TypeVar("Result", bound=Numeric)


def _summarise(what: Static[tuple[Law, str]], arguments: tuple[Numeric, ...], params: Params) -> Array:
    law, function = what.value
    arrays = {name: jnp.asarray(value, float) for name, value in params.items()}
    return getattr(moments, function)(law, *arguments, arrays)


class FunctionOfTime(Protocol):
    """A method that gives a float for a number, and an array for a list or an array."""

    @overload
    def __call__(self, t: float) -> float: ...
    @overload
    def __call__(self, t: HostArray | Sequence[Any]) -> HostArray: ...
    @overload
    def __call__(self, t: jax.Array) -> Array: ...
    @overload
    def __call__(self, t: ArrayLike) -> Any: ...


def _of_time(method: Callable[["Distribution", ArrayLike], Numeric]) -> FunctionOfTime:
    """Gives a method those overloads for type checkers, and changes nothing else."""
    return cast(FunctionOfTime, method)


class Distribution:
    """A lifetime distribution, as made by calling a family with its parameter values.

    The functions of time take numbers or arrays and return the same, in float64. With traced
    values, as in a target function, they return JAX arrays and can be differentiated.
    """

    def __init__(self, law: Law, params: Params, checks_cdf: bool = False) -> None:
        self.law, self._checks_cdf = law, checks_cdf
        self._params = {name: params[name] for name in law.parameters}

    @property
    def params(self) -> dict[str, float]:
        """All the parameters, fixed ones included."""
        return cast(dict[str, float], dict(self._params))  # unless they are traced

    @property
    def support(self) -> tuple[float, float]:
        if self.law.ends is not None and is_traced(self._params):
            return cast(tuple[float, float], self.law.ends.at(self._params))
        return support_at(self.law, self._params)

    def __repr__(self) -> str:
        return f"{self.law.name}({', '.join(f'{name}={value:.10g}' for name, value in self._params.items())})"

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Distribution) and (self.law, self._params) == (other.law, other.params)

    def __hash__(self) -> int:
        return hash((self.law, *self._params.values()))

    def check_formulas(self) -> bool:
        """Warn, and say so, if a typed formula is no distribution at these values."""
        if not self._checks_cdf or is_traced(self._params):
            return False
        if flaw := flaw_at(self.law, self._params):
            warn(flaw.description)
        return flaw is not None

    def check(self) -> None:
        """Also warn if results at these values rest on a quadrature that fails."""
        if not self._checks_cdf or self.check_formulas():
            return
        if problem := unseen_survivors(self.law, self._params) or quadrature_problem(self.law, self._params):
            warn(problem)

    def _limit_at_start(self, function: str) -> float:
        times = low * _JUST_AFTER if (low := self.support[0]) else np.array(_NEAR_ZERO)
        near, nearer = evaluate_on_host(self.law, function, times, self._params)
        if abs(nearer - near) < _SAME_LIMIT:
            return nearer
        return np.inf if nearer > near else -np.inf

    def _at(self, function: str, t: ArrayLike, exponentiate: bool = False) -> Numeric:
        if is_traced((t, self._params)):
            traced = evaluate_any(Static((self.law, function)), jnp.asarray(t, dtype=float), self._params)
            return jnp.exp(traced) if exponentiate else traced
        if function != "logpdf" or "logpdf" not in self.law.given:
            self.check()
        else:
            self.check_formulas()
        t = np.asarray(t, dtype=float)
        value = evaluate_on_host(self.law, function, t, self._params)
        if np.isnan(value).any() and np.any(edge := np.isnan(value) & (t == self.support[0])):
            value[edge] = self._limit_at_start(function)  # 0 * log(0) in a formula
        if function in ("logsf", "logcdf") and self.law.stated_cdf is not None and np.any(t == np.inf):
            never = never_failing_at(self.law, self._params)
            with np.errstate(divide="ignore"):
                value[t == np.inf] = np.log(never) if function == "logsf" else np.log1p(-never)
        with np.errstate(over="ignore"):
            value = np.exp(value) if exponentiate else value
        return float(value) if t.ndim == 0 else value

    @_of_time
    def logpdf(self, t: ArrayLike) -> Numeric:
        return self._at("logpdf", t)

    @_of_time
    def pdf(self, t: ArrayLike) -> Numeric:
        return self._at("logpdf", t, exponentiate=True)

    @_of_time
    def logcdf(self, t: ArrayLike) -> Numeric:
        return self._at("logcdf", t)

    @_of_time
    def cdf(self, t: ArrayLike) -> Numeric:
        return self._at("logcdf", t, exponentiate=True)

    @_of_time
    def logsf(self, t: ArrayLike) -> Numeric:
        return self._at("logsf", t)

    @_of_time
    def sf(self, t: ArrayLike) -> Numeric:
        """The survival, or reliability, function."""
        return self._at("logsf", t, exponentiate=True)

    @_of_time
    def hazard(self, t: ArrayLike) -> Numeric:
        return self._at("loghazard", t, exponentiate=True)

    @_of_time
    def cumhazard(self, t: ArrayLike) -> Numeric:
        return 0.0 - self.logsf(t)

    @overload
    def quantile(self, u: float) -> float: ...
    @overload
    def quantile(self, u: HostArray | Sequence[Any]) -> HostArray: ...
    @overload
    def quantile(self, u: jax.Array) -> Array: ...
    @overload
    def quantile(self, u: ArrayLike) -> Any: ...
    def quantile(self, u: ArrayLike) -> Numeric:
        """The time by which a share u has failed."""
        if not is_traced(u) and np.any((np.asarray(u) < 0) | (np.asarray(u) > 1)):
            raise ValueError("A quantile needs a probability between 0 and 1.")
        return self._at("quantile", u)

    @_of_time
    def failure_rate_average(self, t: ArrayLike) -> Numeric:
        """H(t) / t, and its limit h(0) at 0."""
        if is_traced((t, self._params)):
            return self.cumhazard(t) / t
        t = np.asarray(t, dtype=float)
        value = self.cumhazard(t) / np.where(t == 0, 1.0, t)
        value = np.where(t == 0, self.hazard(0.0), value) if np.any(t == 0) else value
        return float(value) if t.ndim == 0 else value

    @_of_time
    def mean_residual_life(self, t: ArrayLike) -> Numeric:
        """E[T - t | T > t]."""
        return self._warn_if_infinite(self._at("mean_residual_life", t), "mean residual life")

    def _warn_if_infinite(self, value: Result, what: str) -> Result:
        if not is_traced(value) and np.any(value == np.inf):
            never = never_failing_at(self.law, self._params)
            cause = (
                f"a share of {never:.4g} of its units never fail" if never > 0 else "its integral diverges"
            )
            warn(f"The {what} of {self!r} does not exist: {cause}.")
        return value

    def _summary(self, function: str, *arguments: float) -> float:
        """Under tracing, a JAX scalar takes the place of the float."""
        what = Static((self.law, function))
        if is_traced((arguments, self._params)):
            return cast(float, _summarise(what, arguments, self._params))
        self.check()
        return float(in_float64(run)(_summarise, what, tuple(map(float, arguments)), self._params))

    def moment(self, r: float) -> float:
        """E[T^r] for any real r; inf with a warning if it does not exist."""
        return self._warn_if_infinite(self._summary("moment", r), f"moment of order {r}")

    def mean(self) -> float:
        return self._warn_if_infinite(self._summary("moment", 1.0), "mean")

    def var(self) -> float:
        return self._warn_if_infinite(self._summary("variance"), "variance")

    def median(self) -> float:
        return self.quantile(0.5)

    def mode(self) -> float:
        return self._summary("mode")

    def sample(self, n: int, *, seed: int = 0) -> HostArray:
        """n independent lifetimes. That of a unit that never fails is inf."""
        uniform = np.random.default_rng(seed).uniform(LEAST_UNIFORM, 1.0, check_count("n", n, 0))
        return self.quantile(uniform)

    def to_numpyro(self) -> Any:
        """A NumPyro distribution for use in your own models. It follows the caller's precision."""
        from jaxlife.lifetimes.numpyro_bridge import Lifetime

        return Lifetime(self.law, self._params)
