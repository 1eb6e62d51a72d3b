"""`Data`, the one container for lifetimes under any censoring and truncation.

Every row is an interval (lower, upper] with a count, so exact and censored observations have the same form. The
constructors validate their input and name the first faulty row, and the result cannot be changed. The functions after
the class select, pool and classify data for the rest of the package.
"""

from collections.abc import Callable, Collection
from typing import TYPE_CHECKING, Any

import numpy as np

from jaxlife.core.parametric import check_order
from jaxlife.core.status import DataError, NotAvailableError, check_count, listing
from jaxlife.lifetimes.covariates_causes import MASKED, NO_CAUSE, as_causes, as_frame
from jaxlife.lifetimes.frames import check_pairing
from jaxlife.numerics.arrays import HostArray

if TYPE_CHECKING:
    import pandas as pd


# The most units that a method takes one at a time, beyond one for each row. They fill about a gigabyte.
MOST_UNITS = 20_000_000


class RowError(DataError):
    """A `DataError` that keeps the index of its row, so that the file reader can name the file's line instead.

    `others` is the number of further rows with the same fault.
    """

    def __init__(self, index: int, problem: str, others: int = 0) -> None:
        rows_have = "row has" if others == 1 else "rows have"
        more = f" {others} more {rows_have} the same fault." if others else ""
        super().__init__(f"Invalid data in row {index + 1} (index {index}): {problem}{more}")
        self.index, self.problem, self.others = index, problem, others

    def __reduce__(self) -> tuple[Any, ...]:
        return RowError, (self.index, self.problem, self.others)


def refuse(bad: HostArray, problem: Callable[[int], str]) -> None:
    """Raise a `RowError` for the first row that `bad` marks, if any. `problem` describes the fault from its index."""
    if np.any(bad):
        index = int(np.argmax(bad))
        raise RowError(index, problem(index), int(np.sum(bad)) - 1)


def column_of(name: str, values: Any, size: int | None = None) -> HostArray:
    """Return `values` as a read-only column of floats. A single number is repeated `size` times.

    Raise a `DataError` that mentions `name` if a value is missing, negative or not a number, or if the length is not
    `size`.
    """
    if np.ma.is_masked(values):
        values = np.ma.filled(values.astype(float), np.nan)
    try:
        raw = np.asarray(values)
        if raw.dtype.kind in "mMc":
            raise DataError(
                f"{name} holds {raw.dtype} values. Convert them to real numbers in a unit of time."
            )
        column = np.array(raw, dtype=float)
    except DataError:
        raise
    except (TypeError, ValueError):
        for index, value in enumerate(values if np.iterable(values) and not isinstance(values, str) else ()):
            try:
                float(value)
            except (TypeError, ValueError):
                raise RowError(index, f"{name} is {value!r}, which is not a number.") from None
        raise DataError(f"{name} must be a sequence of numbers, not {values!r:.60}.") from None
    if column.ndim == 0:
        column = np.full(size or 1, column)
    if column.ndim != 1:
        raise DataError(f"{name} must be one column of numbers, but it has shape {column.shape}.")
    if size is not None and len(column) != size:
        raise DataError(f"{name} has length {len(column)}, but there are {size} times.")
    refuse(np.isnan(column), lambda _: f"{name} is NaN (missing).")
    refuse(column < 0, lambda i: f"{name} is negative ({column[i]:g}).")
    column.flags.writeable = False
    return column


def counts_of(name: str, values: Any, size: int) -> HostArray:
    """Return `values` as `column_of` does, and raise a `RowError` if one is not a whole number."""
    counts = column_of(name, values, size)
    fractional = np.isinf(counts) | (counts != np.floor(counts))
    refuse(fractional, lambda i: f"{name} is {counts[i]:g}, not a whole number.")
    return counts


