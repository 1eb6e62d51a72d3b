"""Joint priors, which give one density for all the parameters: a user's own function, or Jeffreys' prior.

Jeffreys' prior is the root of the determinant of the expected information. For one unit that is followed until tau,

    I = integral from 0 to tau of (grad log h)(grad log h)' dF,

where h is the hazard and the gradient is in the parameters. The integral is taken by the trapezoid rule in log H, in
which the weights are the same for every family.
"""

from collections.abc import Callable, Mapping
from typing import Any

import jax.numpy as jnp
import numpy as np

from jaxlife.core.model import BaseModel
from jaxlife.core.pickles import Origin, Stored
from jaxlife.core.status import FamilyError, NotAvailableError, listing
from jaxlife.core.targets import Quantity, Target
from jaxlife.lifetimes.law.breakpoints import among_failing, has_landmarks
from jaxlife.lifetimes.law.cheap_inverse import cheap_time_at
from jaxlife.lifetimes.law.expected_information import hazard_slopes, moving_an_end
from jaxlife.lifetimes.law.law import over
from jaxlife.lifetimes.model.censored_family import CensoredFamily
from jaxlife.lifetimes.validation.at_trial_values import trial_params
from jaxlife.numerics.arrays import Array, Numeric, Params, in_float64
from jaxlife.numerics.runtime.batching import run
from jaxlife.numerics.small_linalg import whitened
from jaxlife.schemes import Complete, Scheme, TypeI

# The nodes of the trapezoid rule in log H, from F = 1e-10 to S = 2e-11. At this step its error is below 1e-8.
_STEP = 0.4
_LEVELS = np.arange(-22.8, 3.3, _STEP)


class JointPrior(Stored):
    """The base of the priors that a user may pass in place of a dict of NumPyro distributions."""

    bounds: Mapping[str, Any] = {}
    notes: tuple[str, ...] = ()  # for the tables of a posterior

    def for_data(self, model: BaseModel, data: Any) -> "JointPrior":
        """Return the prior for a model on these data. Only one that is scaled to the data changes."""
        return self

    def density_for(self, model: BaseModel) -> Quantity:
        """Check that the prior suits this model, and return its log-density as a target that kernels can evaluate."""
        raise NotImplementedError


class Prior(JointPrior):
    """A joint prior, which may be improper.

    Args:
        function: A JAX function that takes the dict of parameters and returns the log of the prior density, up to a
            constant. It is the density of the parameters themselves, and not of their logarithms.
        bounds: A (low, high) pair for each parameter that the prior confines to a range. State a range here; do not
            return -inf from the function outside it.

    Example:
        >>> import jax.numpy as jnp, jaxlife as jl
        >>> prior = jl.Prior(lambda p: -jnp.log(p["rate"]))
        >>> round(jl.posterior(jl.families.exponential, [1, 2, 5], prior, method="quadrature").estimate("rate"), 5)
        0.375
    """

    def __init__(
        self, function: Callable[[Any], Numeric], *, bounds: Mapping[str, Any] | None = None
    ) -> None:
        if not callable(function):
            raise TypeError(f"Prior takes a function of the parameter dict, not {function!r}.")
        self._target, self.bounds = Target(function, name="log prior"), dict(bounds or {})
        self.origin = Origin("Prior", (function,), {"bounds": bounds})

    def density_for(self, model: BaseModel) -> Quantity:
        return self._target.checked_for(model)


class LogRootInformation(Quantity):
    """The log of Jeffreys' prior: half the log-determinant of the expected information of one unit.

    The unit is censored at `time`, or is followed until it fails if that is None.
    """

    label = "log prior"

    def __init__(self, time: float | None) -> None:
        self._number = time

    def value_in(self, model: BaseModel, params: Params) -> Array:
        assert isinstance(model, CensoredFamily)
        law, params = model.declared.law, {name: jnp.asarray(value, float) for name, value in params.items()}
        functions = law.fast if law.fast and law.fast.tail_cost == 1 else law
        unseen = (
            law.never_failing(params) if self._number is None else jnp.exp(law.logsf(self._number, params))
        )
        times = over(cheap_time_at(law), among_failing(_LEVELS.copy(), unseen), params)
        slopes = hazard_slopes(functions.loghazard, times, params, model.parameters)
        weights = _STEP * np.exp(_LEVELS - np.exp(_LEVELS)) * (1 - unseen)
        return jnp.sum(jnp.log(whitened(slopes * jnp.sqrt(weights)[:, None], jnp.zeros(slopes.shape[1]))[0]))


def _value(target: Quantity, model: BaseModel, params: Params) -> Numeric:
    return target.value_in(model, params)


class Jeffreys(JointPrior):
    """Jeffreys' prior, which is the square root of the determinant of the family's expected information.

    jaxlife computes it for any family, by automatic differentiation and numerical integration.

    Args:
        scheme: `TypeI(time)` for the information under that test. By default it is that of a complete observation.

    Example:
        >>> import jaxlife as jl
        >>> posterior = jl.posterior(jl.families.exponential, [1, 2, 5], jl.Jeffreys(), method="quadrature")
        >>> round(posterior.estimate("rate"), 3)
        0.375
    """

    def __init__(self, scheme: Scheme | None = None) -> None:
        if not isinstance(scheme, TypeI | Complete | None):
            raise ValueError(
                f"Jeffreys takes the information of a complete observation or under TypeI, not {scheme!r}."
            )
        self._time, self.origin = getattr(scheme, "time", None), Origin("Jeffreys", (scheme,))

    @in_float64
    def density_for(self, model: BaseModel) -> Quantity:
        if not isinstance(model, CensoredFamily) or has_landmarks(model.law):
            raise NotAvailableError(
                f"Jeffreys' prior needs a single family with a smooth density, which {model.name} is not. "
                "Write the prior yourself with jaxlife.Prior."
            )
        trials = trial_params(model.law, model.declared.fixed)
        if moving := moving_an_end(model.law, trials[0], model.parameters):
            raise NotAvailableError(
                f"There is no Jeffreys prior, since {listing(moving)} moves the support. Write a prior "
                "yourself with jaxlife.Prior."
            )
        if all(np.isnan(run(_value, LogRootInformation(None), model, params)) for params in trials):
            raise FamilyError(
                f"The information of {model.declared!r} is singular: its parameters are not identified. So "
                "there is no Jeffreys prior until you fix one of them."
            )
        return LogRootInformation(self._time)
