"""Posterior predictive checks: compare the data with data sets that are simulated from points of the posterior.

Each simulated data set is censored like the observed one. The p-value of a statistic is the share of them in which it
exceeds its observed value, with ties counted as a half.
"""

from collections.abc import Callable, Mapping
from typing import Any

import jax
import numpy as np

from jaxlife.core.model import BaseModel, sampler_of
from jaxlife.lifetimes.data import Data, unit_by_unit
from jaxlife.numerics.arrays import HostArray

Statistic = Callable[[Any], float]
TestQuantity = Callable[[HostArray], Any]
_SUMMARIES: dict[str, TestQuantity] = {
    "minimum": np.min,
    "median": np.median,
    "mean": np.mean,
    "sd": np.std,
    "maximum": np.max,
}


def _recorded(data: Data) -> HostArray:
    """Return one time for each unit: its failure or censoring time, or the middle of its interval."""
    middle = np.where(data.upper == np.inf, data.lower, (np.maximum(data.lower, data.entry) + data.upper) / 2)
    return unit_by_unit(middle, data.count, "A predictive check with the default statistics")


def _arrays(data: Any) -> dict[str, HostArray]:
    """Return each array in the data, under the words that follow a statistic's name in the table, such as " of x"."""
    return {
        f" of {jax.tree_util.keystr(path, simple=True, separator='.')}" if path else "": (
            _recorded(leaf) if isinstance(leaf, Data) else leaf
        )
        for path, leaf in jax.tree.leaves_with_path(data)
    }


def _default_statistics(data: Any, simulated: Any) -> dict[str, Statistic]:
    """Return summaries of each array that both the data and a simulated set have, and a count of any survivors."""

    def statistic(summary: TestQuantity, array: str) -> Statistic:
        return lambda data: float(summary(_arrays(data)[array].astype(float)))

    statistics = {
        name + array: statistic(summary, array)
        for array, values in _arrays(data).items()
        for name, summary in _SUMMARIES.items()
        if array in _arrays(simulated) and (np.ndim(values) or name == "mean")
    }
    if isinstance(data, Data) and data.kinds["right"]:
        statistics["survivors"] = lambda data: data.kinds["right"]
    return statistics


def predictive_check(
    model: BaseModel, points: HostArray, data: Any, statistics: Mapping[str, Statistic] | None, seed: int
) -> dict[str, Any]:
    """Return the columns of the table of checks, from one simulated data set for each row of `points`.

    The points are on the natural scale. Without `statistics`, a few summaries of the data are used.
    """

    def simulated(point: HostArray, own_seed: int) -> Any:
        return next(sampler_of(model).resample(model.params(point), data, 1, int(own_seed)).samples)

    seeds = np.random.SeedSequence(seed).generate_state(len(points))
    chosen = statistics or _default_statistics(data, simulated(points[0], seeds[0]))

    def measured(sample: Any) -> list[float]:
        return [statistic(sample) for statistic in chosen.values()]

    observed = np.array(measured(data), float)
    values = np.array([measured(sample) for sample in map(simulated, points, seeds)], float)
    p_value = np.mean(values > observed, axis=0) + np.mean(values == observed, axis=0) / 2
    return {
        "statistic": list(chosen),
        "observed": observed,
        "replicated": values.mean(axis=0),
        "p_value": p_value,
    }