def check_units(count: HostArray, what: str) -> None:
    """Raise a `DataError` if these counts stand for too many units for `what`, which takes them one at a time."""
    if count.sum() > MOST_UNITS + len(count):
        raise DataError(
            f"{what} takes {count.sum():,.0f} units one at a time, and the limit is {MOST_UNITS:,}. Failures that "
            "were counted by the day or the month are best entered as intervals, which stay grouped."
        )


def unit_by_unit(values: HostArray, count: HostArray, what: str) -> HostArray:
    """Return each row's value once for each of its units, if `check_units` allows that many for `what`."""
    check_units(count, what)
    return np.repeat(values, count.astype(int))


def _causes(cause: Any, is_survivor: HostArray) -> HostArray:
    """Return the causes as read-only labels, after checking that every failure has one and no survivor does."""
    causes = as_causes(cause, len(is_survivor))
    # Where causes are numbered, 0 is the usual code for a survivor.
    causes[is_survivor & (causes == "0")] = NO_CAUSE
    refuse(
        is_survivor & (causes != NO_CAUSE),
        lambda i: f"the unit has not failed, but has the cause {causes[i]!r}.",
    )
    refuse(
        ~is_survivor & (causes == NO_CAUSE),
        lambda _: f"the failure has no cause. Write {MASKED!r} if its cause is unknown.",
    )
    causes.flags.writeable = False
    return causes


