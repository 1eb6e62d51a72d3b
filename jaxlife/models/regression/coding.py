"""Turn a formula and covariates into columns of numbers, in a way that can be repeated on other covariates.

formulaic parses the formula and makes the columns. A `Coding` remembers what it learnt from the first data, such as a
factor's levels and a spline's knots, so that a prediction at new covariates uses the same columns. This module also
checks the covariates, and rewords formulaic's errors for the user.
"""

import decimal
import functools
import math
import numbers
import re
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from jaxlife.core.status import DataError, FamilyError, listing, unknown, warn
from jaxlife.lifetimes.covariates_causes import label_of
from jaxlife.lifetimes.data import refuse
from jaxlife.models.regression.formula_doubts import misread_arithmetic
from jaxlife.models.regression.formula_functions import (
    FUNCTIONS,
    MOST_LEVELS,
    arrhenius,
    doubt_of_levels,
    doubt_of_new_temperatures,
    doubt_of_unit,
    factor,
)
from jaxlife.models.regression.quoting import LEVEL_MARK, Quoted, quoted
from jaxlife.numerics.arrays import HostArray

INTERCEPT = "Intercept"
_ROUNDING = 1e-12
_MOST_COLUMNS = 2000  # of one interaction of factors, whose Hessian alone would take minutes


# Advice for a formula that fails, by a pattern of what people write who know R or a spreadsheet.
_HINTS = {
    r"\^": "Inside I(...) or a call, write a power with **.",
    r"\bfactor\(": "For a factor, write C(x).",
    r"\bstrata\(": "For strata, put C(x) in a formula for each of the family's own parameters.",
    r"\b(ln|power)\(": "For the natural logarithm, as in an inverse power law, write log(x).",
}


@contextmanager
def _explained(formula: str, names: Quoted) -> Iterator[None]:
    """Report any error from formulaic as a `FamilyError`, with the columns' real names in place of placeholders."""
    from formulaic.errors import DataMismatchWarning

    try:
        # formulaic only warns of a value outside a factor's levels, and codes it as the reference level.
        with np.errstate(all="ignore"), warnings.catch_warnings(action="error", category=DataMismatchWarning):
            yield
    except (DataError, FamilyError):
        raise
    except DataMismatchWarning as error:
        strangers = re.search(r"\{(.*)\}", re.sub(r"np\.\w+\((.*?)\)", r"\1", names.restored(str(error))))
        raise DataError(
            f"A factor in the formula {formula!r} has no level {strangers[1] if strangers else 'for some value'}. Its "
            "levels are those that the formula lists, or else those in the data that were fitted."
        ) from None
    except Exception as error:  # a formula is the user's code
        if isinstance(error.__cause__, DataError):
            raise error.__cause__ from None
        reason = names.restored(str(error).partition("\n")[0])
        advice = "".join(f" {hint}" for sign, hint in _HINTS.items() if re.search(sign, names.code))
        raise FamilyError(f"The formula {formula!r} cannot be used: {reason}{advice}") from None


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


def _is_number(value: Any) -> bool:
    return isinstance(value, numbers.Real | decimal.Decimal) and not isinstance(value, bool)


