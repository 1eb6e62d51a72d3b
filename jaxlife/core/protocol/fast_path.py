"""Cheaper ways to a model's log-likelihood, and the estimate of their error.

The *exact path* is the model's own `loglik`, which must be right everywhere. A *fast path* is a version of the model
that is cheaper, but may lose accuracy far from the data. Each has a `path_id`, a whole number that only the model
interprets. `ObjectiveBatch.escalate` runs a method on the fast paths first, checks the error at the answer, and
repeats on the exact path only those samples that fail the check.
"""

from collections.abc import Callable

import jax
import jax.numpy as jnp
import numpy as np

from jaxlife.core.protocol.likelihood import AnyRows, M, ModelPart
from jaxlife.numerics.arrays import Array, Params

# With fewer rows than this, it is quicker to climb from several starts in one call, and a coarse sample saves little.
_LARGE = 2048


class FastPath(ModelPart[M]):
    """What a model knows about the cost of its log-likelihood. By default there is only the exact path."""

    def path_ids(self, rows: AnyRows, is_single: bool) -> list[int]:
        """Return the ids of the fast paths that suit this batch, the cheapest first."""
        return []

    def model_on_path(self, path_id: int | None) -> M:
        """Return the model that computes its log-likelihood on this path. None stands for the exact path."""
        return self.model

    def needs_check(self, rows: AnyRows) -> bool:
        """Return whether the model's present path can lose accuracy on these rows.

        If it cannot, any finite log-likelihood is trusted without a further check.
        """
        return False

    def error(self, params: Params, rows: AnyRows) -> Array:
        """Estimate the absolute error of the log-likelihood on the model's present path. This is a kernel."""
        return jnp.zeros(())

    def size(self, rows: AnyRows) -> int:
        """Return how many numbers the log-likelihood reads from one sample of this batch."""
        return max(int(np.prod(leaf.shape[1:])) for leaf in jax.tree.leaves(rows))

    def cost(self, rows: AnyRows) -> int:
        """Return about how many times a formula is evaluated for the log-likelihood of one sample of this batch."""
        return self.size(rows)

    def is_large(self, rows: AnyRows) -> bool:
        """Return whether one evaluation on this batch of one sample keeps a core busy by itself."""
        return self.size(rows) > _LARGE

    def coarse(self, rows: AnyRows) -> AnyRows | None:
        """Return a small sample on which the first climbs can stand in for a large one, or None if there is none."""
        return None

    @property
    def local_rows(self) -> Callable[[Params, AnyRows, int], AnyRows] | None:
        """A kernel that makes derivatives cheap for a model with many parameters, if the model has one.

        From (params, rows, order) it returns a small stand-in for the rows, whose log-likelihood has the same value
        and the same derivatives at `params`, up to that order.
        """
        return None
