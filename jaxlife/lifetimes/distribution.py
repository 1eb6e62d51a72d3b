"""`Distribution`, a family with values for all its parameters.

It is the user's view of a law: the density, tail probabilities, quantiles, moments and random draws. With plain
numbers, it computes in float64, and can warn if a typed formula or its quadrature fails at these values. With traced
values it skips those checks, so the same methods serve inside JAX code.
"""

from collections.abc import Callable, Sequence
from typing import Any, Protocol, TypeVar, cast, overload

import jax
import jax.numpy as jnp
import numpy as np
from numpy.typing import ArrayLike

from jaxlife.core.pickles import Stored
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

# A function's limit at the start of the support is read off at two times just after it: `_NEAR_ZERO` for a start at 0,
# and otherwise the start times `_JUST_AFTER`. The limit of its log is infinite unless the two values agree within
# `_SAME_LIMIT`.
_NEAR_ZERO, _JUST_AFTER = (1e-50, 1e-100), 1 + np.array([1e-13, 1e-15])
_SAME_LIMIT = 1e-9

Result = TypeVar("Result", bound=Numeric)


def _summarise(what: Static[tuple[Law, str]], arguments: tuple[Numeric, ...], params: Params) -> Array:
    """Call the function of `moments` that `what` names, as (law, name). This is a kernel."""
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
    """Give a method the overloads of `FunctionOfTime` for type checkers. Nothing changes at run time."""
    return cast(FunctionOfTime, method)


