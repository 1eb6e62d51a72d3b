"""Targets that are functions of a lifetime distribution: survival, hazard, density, quantiles and the mean.

A target is a quantity to estimate, and any method can give it an estimate and an interval. A model may have many
distributions, so each of these takes `at=`, a dict of covariates in a regression, and `of=`, the name of a sample or a
cause.
"""

import math
import numbers
import re
from typing import TYPE_CHECKING, Any, ClassVar

import jax
import jax.numpy as jnp
import numpy as np

from jaxlife.core.model import BaseModel
from jaxlife.core.status import DataError, listing, unknown, warn
from jaxlife.core.targets import Quantity
from jaxlife.lifetimes.covariates_causes import label_of
from jaxlife.lifetimes.data import column_of
from jaxlife.lifetimes.frames import as_pandas
from jaxlife.lifetimes.law import moments
from jaxlife.lifetimes.law.evaluate import evaluate
from jaxlife.lifetimes.law.law import Law, over
from jaxlife.lifetimes.model.lifetime_model import LifetimeModel, member_of, with_lifetimes
from jaxlife.numerics.arrays import Array, Params
from jaxlife.numerics.transforms import UNIT, Bounds

if TYPE_CHECKING:
    import pandas as pd

# The largest relative error of a target on the fast path. Beyond it the value is NaN, and the exact path takes over.
_LARGEST_ERROR = 1e-8


def as_condition(at: Any) -> dict[str, Any]:
    """Return `at=` as a dict with one value of each covariate. It may be a dict, a Series or a DataFrame of one row."""
    if hasattr(at, "columns") and len(at) == 1:
        frame: Any = as_pandas(at)
        at = {name: frame[name].iloc[0] for name in frame.columns}
    if not hasattr(at, "items") or any(np.ndim(value) for _, value in at.items()):
        raise ValueError(f'at= takes one value of each covariate, as in {{"volts": 20}}, not {at!r:.60}.')
    return {str(name): value for name, value in at.items()}


def describe_condition(at: dict[str, Any]) -> str:
    """Return the values of the covariates as text for a label, such as "volts=20, line=A"."""
    return ", ".join(
        f"{name}={value:.12g}"
        if isinstance(value, numbers.Real) and not isinstance(value, bool)
        else f"{name}={value}"
        for name, value in at.items()
    )


def _time_or_column(t: Any, what: str) -> float | str:
    """Return a time as a float, or the name of a column of times as it is. `what` starts the error for any other."""
    if not isinstance(t, str):
        if isinstance(t, Quantity) or np.ndim(t) or not 0 <= float(t) < math.inf:
            raise ValueError(f"{what} needs one finite time that is not negative, not {t!r}.")
        return float(t)
    return _time_or_column(float(t), what) if re.fullmatch(r"[-+]?[\d.]+(e[-+]?\d+)?", t.strip()) else t


def written(t: float | str) -> str:
    """Return a number, or the name of a column, as it stands in a label."""
    return t if isinstance(t, str) else f"{t:.12g}"


