"""Convert a user's data for a `Model` to a pytree of NumPy arrays, and summarise them.

The library does not know what the arrays mean. It can still read their common length, take a subsample of them, and
find the magnitudes that they suggest for the parameters, which the search for starting values needs.
"""

import numbers
from dataclasses import dataclass
from typing import Any

import jax
import numpy as np

from jaxlife.core.status import DataError
from jaxlife.lifetimes.data import Data
from jaxlife.numerics.arrays import HostArray

# The most arrays whose magnitudes are tried as starts. The scan over all orders of magnitude serves the others.
_MOST_ARRAYS = 8
# The quantiles of an array at which a location parameter is tried, and a shift for each in standard deviations. The
# shifts keep the starts off the observations, where many likelihoods have a pole that is no estimate.
_PLACES, _ASIDE = np.linspace(0, 1, 5), np.array([-0.3, -0.013, 0.011, 0.017, 0.3])


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class Lifetimes:
    """The columns of a `Data`, in the form in which the user's log-likelihood receives them."""

    lower: HostArray
    upper: HostArray
    count: HostArray
    entry: HostArray


def name_of(path: Any) -> str:
    """Return the name that messages give the array at this pytree path, such as `data['hours']`."""
    return f"data{jax.tree_util.keystr(path)}"


def _is_numbers(node: Any) -> bool:
    """Return whether a node is meant as one array, although JAX would take it for a pytree.

    That holds for a list or tuple of numbers, and for a list of such sequences of equal length.
    """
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
    """Return the data as a pytree of read-only arrays. Raise a `DataError` if they are empty or not numeric.

    Floats are copied in double precision. Integers stay integers, so that they can index an array. A DataFrame becomes
    a dict of its columns, and a `Data` becomes `Lifetimes`.
    """
    arrays = jax.tree.map_with_path(_converted, data, is_leaf=_is_numbers)
    if data is not None and not any(leaf.size for leaf in jax.tree.leaves(arrays)):
        raise DataError("The data are empty.")
    return arrays


def with_nan(data: Any) -> list[str]:
    """Return the names of the arrays that hold a NaN."""
    return [name_of(path) for path, leaf in jax.tree.leaves_with_path(data) if np.isnan(leaf).any()]


def common_length(data: Any) -> int | None:
    """Return the length that all the arrays share, or None if there is none. Scalars are ignored."""
    lengths = {leaf.shape[0] for leaf in jax.tree.leaves(data) if leaf.ndim}
    return lengths.pop() if len(lengths) == 1 else None


def thinned(data: Any, length: int, most: int) -> Any:
    """Return a subsample of the data, in which each array of this `length` is cut down to `most` entries.

    The same entries are kept in every such array: those with an extreme value, and evenly spaced others.
    """
    long = [leaf for leaf in jax.tree.leaves(data) if leaf.shape[:1] == (length,)]
    columns = [leaf.reshape(length, -1)[:, 0] for leaf in long[:_MOST_ARRAYS] if leaf.size]
    extremes = np.array([find(column) for column in columns for find in (np.argmin, np.argmax)], int)
    index = np.sort(np.append(extremes, np.linspace(0, length - 1, most - len(extremes)).astype(int)))
    return jax.tree.map(lambda leaf: leaf[index] if leaf.shape[:1] == (length,) else leaf, data)


def magnitudes_in(data: Any) -> tuple[HostArray, HostArray]:
    """Return the sizes and the locations that the data suggest for a parameter.

    The sizes suit a scale, a rate or a slope: they are the ratios of the arrays' typical values, and the arrays'
    standard deviations with their reciprocals, rounded to powers of 2. The locations lie near the arrays' quantiles.
    """
    columns = [leaf[np.isfinite(leaf)].astype(float) for leaf in map(np.asarray, jax.tree.leaves(data))]
    columns = [column for column in columns if column.any()][:_MOST_ARRAYS]
    typical = np.array([1.0, *(np.abs(column).mean() for column in columns)])
    spreads = np.array([column.std() for column in columns])
    sizes = np.concatenate([np.outer(typical, 1 / typical).ravel(), spreads, 1 / spreads])
    places = [np.quantile(column, _PLACES) + _ASIDE * column.std() for column in columns]
    one_in_each_doubling = np.unique(2.0 ** np.round(np.log2(sizes[(sizes > 0) & np.isfinite(sizes)])))
    return one_in_each_doubling, np.unique(np.concatenate([np.empty(0), *places]))
