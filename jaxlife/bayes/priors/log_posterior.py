"""The log posterior density as an objective, which the search, the grids and the chains all evaluate.

`log_posterior` checks a user's priors against the model, and narrows each parameter's range to its prior's support. The
unconstrained coordinates are those of the narrowed ranges, so no method meets the edge of a prior as a cliff.
"""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field, replace
from functools import partial
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from jaxlife.bayes.priors.joint import JointPrior, LogRootInformation
from jaxlife.bayes.priors.stable_pytree import in_order
from jaxlife.bayes.priors.true_support import Pieced, with_true_support
from jaxlife.core.model import BaseModel
from jaxlife.core.protocol.likelihood import AnyRows, Point
from jaxlife.core.protocol.parameters import ParameterSet, bounds_of, unknown_parameter
from jaxlife.core.status import DataError, FamilyError, listing
from jaxlife.core.target_values import target_values
from jaxlife.core.targets import Quantity, Targets, as_targets
from jaxlife.maximum.climb.label_switching import if_in_order
from jaxlife.maximum.objectives import Objective
from jaxlife.numerics.arrays import Array, HostArray, Numeric
from jaxlife.numerics.transforms import REAL, Bounds, Box, entries

Priors = Mapping[str, Any] | JointPrior
# An edge within this many standard errors spoils an expansion. A normal curve has 0.6% of its mass beyond that.
_NEAR_AN_EDGE = 2.5


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class LogPosterior(Objective):
    """The unnormalised log posterior, over the range that both the model and the priors allow.

    `jacobian` is 1 for the density of the unconstrained coordinates, and 0 for that of the natural parameters.

    Tierney and Kadane's method needs tilted densities. For those, a lane's `extra` is a pair (linear, logarithmic) with
    an entry for each g in `targets`, and linear g + logarithmic log g is added to the log-density.
    """

    priors: tuple[Any, ...]
    range: Box
    jacobian: Numeric
    targets: Targets
    joint: Quantity | None = None  # the log of a joint prior; `priors` is then empty
    # What a climb does with the log barrier at a moving support: its weight is "lowered" to 0, or "kept". It is None if
    # the coordinates already end at the support's limits.
    at_edges: str | None = field(default="lowered", metadata={"static": True})

    @property
    def barrier(self) -> str | None:
        return None if self.model.moving_support is None else self.at_edges

    def _ranges_within(self, limits: HostArray) -> list[tuple[Any, Any]]:
        return [
            (max(side.low, low), min(side.high, high))
            for side, (low, high) in zip(self.box.sides, limits, strict=True)
        ]

    def has_room_within(self, limits: HostArray) -> bool:
        """Return whether every prior has some mass within one sample's `MovingSupport.limits`."""
        return all(low < high for low, high in self._ranges_within(limits))

    def within(self, limits: HostArray) -> "LogPosterior":
        """Return the posterior in coordinates that end at one sample's `MovingSupport.limits`, with no cliff."""
        if not np.isfinite(limits).any():
            return self
        ranges = self._ranges_within(limits)
        for name, (low, high), limit in zip(self.model.parameters, ranges, limits, strict=True):
            if not low < high:
                raise DataError(
                    f"The prior for {name} has no mass where the data allow it: in ({limit[0]:g}, {limit[1]:g})."
                )
        return replace(self, range=self.box.within(ranges), at_edges=None)

    def for_its_mode(self) -> "LogPosterior":
        """Return the objective whose maximum is the centre for a method.

        Chains and grids need a centre and a width even if the peak is on the edge of a moving support. Keeping the log
        barrier gives them both. An expansion needs the true peak, so its objective is unchanged.
        """
        return replace(self, at_edges="kept") if self.barrier and self.jacobian else self

    @property
    def box(self) -> Box:
        return self.range

    def with_jacobian(self) -> "LogPosterior":
        """Return the same posterior as a density of the unconstrained coordinates."""
        return replace(self, jacobian=1.0)

    def grid_tolerance(self, tolerance: float) -> float:
        """Return the tolerance that a grid's estimate of its error must meet, for the true error to meet `tolerance`.

        That estimate assumes a smooth density. If a prior has a jump, it is about the square of the true error.
        """
        return tolerance**2 if any(isinstance(prior, Pieced) for prior in self.priors) else tolerance

    def log_prior(self, values: Point) -> Array:
        """Return the log prior density at these natural values of the free parameters."""
        if self.joint is not None:
            return target_values(self.model, (self.joint,), values)[0]
        first, *others = (prior.log_prob(values[i]) for i, prior in enumerate(self.priors))
        return sum(others, first)

    def along_axes(self, centre: Array, u: Array) -> Array:
        """Return the log prior density of each unconstrained coordinate i, at the values in row i of `u`.

        A joint prior is evaluated with the other coordinates at `centre`. Jeffreys' prior cannot be computed far from
        the mode, and is taken to be constant.
        """

        def along(axis: int, x: Array) -> Array:
            side = self.box.sides[axis]
            if self.joint is None:
                return self.priors[axis].log_prob(side.natural(x)) + side.log_slope(x)
            if isinstance(self.joint, LogRootInformation):
                return 0.0 * x
            return self.log_prior(self.box.natural(jnp.asarray(centre).at[axis].set(x))) + side.log_slope(x)

        return jnp.stack([jax.vmap(partial(along, axis))(row) for axis, row in enumerate(u)])

    def __call__(self, u: Point, rows: AnyRows, extra: Any = None) -> Array:
        values = self.box.natural(u)
        params = self.model.params(values)
        density = if_in_order(self.model, params, self.model.loglik(params, rows) + self.log_prior(values))
        density += self.jacobian * sum(entries(self.box.log_slope(u)))
        if extra is None:
            return density
        (linear, logarithmic), g = extra, target_values(self.model, self.targets, values)
        linear_tilts = jnp.where(linear != 0, linear * g, 0.0)
        logarithmic_tilts = jnp.where(logarithmic != 0, logarithmic * jnp.log(g), 0.0)
        return density + jnp.sum(linear_tilts + logarithmic_tilts)

    def neutral_extra(self, lanes: int) -> Any:
        return (np.zeros((lanes, len(self.targets))),) * 2