class OfDistribution(Quantity):
    """The base of the targets that concern one of a model's lifetime distributions, chosen by `at=` and `of=`.

    `checked_for` turns that choice into the model's own selection, which kernels take as an input.
    """

    _at: dict[str, Any] | None = None
    _of: str | None = None
    _given: Any = None  # the age that the unit is known to have reached, for the targets that take one
    _LEAVES: ClassVar[tuple[str, ...]] = ("_number", "_given", "_selection")

    def __init__(self, *, at: Any = None, of: Any = None) -> None:
        self._at, self._of = None if at is None else as_condition(at), None if of is None else label_of(of)

    @property
    def _where(self) -> str:
        """The end of the label that says which distribution is meant, such as " of wear at volts=20"."""
        return (f" of {self._of}" if self._of else "") + (
            f" at {describe_condition(self._at)}" if self._at else ""
        )

    @property
    def _condition(self) -> str:
        return "" if self._given is None else f" | T > {written(self._given)}"

    def checked_for(self, model: BaseModel) -> Quantity:
        for column in (x for x in (self._number, self._given) if isinstance(x, str)):
            raise ValueError(
                f"The target {self.label} takes a time from the column {column!r}, so it needs a frame of units. Use "
                "predictions(target, frame) or Average(target, over=frame), or give the time as a number."
            )
        selection = member_of(model, f"The target {self.label}", self._at, self._of).selection
        self._warn_of_unused(model)
        return self._with(_selection=selection)

    def _warn_of_unused(self, model: BaseModel) -> None:
        """Warn if `at=` changes nothing. Beside covariates that matter, others are harmless, as in a whole row."""
        used = getattr(model.declared, "needed", ())
        if self._at and not set(self._at) & set(used):
            warn(
                f"at= has no effect, since the model does not use {listing(map(repr, self._at))}. Set one of the "
                "model's own covariates, or add this one to a formula."
            )

    def for_rows(self, model: BaseModel, frame: "pd.DataFrame") -> Quantity:
        what = f"The target {self.label}"

        def of_rows(value: Any) -> Any:
            if not isinstance(value, str):
                return None if value is None else np.full(len(frame), value)
            if value not in frame:
                raise DataError(f"{what}: {unknown('column', value, frame.columns)}")
            return column_of(f"the column {value!r}", frame[value])

        selection = with_lifetimes(model, what).select_rows(what, frame, self._at, self._of)
        self._warn_of_unused(model)
        return self._with(_number=of_rows(self._number), _given=of_rows(self._given), _selection=selection)

    def _law(self, model: BaseModel) -> Law:
        assert isinstance(model, LifetimeModel)
        return model.law_of(self._selection)

    def _params(self, model: BaseModel, params: Params) -> Params:
        assert isinstance(model, LifetimeModel)
        return model.params_of(self._selection, params)

    def warn_at(self, model: BaseModel, params: Params) -> None:
        if jax.tree.leaves(self._selection):  # it has covariates
            assert isinstance(model, LifetimeModel)
            model.distribution(self._selection, params, True).check()


class AtTime(OfDistribution):
    """The base of the targets that are a function of the distribution at one time t.

    A subclass sets `_symbol` for its label. It then sets `_log_function`, the name of the law's function that gives the
    log of its value, or overrides `value_in`.
    """

    _symbol: str
    _log_function: str

    def __init__(self, t: float | str, *, at: Any = None, of: Any = None) -> None:
        super().__init__(at=at, of=of)
        self._number = _time_or_column(t, type(self).__name__)

    @property
    def label(self) -> str:
        return f"{self._symbol}({written(self._number)}{self._condition}){self._where}"

    def _log_at(self, t: Any, model: BaseModel, params: Params) -> Array:
        law, params = self._law(model), self._params(model, params)
        value = evaluate(law, self._log_function, t, params)
        if (error := getattr(law.functions, "error", None)) is None:
            return value
        return jnp.where(over(error, t, params) < _LARGEST_ERROR, value, jnp.nan)

    def value_in(self, model: BaseModel, params: Params) -> Array:
        return jnp.exp(self._log_at(self._number, model, params))

    def has_fast_path_in(self, model: BaseModel) -> bool:
        fast = self._law(model).fast
        return fast is not None and fast.error is not None


class Survival(AtTime):
    """The reliability S(t): the probability of lasting beyond t. At inf it is the share that never fails.

    Args:
        t: The age. In `predictions` and `Average` it may be the name of a column, and so may `given`.
        given: An age that the unit has already reached. The target is then S(t) / S(given), and 1 if t is earlier.
        at: For a regression: a dict with the value of each covariate.
        of: For several samples or competing risks: the name of one sample, or of one cause as if it acted alone.

    Example:
        >>> import jaxlife as jl
        >>> fit = jl.fit(jl.families.weibull, jl.datasets.ball_bearings())
        >>> round(fit.estimate(jl.Survival(50)), 3), round(fit.estimate(jl.Survival(50, given=30)), 3)
        (0.701, 0.792)
    """

    _symbol, _log_function = "S", "logsf"

    def __init__(
        self, t: float | str, *, given: float | str | None = None, at: Any = None, of: Any = None
    ) -> None:
        self._static = never_fails = bool(np.ndim(t) == 0 and t == math.inf)
        super().__init__(0.0 if never_fails else t, at=at, of=of)
        self._number = math.inf if never_fails else self._number
        self._given = None if given is None else _time_or_column(given, "given=")

    def value_in(self, model: BaseModel, params: Params) -> Array:
        log_reached = 0.0 if self._given is None else self._log_at(self._given, model, params)
        if self._static:
            never = self._law(model).never_failing(self._params(model, params))
            return jnp.asarray(never, float) / jnp.exp(log_reached)
        if self._given is None:
            return super().value_in(model, params)
        is_later = self._number > self._given
        log_share = self._log_at(jnp.where(is_later, self._number, self._given), model, params) - log_reached
        return jnp.exp(jnp.where(is_later, log_share, 0.0))

    def range_in(self, model: BaseModel) -> Bounds:
        return UNIT


