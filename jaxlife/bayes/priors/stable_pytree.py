"""Wrap NumPyro distributions so that a kernel which takes them has the same program in every process.

NumPyro lists a distribution's parameters in the order of a set, which follows Python's hash seed. That order is the
order of a kernel's arguments, and so part of its key in the compilation cache. The wrapper sorts them by name.
"""

import functools
from dataclasses import dataclass
from typing import Any

import jax

from jaxlife.numerics.arrays import Array


def _is_distribution(node: Any) -> bool:
    return hasattr(node, "gather_pytree_data_fields")


@functools.cache
def _by_name(kind: Any, count: int) -> list[int]:
    """Return the positions of a distribution class's pytree children, sorted by their names.

    A class that defines its own `tree_flatten` keeps the order that it gives.
    """
    from numpyro.distributions import Distribution

    names = (
        kind.gather_pytree_data_fields() if kind.tree_flatten is Distribution.tree_flatten else range(count)
    )
    return sorted(range(count), key=lambda i: names[i])


@jax.tree_util.register_pytree_node_class
@dataclass(frozen=True)
class Ordered:
    """A NumPyro distribution as a pytree whose children come in the order of their names."""

    distribution: Any

    def log_prob(self, value: Array) -> Array:
        """Return the log-density of the wrapped distribution."""
        return self.distribution.log_prob(value)

    def tree_flatten(self) -> tuple[list[Any], Any]:
        children, static = self.distribution.tree_flatten()
        kind: type = type(self.distribution)
        return in_order([children[i] for i in _by_name(kind, len(children))]), (kind, static)

    @classmethod
    def tree_unflatten(cls, aux: Any, children: Any) -> "Ordered":
        kind, static = aux
        placed = dict(zip(_by_name(kind, len(children)), unwrapped(children), strict=True))
        return cls(kind.tree_unflatten(static, tuple(placed[i] for i in sorted(placed))))


def in_order(tree: Any) -> Any:
    """Return the pytree with each NumPyro distribution in it wrapped in `Ordered`."""
    return jax.tree.map(
        lambda node: Ordered(node) if _is_distribution(node) else node, tree, is_leaf=_is_distribution
    )


def unwrapped(tree: Any) -> Any:
    """Return the pytree with each `Ordered` in it replaced by its distribution. This undoes `in_order`."""

    def is_wrapped(node: Any) -> bool:
        return isinstance(node, Ordered)

    return jax.tree.map(
        lambda node: node.distribution if is_wrapped(node) else node, tree, is_leaf=is_wrapped
    )