class Data:
    """Observed lifetimes, under any censoring and truncation.

    Each row says that `count` units failed in the interval (lower, upper]. A row is exact if lower = upper,
    right-censored if upper = inf, and left-censored if lower = 0. `Data.exact`, `Data.right_censored` and `read_data`
    are shorter ways to make the usual kinds of data.

    Data that a scheme made, or that came through `from_scheme`, keep that scheme in the attribute `scheme`, so that a
    bootstrap can run the same test again. Data from `read_data` list in `notes` what was assumed about the file.

    Args:
        lower: For each row, the last age at which its units were known to work.
        upper: For each row, the first age at which its units were known to have failed.
        count: The number of units in each row; by default 1.
        entry: The age at which a unit came under observation (left truncation). In a row with lower = 0, the interval
            starts at this age.
        covariates: A DataFrame or a dict of columns, for a `Regression`. Other models ignore it.
        cause: The cause of each failure, for `CompetingRisks`. Use None, NaN or "" for a survivor, and "?" for a
            failure of unknown cause. Other models ignore it.
        horizon: The age by which a unit had to fail in order to be in the data at all (right truncation). No interval
            reaches beyond it.
        weight: Sampling weights, which may be fractions. They multiply each unit's log-likelihood and do not change n.
            A fit then has sandwich standard errors.

    Example:
        >>> import jaxlife as jl
        >>> jl.Data([3, 5, 0, 2], [3, float("inf"), 1, 4], count=[1, 6, 2, 1])
        Data(10 units in 4 rows: 1 exact, 6 right-censored, 2 left-censored, 1 interval-censored)
    """

    __slots__ = (
        "cause",
        "count",
        "covariates",
        "entry",
        "horizon",
        "lower",
        "notes",
        "scheme",
        "upper",
        "weight",
    )
    lower: HostArray
    upper: HostArray
    count: HostArray
    entry: HostArray
    horizon: HostArray
    covariates: "pd.DataFrame | None"
    cause: HostArray | None
    weight: HostArray | None
    scheme: Any  # one of `jaxlife.schemes`, or None
    notes: tuple[str, ...]

    def __init__(
        self,
        lower: Any,
        upper: Any,
        *,
        count: Any = None,
        entry: Any = None,
        covariates: Any = None,
        cause: Any = None,
        horizon: Any = None,
        weight: Any = None,
    ) -> None:
        check_pairing(
            lower=lower,
            upper=upper,
            count=count,
            entry=entry,
            covariates=covariates,
            cause=cause,
            horizon=horizon,
            weight=weight,
        )
        lower = column_of("lower", lower)
        if len(lower) == 0:
            raise DataError("The data are empty: give at least one row.")
        upper = column_of("upper", upper, len(lower))
        count = counts_of("count", 1 if count is None else count, len(lower))
        entry = column_of("entry", 0 if entry is None else entry, len(lower))
        refuse(lower > upper, lambda i: f"lower ({lower[i]:g}) is greater than upper ({upper[i]:g}).")
        refuse(
            np.isinf(lower), lambda _: "the time is infinite. For a survivor give its age and upper = inf."
        )
        refuse(
            np.where(lower == 0, (entry >= upper) & (entry > 0), entry > lower),
            lambda i: f"entry ({entry[i]:g}) is not before the observed time ({lower[i] or upper[i]:g}).",
        )
        horizon = column_of("horizon", np.inf if horizon is None else horizon, len(lower))
        refuse(
            np.where(lower == upper, horizon < lower, horizon <= lower) | (horizon <= entry),
            lambda i: (
                f"the horizon ({horizon[i]:g}) is too early: a unit that is in the data failed by its horizon, and "
                f"this one lasted until {max(lower[i], entry[i]):g}."
            ),
        )
        upper = column_of("upper", np.minimum(upper, horizon))
        if count.sum() == 0:
            raise DataError("The data are empty: every count is 0.")
        covariates = None if covariates is None else as_frame(covariates, len(lower))
        cause = None if cause is None else _causes(cause, upper == np.inf)
        if weight is not None:
            weight = column_of("weight", weight, len(lower))
            refuse(
                (weight == 0) | np.isinf(weight),
                lambda i: (
                    f"the weight is {weight[i]:g}. It must be positive and finite; to drop a row, subset the data."
                ),
            )
        _fill(self, lower, upper, count, entry, covariates, cause, horizon, None, (), weight)

    def __setattr__(self, name: str, value: Any) -> None:
        raise AttributeError("Data cannot be changed; make a new one.")

    def __reduce__(self) -> tuple[Any, ...]:
        return _rebuild, tuple(getattr(self, name) for name in _FIELDS)

    @classmethod
    def exact(
        cls,
        times: Any,
        *,
        count: Any = None,
        entry: Any = None,
        covariates: Any = None,
        cause: Any = None,
        horizon: Any = None,
        weight: Any = None,
    ) -> "Data":
        """Return a complete sample, in which every unit failed at its given time.

        Args:
            times: The failure times.
            count, entry, covariates, cause, horizon, weight: As for `Data`.

        Example:
            >>> import jaxlife as jl
            >>> jl.Data.exact([12.5, 30, 41], count=[1, 2, 1])
            Data(4 units in 3 rows: 4 exact)
        """
        others = {
            "count": count,
            "entry": entry,
            "covariates": covariates,
            "cause": cause,
            "horizon": horizon,
            "weight": weight,
        }
        check_pairing(times=times, **others)
        times = column_of("time", times)
        return cls(times, times, **others)

    @classmethod
    def right_censored(
        cls,
        times: Any,
        observed: Any,
        *,
        count: Any = None,
        entry: Any = None,
        covariates: Any = None,
        cause: Any = None,
        horizon: Any = None,
        weight: Any = None,
    ) -> "Data":
        """Return data in which some units were still working when they were last seen.

        Args:
            times: For each row, the time of failure or of censoring.
            observed: 1 or True for a failure, and 0 or False for a survivor.
            count, entry, covariates, cause, horizon, weight: As for `Data`.

        Example:
            >>> import jaxlife as jl
            >>> jl.Data.right_censored([12.5, 30, 41], [1, 0, 1])
            Data(3 units in 3 rows: 2 exact, 1 right-censored)
        """
        others = {
            "count": count,
            "entry": entry,
            "covariates": covariates,
            "cause": cause,
            "horizon": horizon,
            "weight": weight,
        }
        check_pairing(times=times, observed=observed, **others)
        times = column_of("time", times)
        flags = column_of("observed", observed, len(times))
        refuse(
            (flags != 0) & (flags != 1),
            lambda i: f"observed is {flags[i]:g}; use 1 for failed and 0 for censored.",
        )
        return cls(times, np.where(flags == 1, times, np.inf), **others)

    @classmethod
    def progressive(cls, times: Any, removed: Any, *, covariates: Any = None, cause: Any = None) -> "Data":
        """Return progressively Type-II censored data, in which survivors are withdrawn at the failures.

        Args:
            times: The failure times in order.
            removed: The number of survivors that are withdrawn at each failure.
            covariates, cause: As for `Data`, with one entry for each failure. The units that are withdrawn at a failure
                share its covariates.

        Example:
            >>> import jaxlife as jl
            >>> jl.Data.progressive([1.2, 3.4, 5.1], [2, 0, 1]).n
            6
        """
        check_pairing(times=times, removed=removed, covariates=covariates, cause=cause)
        times = column_of("time", times)
        removed = counts_of("removed", removed, len(times))
        refuse(
            np.diff(times, prepend=0) < 0, lambda i: f"the failure times must rise, but {times[i]:g} falls."
        )
        some = removed > 0
        upper = np.append(times, np.full(some.sum(), np.inf))
        rows = np.append(np.arange(len(times)), np.flatnonzero(some))
        return cls(
            times[rows],
            upper,
            count=np.append(np.ones(len(times)), removed[some]),
            covariates=None if covariates is None else as_frame(covariates, len(times)).iloc[rows],
            cause=None if cause is None else [*as_causes(cause, len(times)), *[NO_CAUSE] * some.sum()],
        )

    @classmethod
    def from_scheme(
        cls, scheme: Any, observed: Any, *, n: int | None = None, removed: Any = None, cause: Any = None
    ) -> "Data":
        """Return the data of a life test from its outcome as a paper prints it, checked against the scheme's rules.

        Args:
            scheme: The rules of the test, from `jaxlife.schemes`.
            observed: The failure times in order, or the records. For inspections, the failures counted at each. For
                ranked sets, a row for each cycle. For other censoring, a time or a (lower, upper) pair for each unit.
            n: The number of units, where the scheme and `observed` do not show it.
            removed: The numbers withdrawn, where the scheme leaves them to chance.
            cause: The cause of each failure, for `CompetingRisks`.

        Example:
            >>> import jaxlife as jl
            >>> jl.Data.from_scheme(jl.schemes.ProgressiveHybridI([2, 0, 1, 3], time=5), [1.2, 3.4])
            Data(10 units in 4 rows: 2 exact, 8 right-censored; ProgressiveHybridI(removed=[2, 0, 1, 3], time=5))
        """
        if not hasattr(scheme, "entered"):
            raise TypeError(
                f"from_scheme takes a scheme first, such as jaxlife.schemes.TypeI(100), not {scheme!r:.60}."
            )
        check_pairing(observed=observed, removed=removed, cause=cause)
        data = scheme.entered(observed, None if n is None else check_count("n", n), removed)
        if cause is not None:
            is_failure = (data.upper < np.inf) & (data.count > 0)
            causes = np.full(len(data), NO_CAUSE, object)
            causes[is_failure] = as_causes(cause, int(is_failure.sum()))
            data = changed(data, cause=_causes(causes, data.upper == np.inf))
        return changed(data, scheme=scheme)

    def __len__(self) -> int:
        """The number of rows."""
        return len(self.lower)

    def __getitem__(self, rows: Any) -> "Data":
        """Return the rows that a mask, a slice or a list of row numbers selects, as in `data[data.lower > 5]`.

        They keep their covariates and causes. They are no longer the outcome of the data's scheme, and so drop that.
        """
        index = np.arange(len(self))[rows] if isinstance(rows, slice) else np.asarray(rows)
        if index.ndim != 1 or index.dtype.kind not in "biu":
            raise TypeError(
                f"Data are subset by a mask, a slice or a list of row numbers, not by {rows!r:.60}."
            )
        if index.dtype == bool and len(index) != len(self):
            raise DataError(f"The mask has length {len(index)}, but the data have {len(self)} rows.")
        covariates = None if self.covariates is None else self.covariates.iloc[index]
        cause = None if self.cause is None else self.cause[index]
        return Data(**_times_at(self, index), covariates=covariates, cause=cause)

    __iter__ = None  # or Python would iterate by `__getitem__`

    @property
    def n(self) -> int:
        """The number of units."""
        return int(self.count.sum())

    @property
    def kinds(self) -> dict[str, int]:
        """The number of units that are exact, right-censored, left-censored and interval-censored."""
        exact, right = self.lower == self.upper, self.upper == np.inf
        left = ~exact & ~right & (self.lower == 0)
        masks = {"exact": exact, "right": right, "left": left, "interval": ~(exact | right | left)}
        return {kind: int(self.count[mask].sum()) for kind, mask in masks.items()}

    def __repr__(self) -> str:
        parts = [f"{n} {kind}{'' if kind == 'exact' else '-censored'}" for kind, n in self.kinds.items() if n]
        if truncated := int(self.count[self.entry > 0].sum()):
            parts.append(f"{truncated} of them left-truncated")
        if truncated := int(self.count[self.horizon < np.inf].sum()):
            parts.append(f"{truncated} of them right-truncated")
        labels = "" if self.covariates is None else f"; covariates {listing(self.covariates.columns)}"
        labels += "" if self.cause is None else f"; causes {listing(sorted(set(self.cause) - {NO_CAUSE}))}"
        labels += "" if self.weight is None else "; weighted"
        labels += "" if self.scheme is None or self.scheme.IS_MIMICKED else f"; {self.scheme!r}"
        return f"Data({self.n} units in {len(self)} rows: {', '.join(parts)}{labels})"


