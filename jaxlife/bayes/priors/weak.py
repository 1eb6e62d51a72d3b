"""`WeakPrior`, a proper prior for any lifetime model that needs no choices and has no unit of time.

Each of a family's parameters is normal on its unconstrained scale. One that scales with time is centred where the
data's typical time puts it, so a change of unit moves the prior exactly as it moves the likelihood.
"""

import math
from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np

from jaxlife.bayes.priors.joint import JointPrior
from jaxlife.core.model import BaseModel
from jaxlife.core.pickles import Origin
from jaxlife.core.status import NotAvailableError, listing
from jaxlife.core.targets import Quantity
from jaxlife.lifetimes.data import pooled
from jaxlife.lifetimes.model.lifetime_model import LifetimeModel, with_lifetimes
from jaxlife.lifetimes.model.starts import exponents_of, powers_of
from jaxlife.models.multi.regressed_risks import RegressedRisks
from jaxlife.models.regression.model import RegressionModel
from jaxlife.numerics.arrays import Array, Params
from jaxlife.numerics.transforms import Interval

# The sds of the normal priors. A shape then lies within a factor of 20 of 1 with a probability of 95%, and a scale
# within a factor of 400 of the typical time. Each term of a regression may change its predictor about as much.
_SHAPE_SD, _SCALE_SD, _SLOPE_SD = 1.5, 3.0, 3.0
_REAL_SD = 10.0  # for a real parameter that is multiplied by the unit of time or its reciprocal, in that unit


class _Normal(NamedTuple):
    """The prior of one parameter of one of the model's laws."""

    use: int  # the law's position in `law_uses`
    name: str  # the law's name for the parameter
    label: str  # the model's
    power: int  # of the unit of time, in the code of `powers_of`
    exponent: str | None  # the shape that multiplies that power, if any

    def centre_and_sd(self, log_unit: Any) -> tuple[Any, Any]:
        """Return the mean and the sd on the unconstrained scale, if the exponent is 1."""
        if abs(self.power) > 1:
            return 0.0, _REAL_SD * math.e ** (log_unit * np.sign(self.power))
        return self.power * log_unit, _SCALE_SD if self.power else _SHAPE_SD


def _normals(model: LifetimeModel) -> tuple[_Normal, ...]:
    """Return a prior for each parameter of the model's laws that is not fixed, and just one for a shared parameter."""
    found = {}
    for i, use in enumerate(model.law_uses):
        law = use.baseline or use.law  # an effect could absorb the unit of time, but its prior does not
        powers = powers_of(law)
        for name, names in use.names.items():
            if name in ("aft", "ph") or names[0] not in model.parameters:
                continue
            if powers is None:
                raise NotAvailableError(
                    f"WeakPrior cannot tell how the parameters of {use.law.name} change with the unit of time, "
                    "so it cannot scale their priors to the data. Give a dict with a NumPyro distribution for "
                    f"each of {listing(model.parameters)}."
                )
            cause = names[0][: names[0].find(f"{name}:")]  # empty unless there are several
            label = f"{cause}{name} at the mean of the covariates" if name in use.linked else names[0]
            found[names] = _Normal(i, name, label, powers[name], exponents_of(law).get(name))
    return tuple(found.values())


def _log_normal(x: Any, centre: Any, sd: Any) -> Array:
    return -(((x - centre) / sd) ** 2) / 2 - jnp.log(sd * math.sqrt(2 * math.pi))


def _slopes(model: LifetimeModel, params: Params) -> list[Array]:
    """Return the basis values of the slopes of a regression, or of each regression among competing risks."""
    if isinstance(model, RegressedRisks):
        causes = model.members.items()
        return [slope for label, own in causes for slope in _slopes(own, model.params_in(label, params))]
    if not isinstance(model, RegressionModel):
        return []
    corners, basis = np.cumsum([0, *np.add(model.widths, 1)]), model.basis(params)
    return [basis[i] for i in np.setdiff1d(np.arange(corners[-1]), corners).tolist()]


class _WeakDensity(Quantity):
    """The log-density of the weak prior, on the natural scale."""

    label = "log prior"

    def __init__(self, normals: tuple[_Normal, ...], log_unit: float) -> None:
        self._static, self._number = normals, log_unit

    def value_in(self, model: BaseModel, params: Params) -> Array:
        assert isinstance(model, LifetimeModel)
        total = jnp.zeros(())
        for normal in self._static:
            use = model.law_uses[normal.use]
            own, side = use.params(params), Interval.of(use.law.bounds[use.law.parameters.index(normal.name)])
            centre, sd = normal.centre_and_sd(self._number)
            if normal.exponent is not None:
                centre = centre * own[normal.exponent]
            total += _log_normal(side.unconstrained(own[normal.name]), centre, sd)
        total += sum(_log_normal(slope, 0.0, _SLOPE_SD) for slope in _slopes(model, params))
        for name, bounds in model.declared.bounds.items():
            total -= Interval.of(bounds).log_slope(Interval.of(bounds).unconstrained(params[name]))
        return total


class WeakPrior(JointPrior):
    """A proper, weak prior for all the parameters, scaled to the data so that the unit of time does not matter.

    The notes of the posterior's summary list it. It depends on the data, so its marginal likelihood means nothing.

    Example:
        >>> import jaxlife as jl
        >>> data = jl.datasets.ball_bearings()
        >>> posterior = jl.posterior(jl.families.weibull, data, jl.WeakPrior(), method="quadrature")
        >>> round(posterior.estimate("shape"), 1)
        2.0
    """

    origin = Origin("WeakPrior", ())
    _density: _WeakDensity

    def for_data(self, model: BaseModel, data: Any) -> "WeakPrior":
        model = with_lifetimes(model, "WeakPrior")
        whole = pooled(data.values()) if isinstance(data, dict) else data
        times = np.where(whole.upper < np.inf, (whole.lower + whole.upper) / 2, whole.lower)
        used = (times > 0) & (whole.count > 0)
        log_unit = float(np.average(np.log(times[used]), weights=whole.count[used])) if used.any() else 0.0
        scaled, normals = WeakPrior(), _normals(model)
        parts = [_described(model, normal, log_unit) for normal in normals]
        if isinstance(model, RegressionModel | RegressedRisks):
            parts.append(f"each term's largest change in its linear predictor is Normal(0, {_SLOPE_SD:g})")
        vars(scaled).update(
            _density=_WeakDensity(normals, log_unit), notes=(f"Weak priors: {'; '.join(parts)}.",)
        )
        return scaled

    def density_for(self, model: BaseModel) -> Quantity:
        return self._density


def _described(model: LifetimeModel, normal: _Normal, log_unit: float) -> str:
    law = model.law_uses[normal.use].law
    kind = Interval.of(law.bounds[law.parameters.index(normal.name)]).kind
    scale = {"real": "", "between": "the logit of "}.get(kind, "the log of ")
    centre, sd = normal.centre_and_sd(log_unit)
    times = "" if normal.exponent is None else f" {normal.exponent}"
    return f"{scale}{normal.label} is Normal({centre + 0.0:.4g}{times}, {sd:.3g})"
