"""A user's data for a `Model`, as a pytree of NumPy arrays."""

import numbers
from dataclasses import dataclass
from typing import Any

import jax
import numpy as np

from jaxlife.core.status import DataError
from jaxlife.lifetimes.data import Data
from jaxlife.numerics.arrays import HostArray

_MOST_ARRAYS = 8  # whose magnitudes are tried as starts; the ladder of all magnitudes serves the others
# Quantiles, and a shift for each in sds. On an observation itself many likelihoods have a pole, which is no estimate.
_PLACES, _ASIDE = np.linspace(0, 1, 5), np.array([-0.3, -0.013, 0.011, 0.017, 0.3])


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class Lifetimes:
    """A `Data` as a log-likelihood gets it."""

    lower: HostArray
    upper: HostArray
    count: HostArray
    entry: HostArray


def name_of(path: Any) -> str:
    return f"data{jax.tree_util.keystr(path)}"


def _is_numbers(node: Any) -> bool:
    """A list of numbers is a pytree too, but is meant as one array; so is a list of equally long such lists."""
    if type(node) not in (list, tuple) or len(node) == 0:
        return False
    if all(isinstance(entry, numbers.Number | np.bool_) for entry in node):
        return True
    return type(node) is list and all(_is_numbers(entry) and len(entry) == len(node[0]) for entry in node)


def _array(name: str, values: Any) -> HostArray:
    array = np.asarray(np.ma.filled(values.astype(float), np.nan) if np.ma.is_masked(values) else values)
    if array.dtype.kind not in "biuf":
        raise DataError(
            f"{name} must be real numbers, but it is {values!r:.60}. Give a model arrays, or a dict, tuple or "
            "DataFrame of them, with groups coded as whole numbers."
        )
    array = array.astype({"b": bool, "f": float}.get(array.dtype.kind, int))
    array.flags.writeable = False
    return array


def _converted(path: Any, node: Any) -> Any:
    if isinstance(node, Data):
        return Lifetimes(node.lower, node.upper, node.count, node.entry)
    if hasattr(node, "columns"):
        return {column: _array(f"The column {column!r}", node[column]) for column in node.columns}
    return _array(name_of(path), node)


def as_arrays(data: Any) -> Any:
    """Copies in double precision. Whole numbers stay so, and can index an array."""
    arrays = jax.tree.map_with_path(_converted, data, is_leaf=_is_numbers)
    if data is not None and not any(leaf.size for leaf in jax.tree.leaves(arrays)):
        raise DataError("The data are empty.")
    return arrays


def with_nan(data: Any) -> list[str]:
    return [name_of(path) for path, leaf in jax.tree.leaves_with_path(data) if np.isnan(leaf).any()]


def common_length(data: Any) -> int | None:
    """Of the arrays, if they agree. Single numbers do not count."""
    lengths = {leaf.shape[0] for leaf in jax.tree.leaves(data) if leaf.ndim}
    return lengths.pop() if len(lengths) == 1 else None


def thinned(data: Any, length: int, most: int) -> Any:
    """With `most` entries of each array of this length: evenly spaced ones, and those with an extreme value."""
    long = [leaf for leaf in jax.tree.leaves(data) if leaf.shape[:1] == (length,)]
    columns = [leaf.reshape(length, -1)[:, 0] for leaf in long[:_MOST_ARRAYS] if leaf.size]
    extremes = np.array([find(column) for column in columns for find in (np.argmin, np.argmax)], int)
    index = np.sort(np.append(extremes, np.linspace(0, length - 1, most - len(extremes)).astype(int)))
    return jax.tree.map(lambda leaf: leaf[index] if leaf.shape[:1] == (length,) else leaf, data)


def magnitudes_in(data: Any) -> tuple[HostArray, HostArray]:
    """Sizes that a parameter may have, as a scale, a rate or a slope; and places that it may be near."""
    columns = [leaf[np.isfinite(leaf)].astype(float) for leaf in map(np.asarray, jax.tree.leaves(data))]
    columns = [column for column in columns if column.any()][:_MOST_ARRAYS]
    typical = np.array([1.0, *(np.abs(column).mean() for column in columns)])
    spreads = np.array([column.std() for column in columns])
    sizes = np.concatenate([np.outer(typical, 1 / typical).ravel(), spreads, 1 / spreads])
    places = [np.quantile(column, _PLACES) + _ASIDE * column.std() for column in columns]
    one_in_each_doubling = np.unique(2.0 ** np.round(np.log2(sizes[(sizes > 0) & np.isfinite(sizes)])))
    return one_in_each_doubling, np.unique(np.concatenate([np.empty(0), *places]))