class Hazard(AtTime):
    """The hazard, or failure rate, h(t) = f(t) / S(t).

    Args:
        t: The age. In `predictions` and `Average` it may be the name of a column.
        at: For a regression: a dict with the value of each covariate.
        of: For several samples or competing risks: the name of one sample, or of one cause as if it acted alone.

    Example:
        >>> import jaxlife as jl
        >>> fit = jl.fit(jl.families.weibull, jl.datasets.ball_bearings())
        >>> round(fit.estimate(jl.Hazard(50)), 4)
        0.0149
    """

    _symbol, _log_function = "h", "loghazard"


class Density(AtTime):
    """The probability density f(t) of the lifetime.

    Args:
        t: The age. In `predictions` and `Average` it may be the name of a column.
        at: For a regression: a dict with the value of each covariate.
        of: For several samples or competing risks: the name of one sample, or of one cause as if it acted alone.

    Example:
        >>> import jaxlife as jl
        >>> fit = jl.fit(jl.families.weibull, jl.datasets.ball_bearings())
        >>> round(fit.estimate(jl.Density(50)), 4)
        0.0105
    """

    _symbol, _log_function = "f", "logpdf"


class Quantile(OfDistribution):
    """The time by which a share p of the units has failed. `Quantile(0.1)` is the B10 life.

    Args:
        p: The share, between 0 and 1.
        given: An age that the units have already reached. The target is then the total age by which a share p of those
            has failed. In `predictions` and `Average` it may be the name of a column.
        at: For a regression: a dict with the value of each covariate.
        of: For several samples or competing risks: the name of one sample, or of one cause as if it acted alone.

    Example:
        >>> import jaxlife as jl
        >>> fit = jl.fit(jl.families.weibull, jl.datasets.ball_bearings())
        >>> round(fit.estimate(jl.Quantile(0.1)), 1)
        28.1
    """

    def __init__(self, p: float, *, given: float | str | None = None, at: Any = None, of: Any = None) -> None:
        if np.ndim(p) or not 0 < float(p) < 1:
            raise ValueError(f"Quantile needs one probability between 0 and 1, not {p!r}.")
        super().__init__(at=at, of=of)
        self._number, self._given = float(p), None if given is None else _time_or_column(given, "given=")

    @property
    def label(self) -> str:
        return f"Q({self._number:.12g}{self._condition}){self._where}"

    def value_in(self, model: BaseModel, params: Params) -> Array:
        law, params = self._law(model), self._params(model, params)
        if self._given is None:
            return law.quantile(self._number, params)
        cumhazard = -jnp.log1p(-self._number) - evaluate(law.on_path(None), "logsf", self._given, params)
        return over(law.time_at, jnp.log(cumhazard), params)

    def range_in(self, model: BaseModel) -> Bounds:
        return self._law(model).support


class Mean(OfDistribution):
    """The mean lifetime E[T], also called the mean time to failure (MTTF). It is inf if some units never fail.

    Args:
        at: For a regression: a dict with the value of each covariate.
        of: For several samples or competing risks: the name of one sample, or of one cause as if it acted alone.

    Example:
        >>> import jaxlife as jl
        >>> fit = jl.fit(jl.families.weibull, jl.datasets.ball_bearings())
        >>> round(fit.estimate(jl.Mean()), 1)
        72.5
    """

    @property
    def label(self) -> str:
        return f"mean{self._where}"

    def value_in(self, model: BaseModel, params: Params) -> Array:
        return moments.moment(self._law(model), 1.0, self._params(model, params))

    def range_in(self, model: BaseModel) -> Bounds:
        return self._law(model).support


CURVES = {"sf": Survival, "hazard": Hazard, "pdf": Density}


def curve(model: BaseModel, function: str, times: Any, at: Any, of: Any) -> list[Quantity]:
    """Return the target that `function` names in `CURVES` at each of the times, ready for kernels, as a band needs."""
    targets = [CURVES[function](t, at=at, of=of) for t in np.ravel(times)]
    selection = member_of(model, "A band", at, of).selection
    for target in targets:
        vars(target).update(_selection=selection)
    return list(targets)