_FIELDS = ("lower", "upper", "count", "entry", "covariates", "cause", "horizon", "scheme", "notes", "weight")
_TIMES = ("lower", "upper", "count", "entry", "horizon")


def _fill(data: Data, *columns: Any) -> Data:
    for name, column in zip(_FIELDS, columns, strict=True):
        object.__setattr__(data, name, column)
    return data


def _rebuild(
    lower: HostArray,
    upper: HostArray,
    count: HostArray,
    entry: HostArray,
    covariates: Any = None,
    cause: Any = None,
    horizon: Any = None,
    scheme: Any = None,
    notes: tuple[str, ...] = (),
    weight: Any = None,
) -> Data:
    """Restore pickled data. Pickles name this function, and the defaults serve those that hold fewer fields."""
    data = Data(
        lower,
        upper,
        count=count,
        entry=entry,
        covariates=covariates,
        cause=cause,
        horizon=horizon,
        weight=weight,
    )
    return changed(data, scheme=scheme, notes=notes)


def changed(data: Data, **columns: Any) -> Data:
    """Return a copy of the data with these fields replaced. The new values are not validated."""
    return _fill(object.__new__(Data), *(columns.get(name, getattr(data, name)) for name in _FIELDS))


def _times_at(data: Data, rows: HostArray) -> dict[str, Any]:
    weight = None if data.weight is None else data.weight[rows]
    return {name: getattr(data, name)[rows] for name in _TIMES} | {"weight": weight}