class Distribution(Stored):
    """One lifetime distribution. Make it by calling a family with the values of its parameters.

    Its functions of time take a number or an array, and return the same in double precision. Inside a JAX
    transformation, as in the function of a `Target`, they return JAX arrays and can be differentiated.

    Example:
        >>> import jaxlife as jl
        >>> life = jl.families.weibull(shape=2, scale=100)
        >>> life.sf([50, 100]).round(3).tolist(), round(life.mean(), 1)
        ([0.779, 0.368], 88.6)
    """

    def __init__(self, law: Law, params: Params, checks_cdf: bool = False) -> None:
        self.law, self._checks_cdf = law, checks_cdf
        self._params = {name: params[name] for name in law.parameters}

    @property
    def params(self) -> dict[str, float]:
        """The values of all the parameters by name, fixed ones included."""
        # Traced values are JAX arrays, but the annotation serves the usual case.
        return cast(dict[str, float], dict(self._params))

    @property
    def support(self) -> tuple[float, float]:
        """The lower and the upper end of the range of the lifetimes, at these parameter values."""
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
        """Warn if a typed formula is no distribution at these values, and return whether it warned.

        Nothing is checked if the values are traced, or if the distribution was made without `checks_cdf`.
        """
        if not self._checks_cdf or is_traced(self._params):
            return False
        if flaw := flaw_at(self.law, self._params):
            warn(flaw.description)
        return flaw is not None

    def check(self) -> None:
        """Warn as `check_formulas` does, and also if the law's quadrature is inaccurate at these values.

        That includes a typed hazard under which some units never fail, if the family was not declared defective.
        """
        if not self._checks_cdf or self.check_formulas():
            return
        if problem := unseen_survivors(self.law, self._params) or quadrature_problem(self.law, self._params):
            warn(problem)

    def _limit_at_start(self, function: str) -> float:
        """Return the limit of the named log function at the start of the support, where its formula gives NaN."""
        times = low * _JUST_AFTER if (low := self.support[0]) else np.array(_NEAR_ZERO)
        near, nearer = evaluate_on_host(self.law, function, times, self._params)
        if abs(nearer - near) < _SAME_LIMIT:
            return nearer
        return np.inf if nearer > near else -np.inf

    def _at(self, function: str, t: ArrayLike, exponentiate: bool = False) -> Numeric:
        """Return the named function of the law at t. On the host, also run the checks and mend its limits."""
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
        """Return the log of the density at t.

        Args:
            t: A time, or an array of times.

        Example:
            >>> import jaxlife as jl
            >>> round(jl.families.weibull(shape=2, scale=100).logpdf(50), 3)
            -4.855
        """
        return self._at("logpdf", t)

    @_of_time
    def pdf(self, t: ArrayLike) -> Numeric:
        """Return the density f(t).

        Args:
            t: A time, or an array of times.

        Example:
            >>> import jaxlife as jl
            >>> round(jl.families.weibull(shape=2, scale=100).pdf(50), 5)
            0.00779
        """
        return self._at("logpdf", t, exponentiate=True)

    @_of_time
    def logcdf(self, t: ArrayLike) -> Numeric:
        """Return log F(t), which stays accurate far into the lower tail.

        Args:
            t: A time, or an array of times.

        Example:
            >>> import jaxlife as jl
            >>> round(jl.families.weibull(shape=2, scale=100).logcdf(1e-200), 1)
            -930.2
        """
        return self._at("logcdf", t)

    @_of_time
    def cdf(self, t: ArrayLike) -> Numeric:
        """Return F(t), the probability of failing by t.

        Args:
            t: A time, or an array of times.

        Example:
            >>> import jaxlife as jl
            >>> round(jl.families.weibull(shape=2, scale=100).cdf(50), 3)
            0.221
        """
        return self._at("logcdf", t, exponentiate=True)

    @_of_time
    def logsf(self, t: ArrayLike) -> Numeric:
        """Return log S(t), which stays accurate far into the upper tail.

        Args:
            t: A time, or an array of times.

        Example:
            >>> import jaxlife as jl
            >>> round(jl.families.weibull(shape=2, scale=100).logsf(5000), 1)
            -2500.0
        """
        return self._at("logsf", t)

    @_of_time
    def sf(self, t: ArrayLike) -> Numeric:
        """Return the survival, or reliability, function S(t) = 1 - F(t).

        Args:
            t: A time, or an array of times.

        Example:
            >>> import jaxlife as jl
            >>> round(jl.families.weibull(shape=2, scale=100).sf(50), 3)
            0.779
        """
        return self._at("logsf", t, exponentiate=True)

    @_of_time
    def hazard(self, t: ArrayLike) -> Numeric:
        """Return the hazard, or failure rate, h(t) = f(t) / S(t).

        Args:
            t: A time, or an array of times.

        Example:
            >>> import jaxlife as jl
            >>> round(jl.families.weibull(shape=2, scale=100).hazard(50), 3)
            0.01
        """
        return self._at("loghazard", t, exponentiate=True)

    @_of_time
    def cumhazard(self, t: ArrayLike) -> Numeric:
        """Return the cumulative hazard H(t) = -log S(t).

        Args:
            t: A time, or an array of times.

        Example:
            >>> import jaxlife as jl
            >>> round(jl.families.weibull(shape=2, scale=100).cumhazard(50), 3)
            0.25
        """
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
        """Return the time by which a share u of the units has failed, or inf if a smaller share ever fails.

        Args:
            u: A probability, or an array of them.

        Example:
            >>> import jaxlife as jl
            >>> round(jl.families.weibull(shape=2, scale=100).quantile(0.1), 1)
            32.5
        """
        if not is_traced(u) and np.any((np.asarray(u) < 0) | (np.asarray(u) > 1)):
            raise ValueError("A quantile needs a probability between 0 and 1.")
        return self._at("quantile", u)

    @_of_time
    def failure_rate_average(self, t: ArrayLike) -> Numeric:
        """Return the average failure rate up to t, H(t) / t. At 0 it is its limit, h(0).

        Args:
            t: A time, or an array of times.

        Example:
            >>> import jaxlife as jl
            >>> round(jl.families.weibull(shape=2, scale=100).failure_rate_average(50), 4)
            0.005
        """
        if is_traced((t, self._params)):
            return self.cumhazard(t) / t
        t = np.asarray(t, dtype=float)
        value = self.cumhazard(t) / np.where(t == 0, 1.0, t)
        value = np.where(t == 0, self.hazard(0.0), value) if np.any(t == 0) else value
        return float(value) if t.ndim == 0 else value

    @_of_time
    def mean_residual_life(self, t: ArrayLike) -> Numeric:
        """Return the expected remaining life of a unit of age t, `E[T - t | T > t]`.

        Args:
            t: A time, or an array of times.

        Example:
            >>> import jaxlife as jl
            >>> round(jl.families.weibull(shape=2, scale=100).mean_residual_life(50), 1)
            54.6
        """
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
        """Return the result of the named function of `moments`: a float, or under tracing a JAX scalar."""
        what = Static((self.law, function))
        if is_traced((arguments, self._params)):
            return cast(float, _summarise(what, arguments, self._params))
        self.check()
        return float(in_float64(run)(_summarise, what, tuple(map(float, arguments)), self._params))

    def moment(self, r: float) -> float:
        """Return the raw moment E[T^r], or inf with a warning if it does not exist.

        Args:
            r: The order, which may be any real number.

        Example:
            >>> import jaxlife as jl
            >>> round(jl.families.weibull(shape=2, scale=100).moment(2), 1)
            10000.0
        """
        return self._warn_if_infinite(self._summary("moment", r), f"moment of order {r}")

    def mean(self) -> float:
        """Return the mean lifetime, or inf with a warning if it does not exist.

        Example:
            >>> import jaxlife as jl
            >>> round(jl.families.weibull(shape=2, scale=100).mean(), 1)
            88.6
        """
        return self._warn_if_infinite(self._summary("moment", 1.0), "mean")

    def var(self) -> float:
        """Return the variance, or inf with a warning if it does not exist.

        Example:
            >>> import jaxlife as jl
            >>> round(jl.families.weibull(shape=2, scale=100).var(), 1)
            2146.0
        """
        return self._warn_if_infinite(self._summary("variance"), "variance")

    def median(self) -> float:
        """Return the time by which half of the units have failed.

        Example:
            >>> import jaxlife as jl
            >>> round(jl.families.weibull(shape=2, scale=100).median(), 1)
            83.3
        """
        return self.quantile(0.5)

    def mode(self) -> float:
        """Return the time at which the density is highest, which may be an end of the support.

        Example:
            >>> import jaxlife as jl
            >>> round(jl.families.weibull(shape=2, scale=100).mode(), 1)
            70.7
        """
        return self._summary("mode")

    def sample(self, n: int, *, seed: int = 0) -> HostArray:
        """Return an array of independent random lifetimes. A unit that never fails gets inf.

        Args:
            n: The number of lifetimes.
            seed: The seed of the random numbers.

        Example:
            >>> import jaxlife as jl
            >>> jl.families.weibull(shape=2, scale=100).sample(3, seed=1).round(1).tolist()
            [84.7, 173.4, 39.5]
        """
        uniform = np.random.default_rng(seed).uniform(LEAST_UNIFORM, 1.0, check_count("n", n, 0))
        return self.quantile(uniform)

    def to_numpyro(self) -> Any:
        """Return this distribution as a NumPyro distribution, for use in your own models.

        It computes in single precision unless you have enabled `jax_enable_x64`.

        Example:
            >>> import jaxlife as jl
            >>> round(float(jl.families.weibull(shape=2, scale=100).to_numpyro().log_prob(50.0)), 3)
            -4.855
        """
        from jaxlife.lifetimes.numpyro_bridge import Lifetime

        return Lifetime(self.law, self._params)
