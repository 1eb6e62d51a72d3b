"""Find the range on which a NumPyro prior really lies, which may differ from the support that it declares.

A transformed distribution reports its last transform's codomain, and a mixture its first component's support. Outside
the true support `log_prob` goes on giving finite numbers, so the posterior would have mass where the prior has none.
"""

from dataclasses import dataclass
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from jaxlife.bayes.priors.stable_pytree import unwrapped
from jaxlife.core.protocol.parameters import bounds_of
from jaxlife.core.status import FamilyError
from jaxlife.numerics.arrays import Array, HostArray
from jaxlife.numerics.transforms import REAL, Bounds


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class Pieced:
    """A mixture or a folded distribution whose parts lie on different ranges, so that its density has jumps."""

    prior: Any
    ranges: Array  # (parts, 2)

    def log_prob(self, value: Array) -> Array:
        """Return the log-density, to which each part contributes only within its own range."""
        if hasattr(prior := unwrapped(self.prior), "component_log_probs"):
            parts = prior.component_log_probs(value)
        else:
            parts = prior.base_dist.log_prob(jnp.stack([value, -value]))
        is_inside = (self.ranges[:, 0] <= value) & (value <= self.ranges[:, 1])
        return jax.nn.logsumexp(jnp.where(is_inside, parts, -jnp.inf))


def as_given(prior: Any) -> Any:
    """Return the NumPyro distribution that the user gave, without the wrappers `Pieced` and `Ordered`."""
    return unwrapped(prior.prior if isinstance(prior, Pieced) else prior)


def _ends(constraint: Any) -> HostArray:
    """Return the lower and upper bounds of a NumPyro constraint, in the shape (..., 2)."""
    ends = getattr(constraint, "lower_bound", REAL[0]), getattr(constraint, "upper_bound", REAL[1])
    return np.stack(np.broadcast_arrays(*ends), axis=-1).astype(float)


def _through(transform: Any, ends: HostArray) -> HostArray:
    """Return the images of ranges under a transform. One that has a density is monotone, so it takes ends to ends."""
    if hasattr(transform, "parts"):
        for part in transform.parts:
            ends = _through(part, ends)
        return ends
    allowed = _ends(transform.domain)
    inside = np.clip(ends, allowed[..., :1], allowed[..., 1:])
    images = np.stack([np.asarray(transform(inside[..., k]), float) for k in (0, 1)], axis=-1)
    return np.sort(images, axis=-1)


def _ranges(prior: Any) -> HostArray:
    """Return the true range of each part of a prior, in the shape (..., 2)."""
    import numpyro.distributions as dist

    if isinstance(prior, dist.MixtureSameFamily):
        return np.broadcast_to(_ranges(prior.component_distribution), (prior.mixture_size, 2))
    if isinstance(prior, dist.MixtureGeneral):
        return np.array([_hull(_ranges(part)) for part in prior.component_distributions])
    if isinstance(prior, dist.FoldedDistribution):
        ends = np.array(_hull(_ranges(prior.base_dist)))
        return np.maximum([ends, -ends[::-1]], 0.0)
    if isinstance(prior, dist.MaskedDistribution | dist.ExpandedDistribution | dist.Independent):
        return _ranges(prior.base_dist)
    if type(prior).support is dist.TransformedDistribution.support:
        return _through(dist.transforms.ComposeTransform(prior.transforms), _ranges(prior.base_dist))
    return _ends(prior.support)


def _hull(ranges: HostArray) -> Bounds:
    """Return the smallest interval that holds all these ranges, ignoring those of no length."""
    used = ranges.reshape(-1, 2)
    used = used[used[:, 0] != used[:, 1]]
    return float(used[:, 0].min(initial=np.inf)), float(used[:, 1].max(initial=-np.inf))


def declared_support(prior: Any) -> Bounds:
    """Return the ends of the support that NumPyro declares for a prior, which may be wider than the true one."""
    return _hull(_ends(prior.support))


def with_true_support(prior: Any, name: str) -> tuple[Any, Bounds]:
    """Return a version of the prior whose `log_prob` is right throughout its true range, and that range.

    Raise a `FamilyError` for a prior that cannot be used, such as a point mass. `name` is its parameter's.
    """
    import numpyro.distributions as dist

    if isinstance(prior, dist.Delta):
        raise FamilyError(f"The prior for {name} is one point. Use family.fix({name}=...) instead.")
    has_parts = hasattr(prior, "component_log_probs") or isinstance(prior, dist.FoldedDistribution)
    if prior.is_discrete or not has_parts:
        bounds_of(prior.support, f"support of the prior for {name}")  # raises unless it is an interval
    ranges = _ranges(prior)
    ends = bounds_of(_hull(ranges), f"support of the prior for {name}")
    if np.all(ranges == ends):
        return prior, ends
    if not has_parts:
        raise FamilyError(
            f"The prior for {name} transforms a mixture whose parts lie on different ranges, and NumPyro gives "
            "that a wrong density. Transform each part, and then mix them."
        )
    return Pieced(prior, ranges), ends