def times_of(data: Data, rows: HostArray) -> Data:
    """Return the times, counts and weights of the selected rows, without covariates, causes or a scheme."""
    return Data(**_times_at(data, rows))


def pooled(samples: Collection[Data]) -> Data:
    """Return the rows of all the samples in turn as one data set, without covariates, causes or a scheme."""
    columns = {name: np.concatenate([getattr(data, name) for data in samples]) for name in _TIMES}
    if any(data.weight is not None for data in samples):
        columns["weight"] = np.concatenate(
            [np.ones(len(data)) if data.weight is None else data.weight for data in samples]
        )
    return Data(**columns)


def weighted_count(data: Data) -> HostArray:
    """Return the factor on each row's log-likelihood: its count, times its sampling weight if it has one."""
    return data.count if data.weight is None else data.count * data.weight


def is_weighted(data: Any) -> bool:
    """Return whether these are lifetime data with sampling weights, or several samples of which one has them."""
    if isinstance(data, dict):
        return any(map(is_weighted, data.values()))
    return isinstance(data, Data) and data.weight is not None


def refuse_weights(data: Any, what: str) -> None:
    """Raise a `NotAvailableError` if the data have sampling weights, under which `what` is not valid."""
    if is_weighted(data):
        raise NotAvailableError(
            f"{what} is not valid under sampling weights, since it takes the rows for a plain random sample. Use "
            "the estimates and the sandwich errors of jaxlife.fit. If the weights count units, give them as count=."
        )