def _narrowed(name: str, own: Bounds, prior: Bounds) -> Bounds:
    """Return the overlap of a parameter's own range and its prior's. Raise a `FamilyError` if there is none."""
    (low, high), (start, end) = own, prior
    if max(low, start) >= min(high, end):
        raise FamilyError(
            f"The prior for {name} lies on ({start:g}, {end:g}), outside its range ({low:g}, {high:g})."
        )
    return max(low, start), min(high, end)


def _check_names(declared: ParameterSet, names: Iterable[str]) -> None:
    for name in names:
        if name not in declared.all_bounds:
            raise FamilyError(f"In the priors: {unknown_parameter(declared, name)}")


def _with_joint(model: BaseModel, prior: JointPrior, jacobian: bool) -> LogPosterior:
    _check_names(model.declared, prior.bounds)
    ranges = [
        _narrowed(name, own, bounds_of(prior.bounds.get(name, REAL), f"bounds of {name}"))
        for name, own in model.declared.bounds.items()
    ]
    box = model.box.within(ranges)
    return LogPosterior(model, (), box, float(jacobian), as_targets(model), prior.density_for(model))


def _without_overflow(prior: Any) -> Any:
    """Return the prior made again from its arguments, if what it computed from them overflowed in single precision.

    That is JAX's default, in which `LogUniform(1e-50, 1e50)` gets infinite logs as its limits.
    """
    singles = [leaf for leaf in jax.tree.leaves(prior) if getattr(leaf, "dtype", None) == np.float32]
    arguments = {name: getattr(prior, name, None) for name in prior.arg_constraints}
    if all(np.isfinite(leaf).all() for leaf in singles) or not arguments:
        return prior
    try:
        return type(prior)(**arguments)
    except TypeError:  # it has other arguments too, as a truncated distribution does
        return prior


def log_posterior(model: BaseModel, priors: Priors, *, jacobian: bool) -> LogPosterior:
    """Check the priors against the model, and return the log posterior. A prior for a fixed parameter is ignored.

    With `jacobian` it is the density of the unconstrained coordinates, and otherwise that of the natural parameters.
    """
    if isinstance(priors, JointPrior):
        return _with_joint(model, priors, jacobian)
    from numpyro.distributions import Distribution

    declared = model.declared
    if not isinstance(priors, Mapping):
        raise TypeError(
            f"priors must be a dict with a NumPyro distribution for {listing(declared.parameters)}, "
            "a Prior or Jeffreys()."
        )
    _check_names(declared, priors)
    if missing := [name for name in declared.parameters if name not in priors]:
        raise FamilyError(
            f"There is no prior for {listing(missing)}: each free parameter of {declared.name} needs one."
        )
    ranges, checked = [], []
    for name, own in declared.bounds.items():
        prior = priors[name]
        if not isinstance(prior, Distribution) or prior.shape() != ():
            raise FamilyError(
                f"The prior for {name} must be a NumPyro distribution of one number, not {prior!r}."
            )
        prior, support = with_true_support(_without_overflow(prior), name)
        checked.append(prior)
        ranges.append(_narrowed(name, own, support))
    # As float64 arrays, Gamma(2, 1) and Gamma(0.5, 0.1) run the same program.
    chosen = jax.tree.map(lambda leaf: np.asarray(leaf, float), in_order(tuple(checked)))
    return LogPosterior(model, chosen, model.box.within(ranges), float(jacobian), as_targets(model))


def edge_doubt(posterior: Objective, centre: HostArray, se: HostArray) -> HostArray:
    """Return a doubt for each parameter, which is above 1 if an edge cuts off the normal curve of an expansion.

    An edge counts if a prior sets it, or if the parameter's own range is bounded at both ends. `centre` and `se` are on
    the natural scale, and have the shape (samples, dimension).
    """
    own = np.array(list(posterior.model.declared.bounds.values()))
    ends = np.array([(side.low, side.high) for side in posterior.box.sides])
    is_hard = (ends != own) | np.isfinite(own).all(axis=1, keepdims=True)
    return np.max(
        np.where(is_hard, _NEAR_AN_EDGE * se[..., None] / np.abs(centre[..., None] - ends), 0.0), axis=-1
    )