def _column(name: str, values: pd.Series, is_factor: bool) -> Any:
    """Return a covariate as an array of numbers, or for text as a categorical with just the levels that occur.

    Integers stay integers only if it `is_factor`. Raise a `DataError` if a value is missing or unusable.
    """
    values = values.infer_objects() if values.dtype == object else values
    is_missing = values.isna().to_numpy()
    if values.dtype.kind == "O" and values.dtype != "category" and all(map(_is_number, values[~is_missing])):
        values = values.astype(object).where(~is_missing, np.nan).astype(float)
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
    if len(values.cat.categories) > MOST_LEVELS:
        raise DataError(
            f"The covariate {name!r} is text with {len(values.cat.categories)} levels, and a factor may have "
            f"{MOST_LEVELS}. If it holds numbers, convert it."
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
                levels[key] = [
                    x.removeprefix(LEVEL_MARK) if isinstance(x, str) else x for x in state["categories"]
                ]
    return levels


def _check_interactions(terms: Any, names: Quoted, inputs: dict[str, Any]) -> None:
    """Raise a `DataError` if an interaction of factors would have too many columns, before they are made."""
    for term in terms:
        keys = [re.sub(r"^C\((\w+)[,)].*", r"\1", each.expr) for each in term.factors]
        factors = [
            inputs[key]
            for key, each in zip(keys, term.factors, strict=True)
            if key in inputs and (key != each.expr or isinstance(inputs[key], pd.Categorical))
        ]
        if len(factors) > 1 and (count := math.prod(len(pd.unique(x)) for x in factors)) > _MOST_COLUMNS:
            raise DataError(
                f"The term {names.restored(str(term))} has {count:,} combinations of levels, and may have "
                f"{_MOST_COLUMNS:,}."
            )


def _levels_alike(names: Quoted, inputs: dict[str, Any]) -> list[str]:
    """Return a warning for each factor that has levels which differ only in the spaces around them."""
    found = []
    for key, values in inputs.items():
        levels = list(values.categories) if isinstance(values, pd.Categorical) else []
        labels = list(map(label_of, levels))
        if alike := [
            repr(level) for level, label in zip(levels, labels, strict=True) if labels.count(label) > 1
        ]:
            found.append(
                f"The levels {listing(alike)} of {names.restored(key)!r} differ only in spaces, and are kept apart. "
                "To join them, use .str.strip()."
            )
    return found


def _watched(names: Quoted, inputs: dict[str, Any], doubts: list[str | None]) -> dict[str, Any]:
    """Return the functions for a formula's first use, which also add to `doubts` what is odd about their arguments."""

    def header_of(values: Any) -> str:
        key = getattr(values, "name", None)
        return names.restored(str(key)) if key in inputs and np.array_equal(values, inputs[key]) else ""

    def watched_arrhenius(temperature: Any, unit: str | None = None) -> Any:
        result = arrhenius(temperature, unit or "C")
        doubts.append(doubt_of_unit(temperature, header_of(temperature), unit))
        return result

    def watched_factor(values: Any, *arguments: Any, **options: Any) -> Any:
        doubts.append(doubt_of_levels(values, header_of(values)))
        return factor(values, *arguments, **options)

    return FUNCTIONS | {"arrhenius": watched_arrhenius, "C": watched_factor}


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
        numeric = {key: x for key, x in inputs.items() if not isinstance(x, pd.Categorical)}
        doubts: list[str | None] = [*misread_arithmetic(names, numeric), *_levels_alike(names, inputs)]
        with _explained(formula, names):
            _check_interactions(terms := _parsed(names.code, has_intercept), names, inputs)
            spec = formulaic.ModelSpec(terms, output="numpy", na_action="ignore")
            matrix = spec.get_model_matrix(
                _frame(inputs, len(frame)), context=_watched(names, inputs, doubts)
            )
        for doubt in dict.fromkeys(filter(None, doubts)):
            warn(doubt)
        spec = matrix.model_spec
        labels = tuple(map(names.restored, spec.column_names))[0 if has_intercept else 1 :]
        if not labels or len(set(labels)) < len(labels):
            problem = "two coefficients of one name" if labels else "no coefficient on these data"
            raise FamilyError(f"The formula {formula!r} has {problem}.")
        levels = {names.restored(key): found for key, found in _levels_of(spec, inputs).items()}
        factors = frozenset(names.restored(key) for key, x in inputs.items() if isinstance(x, pd.Categorical))
        columns = _checked(matrix, labels)
        rows = sorted({int(find(x)) for x in numeric.values() for find in (np.argmin, np.argmax)})
        extremes = frame.iloc[rows], columns[rows]
        return Coding(formula, has_intercept, labels, names, spec, levels, factors, extremes), columns

    @functools.cached_property
    def is_row_by_row(self) -> bool:
        """Whether a row gets the same columns by itself as among the data, which fails for a term like `np.mean(x)`."""
        frame, columns = self.extremes
        if not re.search(r"[({]", self.quoted.code):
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
                f"There is no value of {name!r}; the formula needs {listing(self.quoted.columns)}. Give each "
                "one a value, or average over units with jaxlife.Average."
            )
        values = _column(name, frame[name], name in self.levels)
        if name not in self.levels:
            is_text = [not isinstance(value, numbers.Real | np.bool_) for value in values[:1]]
            refuse(
                np.array(is_text), lambda _: f"the covariate {name!r} is {values[0]!r}, and must be a number."
            )
            self._warn_of_unit(name, np.asarray(values))
            return np.asarray(values)
        # Text must match exactly where it can, since two levels may differ only in their spaces.
        known = {label_of(level): level for level in self.levels[name]}
        known |= {level: level for level in self.levels[name] if isinstance(level, str)}
        place, distinct = pd.factorize(values)
        texts = [x if isinstance(x, str) and x in known else label_of(x) for x in distinct]
        labels = pd.Series(np.array(texts, object)[place])
        refuse(~labels.isin(known).to_numpy(), lambda i: unknown(f"level of {name}", labels[i], known))
        levels = labels.map(known)
        return pd.Categorical(levels, self.levels[name]) if name in self.factors else levels.to_numpy()

    def _warn_of_unit(self, name: str, values: HostArray) -> None:
        """Warn if the new values of a temperature in `arrhenius` seem to be in another unit than the data."""
        key = self.quoted.placeholder(self.quoted.columns.index(name))
        is_temperature = re.search(rf"arrhenius\(\s*{key}\s*[,)]", self.quoted.code)
        if is_temperature and (doubt := doubt_of_new_temperatures(values, self.extremes[0][name], name)):
            warn(doubt)

    def columns_for(self, frame: pd.DataFrame) -> HostArray:
        """Return the columns for other covariates, of shape (rows, terms). Raise a `DataError` if they do not suit."""
        names = self.quoted
        inputs = {names.placeholder(i): self._input(name, frame) for i, name in enumerate(names.columns)}
        with _explained(self.formula, names):
            matrix = self.spec.get_model_matrix(_frame(inputs, len(frame)), context=FUNCTIONS)
        return _checked(matrix, self.names)


def _frame(inputs: dict[str, Any], size: int) -> pd.DataFrame:
    """Return the inputs as formulaic takes them, with `LEVEL_MARK` before each level that it would drop."""

    def marked(level: Any) -> Any:
        return LEVEL_MARK + level if isinstance(level, str) and level.startswith("__") else level

    inputs = {
        key: x.rename_categories(marked) if isinstance(x, pd.Categorical) else x for key, x in inputs.items()
    }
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
