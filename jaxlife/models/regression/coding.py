"""Turn a formula and covariates into columns of numbers, in a way that can be repeated on other covariates.

formulaic parses the formula and makes the columns. A `Coding` remembers what it learnt from the first data, such as a
factor's levels and a spline's knots, so that a prediction at new covariates uses the same columns. This module also
checks the covariates, and rewords formulaic's errors for the user.
"""

import functools
import numbers
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from jaxlife.core.status import DataError, FamilyError, listing, unknown
from jaxlife.lifetimes.covariates_causes import label_of
from jaxlife.lifetimes.data import refuse
from jaxlife.models.regression.quoting import Quoted, quoted
from jaxlife.numerics.arrays import HostArray

INTERCEPT = "Intercept"
_KELVINS_PER_EV, _ZERO_CELSIUS = 11604.518, 273.15
_ROUNDING = 1e-12
_MOST_LEVELS = 200  # text with more values is taken for a serial number, whose columns would fill the memory


def arrhenius(celsius: Any) -> Any:
    """Return 1 / kT in reciprocal electronvolts, so that the term's coefficient is an activation energy."""
    kelvin = np.asarray(celsius, float) + _ZERO_CELSIUS
    return _KELVINS_PER_EV / np.where(kelvin > 0, kelvin, np.nan)


# The functions that a formula may call, beside formulaic's own.
_FUNCTIONS = {"arrhenius": arrhenius, "sqrt": np.sqrt}


@contextmanager
def _explained(formula: str, names: Quoted) -> Iterator[None]:
    """Report any error from formulaic as a `FamilyError`, with the columns' real names in place of placeholders."""
    try:
        with np.errstate(all="ignore"):
            yield
    except (DataError, FamilyError):
        raise
    except Exception as error:  # a formula is the user's code
        reason = names.restored(str(error).partition("\n")[0])
        raise FamilyError(f"The formula {formula!r} cannot be used: {reason}") from None


@functools.lru_cache(maxsize=256)
def _parsed(code: str, has_intercept: bool) -> Any:
    """Parse a formula's code with formulaic.

    If the slot has no intercept, one is added here and its column dropped later, so that a factor is still coded
    against its first level.
    """
    import formulaic

    formula = formulaic.Formula(code if has_intercept else f"{code} + 1")
    if not isinstance(formula, formulaic.SimpleFormula):
        raise ValueError('give only its right-hand side, as in "volts + batch".')
    return formula


def terms_of(formula: str, has_intercept: bool) -> list[str]:
    """Return the names of a formula's coefficients before there are data, assuming that each term is one column."""
    names = quoted(formula, None)
    with _explained(formula, names):
        terms = [names.restored(str(term)) for term in _parsed(names.code, has_intercept)]
    return [INTERCEPT if term == "1" else term for term in terms if has_intercept or term != "1"]


def _column(name: str, values: pd.Series, is_factor: bool) -> Any:
    """Return a covariate as an array of numbers, or for text as a categorical with just the levels that occur.

    Integers stay integers only if it `is_factor`. Raise a `DataError` if a value is missing or unusable.
    """
    values = values.infer_objects() if values.dtype == object else values
    is_missing = values.isna().to_numpy()
    if values.dtype.kind in "mMc":
        raise DataError(f"The covariate {name!r} holds {values.dtype} values. Convert them to real numbers.")
    is_text = values.dtype.kind not in "biuf"
    if is_text:
        values = values.astype("category").cat.remove_unused_categories()
        is_missing = (
            is_missing
            | values.isin([level for level in values.cat.categories if not label_of(level)]).to_numpy()
        )
    refuse(is_missing, lambda _: f"the covariate {name!r} is missing. Fill it in, or leave the row out.")
    if not is_text:
        whole = int if is_factor else float  # powers of whole numbers overflow
        return values.to_numpy({"b": bool, "f": float}.get(values.dtype.kind, whole))
    words = [level for level in values.cat.categories if isinstance(level, str)]
    if len(words) < len(values.cat.categories):
        refuse(
            values.isin(words).to_numpy(),
            lambda i: f"the covariate {name!r} is {values.iloc[i]!r}, among numbers.",
        )
    if len(values.cat.categories) > _MOST_LEVELS:
        raise DataError(
            f"The covariate {name!r} is text with {len(values.cat.categories)} levels, and a factor may have "
            f"{_MOST_LEVELS}. If it holds numbers, convert it."
        )
    return values.array


def _levels_of(spec: Any, inputs: dict[str, Any]) -> dict[str, list[Any]]:
    """Return the levels of each input that is itself a factor, because it is text or stands in `C()`."""
    levels = {
        key: list(values.categories) for key, values in inputs.items() if isinstance(values, pd.Categorical)
    }
    for expression, (_, state) in spec.encoder_state.items():
        for key in inputs if "categories" in state else ():
            if expression.startswith((f"C({key})", f"C({key},")):
                levels[key] = list(state["categories"])
    return levels