def merged(data: Data) -> Data:
    """Return the data sorted and with equal rows merged, without covariates, causes or a scheme."""
    used = data.count > 0
    rows = np.stack([data.lower, data.upper, data.entry, data.horizon])[:, used]
    (lower, upper, entry, horizon), position = np.unique(rows, axis=1, return_inverse=True)
    count, total = (np.bincount(position.ravel(), each[used]) for each in (data.count, weighted_count(data)))
    weight = None if data.weight is None else total / count
    return Data(lower, upper, count=count, entry=entry, horizon=horizon, weight=weight)


def as_data(data: Any) -> Data:
    """Return `data` as a `Data`. A plain sequence means exact times, and a path or a DataFrame raises a `DataError`."""
    if isinstance(data, Data):
        return data
    check_order(data)
    if isinstance(data, str) or hasattr(data, "__fspath__") or hasattr(data, "columns"):
        raise DataError("To use a file or a DataFrame as data, pass it through jaxlife.read_data first.")
    if isinstance(data, dict):
        raise DataError("This takes one sample, and not a dict. Give each of several samples by itself.")
    return Data.exact(data)


def size_of(data: Data) -> int:
    """Return the sample size n of the life test that gave these data.

    It is the number of units, unless the scheme counts something else, such as groups, records or measurements.
    """
    return data.n if data.scheme is None else data.scheme.size_of(data)


def is_sequence(data: Data) -> bool:
    """Return whether the rows are successive record values, which are not a sample from the population."""
    return data.scheme is not None and data.scheme.IS_SEQUENCE


def has_horizon(data: Data) -> bool:
    """Return whether any row is right-truncated."""
    return bool(np.any(data.horizon < np.inf))


def window_of(data: Data) -> tuple[float, float]:
    """Return the earliest entry and the latest horizon.

    Without a family, the data describe only the distribution conditional on a lifetime between those two.
    """
    return float(data.entry[data.count > 0].min()), float(data.horizon[data.count > 0].max())


def has_split_rows(data: Data) -> bool:
    """Return whether the rows look like successive periods of the same units, as for covariates that change with time.

    Each late entry is then the age at which another row was censored.
    """
    entries, ends = data.entry[data.entry > 0], np.sort(data.lower[data.upper == np.inf])
    ages, needed = np.unique(entries, return_counts=True)
    return len(entries) > 1 and bool(
        np.all(np.searchsorted(ends, ages, "right") - np.searchsorted(ends, ages) >= needed)
    )


def is_truncated(data: Data) -> bool:
    """Return whether any row is truncated, on the left or on the right."""
    return bool(data.entry.any()) or has_horizon(data)


def is_complete(data: Data) -> bool:
    """Return whether every unit has an exact failure time, with no truncation."""
    return data.kinds["exact"] == data.n and not is_truncated(data)


def is_right_censored(data: Data) -> bool:
    """Return whether every row is exact or right-censored. Late entry is allowed, and a horizon is not."""
    return data.kinds["exact"] + data.kinds["right"] == data.n and not has_horizon(data)
