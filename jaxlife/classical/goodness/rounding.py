"""Detect that exact failure times were rounded, and round simulated ones alike.

Ties from rounding inflate a goodness-of-fit statistic. A bootstrap with continuous samples would then reject a correct
family too often, so its samples must be rounded as the data were. Times count as rounded if some are tied and all lie
on a lattice, which may be coarser for large times that keep only a few significant digits.
"""

import math
from typing import NamedTuple

import numpy as np

from jaxlife.lifetimes.data import Data
from jaxlife.numerics.arrays import HostArray

# The relative error to allow in a recorded time, which may have passed through single precision.
_NOISE = 1e-6
# The finest step that is sought, as a share of the largest time. A finer one cannot be told from that error.
_FINEST = 1e-4
# A step is coarse above this share of the times' standard deviation. A finer one adds under 0.03% to their variance.
_COARSE = 0.05
# The most significant digits that are sought. A further digit would be a step as fine as `_FINEST`.
_MOST_DIGITS = 4
# Up to this many large times may end in zeros by chance, without having been rounded to fewer digits.
_COARSER_BY_CHANCE = 2
# For each way of rounding, how far above a recorded time the true one may lie, in steps. The keys go into messages.
CONVENTIONS = {"to the nearest": 0.5, "up to a": 0.0, "down to a": 1.0}


class Rounding(NamedTuple):
    """A way of rounding: to `origin` plus a multiple of `step`, and to `digits` significant digits if that is given."""

    step: float
    # The smallest time that can be recorded. All smaller times are recorded as this one.
    origin: float
    digits: int | None
    # Whether the rounding is coarse enough to bias a fit, and to tie censoring times with failures by chance.
    is_coarse: bool
    convention: str = "to the nearest"

    def __str__(self) -> str:
        shift = "" if math.isclose(self.origin, self.step) else f" from {self.origin:.6g}"
        digits = f", with at most {self.digits} significant digits" if self.digits else ""
        return f"{self.convention} multiple of {self.step:.6g}{shift}{digits}"

    def _step_at(self, times: HostArray) -> HostArray | float:
        """Return the step in force at each time, which grows with the time if the digits are limited."""
        if self.digits is None:
            return self.step
        return np.maximum(self.step, 10 ** (np.floor(np.log10(times) + _NOISE) + 1 - self.digits))

    def recorded(self, times: HostArray) -> HostArray:
        """Return the times as they would have been recorded."""
        step, base = self._step_at(times), 0.0 if self.digits else self.origin
        steps = np.ceil((times - base) / step - CONVENTIONS[self.convention])
        return np.maximum(base + step * steps, self.origin)

    def applied_to(self, data: Data, support: tuple[float, float]) -> Data:
        """Return simulated data with their exact failure times rounded, and their censoring times unchanged.

        No time is rounded out of the support, to before its unit's entry, or past its horizon.
        """
        is_exact, times = data.lower == data.upper, self.recorded(data.lower)
        times = np.where(times <= support[0], times + self.step, times)
        times = np.where(times >= support[1], times - self.step, times)
        times = np.clip(times, data.entry, data.horizon)
        lower, upper = (np.where(is_exact, times, end) for end in (data.lower, data.upper))
        return Data(lower, upper, count=data.count, entry=data.entry, horizon=data.horizon)

    def as_intervals(self, data: Data) -> Data:
        """Return the data with each recorded failure time replaced by the interval of times that round to it."""
        times, reach = np.maximum(data.lower, self.origin), CONVENTIONS[self.convention]
        top = data.lower + reach * self._step_at(times)
        bottom = data.lower - (1 - reach) * self._step_at(times - self.step / 2)
        bottom = np.where((data.lower < self.origin + self.step / 2) | (bottom <= data.entry), 0.0, bottom)
        bottom = np.where(bottom < data.horizon, bottom, data.lower - self._step_at(times))
        last = data.lower[data.upper == np.inf].max(initial=0.0)
        # If the test ended at the last censoring time, no failure can have come after it.
        if last >= data.lower.max():
            top = np.where(bottom < last, np.minimum(top, last), top)
        is_exact = (data.lower == data.upper) & (top > data.entry)
        lower, upper = np.where(is_exact, bottom, data.lower), np.where(is_exact, top, data.upper)
        return Data(lower, upper, count=data.count, entry=data.entry, horizon=data.horizon)


def failure_times(data: Data) -> HostArray:
    """Return the distinct exact failure times, in order."""
    return np.unique(data.lower[(data.lower == data.upper) & (data.count > 0)])


def tied_failures(data: Data) -> int:
    """Return how many exact failure times repeat an earlier one."""
    return data.kinds["exact"] - len(failure_times(data))


def _is_whole(values: HostArray, size: HostArray) -> bool:
    """Return whether all the values are whole numbers, up to the error to allow in numbers of this `size`."""
    return bool(np.all(np.abs(values - np.round(values)) <= _NOISE * np.maximum(size, 1.0)))


def _common_step(times: HostArray) -> float | None:
    """Return the largest step that divides every gap between the sorted times, or None if there is none.

    Such a step must be the smallest gap divided by a whole number, so only those are tried.
    """
    offsets, gap = times - times[0], np.diff(times).min()
    for parts in range(1, int(gap / (_FINEST * times[-1])) + 1):
        step = offsets[-1] / np.round(offsets[-1] / gap * parts)
        if _is_whole(offsets / step, times / step):
            return float(f"{step:.12g}")  # 0.1, and not 0.09999999999999998
    return None


def _significant_digits(times: HostArray, step: float) -> int | None:
    """Return the times' number of significant digits, if that rounds the largest more coarsely than `step` does."""
    decades = 10 ** np.floor(np.log10(times) + _NOISE)
    for digits in range(1, _MOST_DIGITS + 1):
        units = decades * 10.0 ** (1 - digits)
        if _is_whole(times / units, times / units):
            return digits if np.sum(units > step * (1 + _NOISE)) > _COARSER_BY_CHANCE else None
    return None


def rounding_of(data: Data) -> Rounding | None:
    """Return the rounding that the failure times show, or None if none are tied or they lie on no lattice."""
    times = failure_times(data)
    if tied_failures(data) == 0 or len(times) <= 1 or (step := _common_step(times)) is None:
        return None
    is_multiple = _is_whole(times[:1] / step, times[:1] / step)
    digits = _significant_digits(times[times > 0], step) if is_multiple else None
    is_coarse = digits is not None or step > _COARSE * times.std()
    return Rounding(step, step if is_multiple else float(times[0] % step), digits, bool(is_coarse))