@dataclass(frozen=True)
class Coding:
    """One formula as it was first applied to data, with its levels, its knots and the names of its columns."""

    formula: str
    has_intercept: bool
    names: tuple[str, ...]
    quoted: Quoted
    spec: Any  # formulaic's ModelSpec, which makes the same columns from other covariates
    levels: dict[str, list[Any]]  # each factor's levels, by the name of the covariate
    factors: frozenset[str]  # the covariates that were not numbers
    # The rows at which a numeric covariate is least or greatest, and the columns that they got, for `is_row_by_row`.
    extremes: tuple[pd.DataFrame, HostArray]

    @staticmethod
    def of(formula: str, has_intercept: bool, frame: pd.DataFrame) -> tuple["Coding", HostArray]:
        """Learn a formula's coding from these covariates. Return it with their columns, of shape (rows, terms)."""
        import formulaic

        names = quoted(formula, list(frame.columns))
        inputs = {
            names.placeholder(i): _column(name, frame[name], name in names.factors)
            for i, name in enumerate(names.columns)
        }
        with _explained(formula, names):
            spec = formulaic.ModelSpec(_parsed(names.code, has_intercept), output="numpy", na_action="ignore")
            matrix = spec.get_model_matrix(_frame(inputs, len(frame)), context=_FUNCTIONS)
        spec = matrix.model_spec
        labels = tuple(map(names.restored, spec.column_names))[0 if has_intercept else 1 :]
        if not labels or len(set(labels)) < len(labels):
            problem = "two coefficients of one name" if labels else "no coefficient on these data"
            raise FamilyError(f"The formula {formula!r} has {problem}.")
        levels = {names.restored(key): found for key, found in _levels_of(spec, inputs).items()}
        factors = frozenset(names.restored(key) for key, x in inputs.items() if isinstance(x, pd.Categorical))
        columns = _checked(matrix, labels)
        numeric = [x for x in inputs.values() if not isinstance(x, pd.Categorical)]
        rows = sorted({int(find(x)) for x in numeric for find in (np.argmin, np.argmax)})
        extremes = frame.iloc[rows], columns[rows]
        return Coding(formula, has_intercept, labels, names, spec, levels, factors, extremes), columns

    @functools.cached_property
    def is_row_by_row(self) -> bool:
        """Whether a row gets the same columns by itself as among the data, which fails for a term like `np.mean(x)`."""
        frame, columns = self.extremes
        if "(" not in self.quoted.code:
            return True
        try:
            alone = [self.columns_for(frame.iloc[[i]].reset_index(drop=True))[0] for i in range(len(frame))]
        except ValueError:
            return False
        return all(
            np.allclose(*pair, atol=_ROUNDING * np.abs(pair[1]).max())
            for pair in zip(alone, columns, strict=True)
        )

    def _input(self, name: str, frame: pd.DataFrame) -> Any:
        """Return one of the new covariates, checked to be of the same kind and levels as in the first data."""
        if name not in frame:
            raise DataError(
                f"There is no value of {name!r}; the formula needs {listing(self.quoted.columns)}."
            )
        values = _column(name, frame[name], name in self.levels)
        if name not in self.levels:
            is_text = [not isinstance(value, numbers.Real | np.bool_) for value in values[:1]]
            refuse(
                np.array(is_text), lambda _: f"the covariate {name!r} is {values[0]!r}, and must be a number."
            )
            return np.asarray(values)
        known = {label_of(level): level for level in self.levels[name]}
        labels = pd.Series(values).map(label_of).astype(object)
        refuse(~labels.isin(known).to_numpy(), lambda i: unknown(f"level of {name}", labels[i], known))
        levels = labels.map(known)
        return pd.Categorical(levels, self.levels[name]) if name in self.factors else levels.to_numpy()

    def columns_for(self, frame: pd.DataFrame) -> HostArray:
        """Return the columns for other covariates, of shape (rows, terms). Raise a `DataError` if they do not suit."""
        names = self.quoted
        inputs = {names.placeholder(i): self._input(name, frame) for i, name in enumerate(names.columns)}
        with _explained(self.formula, names):
            matrix = self.spec.get_model_matrix(_frame(inputs, len(frame)), context=_FUNCTIONS)
        return _checked(matrix, self.names)


def _frame(inputs: dict[str, Any], size: int) -> pd.DataFrame:
    return pd.DataFrame(inputs, index=pd.RangeIndex(size), copy=False)


def _checked(matrix: Any, names: tuple[str, ...]) -> HostArray:
    """Return the named columns, without any unwanted intercept before them.

    Raise a `DataError` unless all are finite.
    """
    columns = np.asarray(matrix, float)[:, -len(names) :]
    is_finite = np.isfinite(columns)

    def problem(row: int) -> str:
        column = int(np.argmin(is_finite[row]))
        return f"the term {names[column]} is {columns[row, column]}."

    refuse(~is_finite.all(axis=1), problem)
    return columns
