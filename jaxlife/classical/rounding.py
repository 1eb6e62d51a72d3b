"""Notice that exact times were rounded, and round simulated ones alike."""

import math
from typing import NamedTuple

import numpy as np

from jaxlife.lifetimes.data import Data
from jaxlife.numerics.arrays import HostArray

_NOISE = 1e-6  # relative: times may have passed through single precision
_FINEST = 1e-4  # of the largest time; a smaller common step cannot be told from that noise
_COARSE = 0.05  # of the times' sd; a finer step adds under 0.03% to their variance
_MOST_DIGITS = 4  # significant ones; a further digit is a step as fine as `_FINEST`
_COARSER_BY_CHANCE = 2  # so many large times may end in zeros without having been rounded further
# How far above a recorded time its cell ends, in steps.
CONVENTIONS = {"to the nearest": 0.5, "up to a": 0.0, "down to a": 1.0}


class Rounding(NamedTuple):
    """Recorded times are `origin` plus a multiple of `step`, and have at most so many significant `digits`."""

    step: float
    origin: float  # the smallest time that can be recorded, which also takes all below it
    digits: int | None
    is_coarse: bool  # enough to bias a fit, and to tie censoring times with failures by chance
    convention: str = "to the nearest"

    def __str__(self) -> str:
        shift = "" if math.isclose(self.origin, self.step) else f" from {self.origin:.6g}"
        digits = f", with at most {self.digits} significant digits" if self.digits else ""
        return f"{self.convention} multiple of {self.step:.6g}{shift}{digits}"

    def _step_at(self, times: HostArray) -> HostArray | float:
        if self.digits is None:
            return self.step
        return np.maximum(self.step, 10 ** (np.floor(np.log10(times) + _NOISE) + 1 - self.digits))

    def recorded(self, times: HostArray) -> HostArray:
        step, base = self._step_at(times), 0.0 if self.digits else self.origin
        steps = np.ceil((times - base) / step - CONVENTIONS[self.convention])
        return np.maximum(base + step * steps, self.origin)

    def applied_to(self, data: Data, support: tuple[float, float]) -> Data:
        """Only failure times are rounded, and never out of the support or to before the unit's entry."""
        is_exact, times = data.lower == data.upper, self.recorded(data.lower)
        times = np.where(times <= support[0], times + self.step, times)
        times = np.where(times >= support[1], times - self.step, times)
        times = np.clip(times, data.entry, data.horizon)
        lower, upper = (np.where(is_exact, times, end) for end in (data.lower, data.upper))
        return Data(lower, upper, count=data.count, entry=data.entry, horizon=data.horizon)

    def as_intervals(self, data: Data) -> Data:
        """What the recorded failure times really say."""
        times, reach = np.maximum(data.lower, self.origin), CONVENTIONS[self.convention]
        top = data.lower + reach * self._step_at(times)
        bottom = data.lower - (1 - reach) * self._step_at(times - self.step / 2)
        bottom = np.where((data.lower < self.origin + self.step / 2) | (bottom <= data.entry), 0.0, bottom)
        bottom = np.where(bottom < data.horizon, bottom, data.lower - self._step_at(times))
        last = data.lower[data.upper == np.inf].max(initial=0.0)
        if last >= data.lower.max():  # the test ended there
            top = np.where(bottom < last, np.minimum(top, last), top)
        is_exact = (data.lower == data.upper) & (top > data.entry)
        lower, upper = np.where(is_exact, bottom, data.lower), np.where(is_exact, top, data.upper)
        return Data(lower, upper, count=data.count, entry=data.entry, horizon=data.horizon)


def failure_times(data: Data) -> HostArray:
    return np.unique(data.lower[(data.lower == data.upper) & (data.count > 0)])


def tied_failures(data: Data) -> int:
    """How many exact times repeat an earlier one."""
    return data.kinds["exact"] - len(failure_times(data))


def _is_whole(values: HostArray, size: HostArray) -> bool:
    return bool(np.all(np.abs(values - np.round(values)) <= _NOISE * np.maximum(size, 1.0)))


def _common_step(times: HostArray) -> float | None:
    """The largest step that divides every gap: a whole fraction of the smallest."""
    offsets, gap = times - times[0], np.diff(times).min()
    for parts in range(1, int(gap / (_FINEST * times[-1])) + 1):
        step = offsets[-1] / np.round(offsets[-1] / gap * parts)
        if _is_whole(offsets / step, times / step):
            return float(f"{step:.12g}")  # 0.1, and not 0.09999999999999998
    return None


def _significant_digits(times: HostArray, step: float) -> int | None:
    """If the largest times are rounded more coarsely than the step."""
    decades = 10 ** np.floor(np.log10(times) + _NOISE)
    for digits in range(1, _MOST_DIGITS + 1):
        units = decades * 10.0 ** (1 - digits)
        if _is_whole(times / units, times / units):
            return digits if np.sum(units > step * (1 + _NOISE)) > _COARSER_BY_CHANCE else None
    return None


def rounding_of(data: Data) -> Rounding | None:
    """None if no failures are tied, or they lie on no lattice."""
    times = failure_times(data)
    if tied_failures(data) == 0 or len(times) <= 1 or (step := _common_step(times)) is None:
        return None
    is_multiple = _is_whole(times[:1] / step, times[:1] / step)
    digits = _significant_digits(times[times > 0], step) if is_multiple else None
    is_coarse = digits is not None or step > _COARSE * times.std()
    return Rounding(step, step if is_multiple else float(times[0] % step), digits, bool(is_coarse))
