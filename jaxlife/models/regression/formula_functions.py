"""The functions that a formula may call, beside formulaic's own or in their place."""

import dataclasses
import re
from collections.abc import Callable
from typing import Any

import numpy as np
import pandas as pd

from jaxlife.core.status import DataError, check_choice
from jaxlife.lifetimes.covariates_causes import label_of

_KELVINS_PER_EV, _ZERO_CELSIUS = 11604.518, 273.15
ABSOLUTE_ZERO = {"C": -_ZERO_CELSIUS, "K": 0.0, "F": -459.67}
_DEGREES_PER_KELVIN = {"C": 1.0, "K": 1.0, "F": 1.8}
_UNIT_NAMES = {"C": "degrees Celsius", "K": "kelvin", "F": "degrees Fahrenheit"}
_UNIT_WORDS = {
    **dict.fromkeys(("c", "celsius", "centigrade", "degc", "tempc"), "C"),
    **dict.fromkeys(("k", "kelvin", "kelvins", "degk", "tempk", "tk"), "K"),
    **dict.fromkeys(("f", "fahrenheit", "degf", "tempf"), "F"),
}
# In kelvin. A test whose temperatures are all below this is more likely in degrees Celsius.
_COLDEST_TEST = 200.0
_FAR_HOTTER = 100.0  # degrees above the hottest test, where nobody wants a life
# A factor with more levels is taken for a serial number. Numbers in `C()` were made a factor on purpose, so they get a
# warning first, and are refused only where the fit would exhaust the memory.
MOST_LEVELS, _MOST_NUMERIC_LEVELS = 200, 500


def arrhenius(temperature: Any, unit: str = "C") -> Any:
    """Return 1 / kT in reciprocal electronvolts, so that the term's coefficient is an activation energy."""
    check_choice("unit of temperature", unit, tuple(ABSOLUTE_ZERO))
    kelvin = (np.asarray(temperature, float) - ABSOLUTE_ZERO[unit]) / _DEGREES_PER_KELVIN[unit]
    return _KELVINS_PER_EV / np.where(kelvin > 0, kelvin, np.nan)


def doubt_of_unit(values: Any, header: str, unit: str | None) -> str | None:
    """Return a warning if the temperatures, or their `header`, suggest another unit than `arrhenius` takes them in.

    `unit` is None if the formula does not state one.
    """
    words = re.findall(r"[a-z]+", re.sub(r"(?<=[a-z])(?=[A-Z])", " ", header).lower())
    named, values = (
        next((_UNIT_WORDS[word] for word in words if word in _UNIT_WORDS), None),
        np.asarray(values, float),
    )
    if named is not None:
        likely, evidence = named, f"the header {header!r} says"
    elif unit is None and values.min() >= _ZERO_CELSIUS:
        likely, evidence = "K", f"the values, from {values.min():g} to {values.max():g}, suggest"
    elif unit is None and np.allclose(values % 1, _ZERO_CELSIUS % 1):
        likely, evidence = "K", "the values, which all end in .15, suggest"
    elif unit == "K" and values.max() < _COLDEST_TEST:
        likely, evidence = "C", f"the values, from {values.min():g} to {values.max():g}, suggest"
    else:
        return None
    if likely == (unit or "C"):
        return None
    advice = f"If so, write arrhenius(..., unit={likely!r})." + " If not, write unit='C'." * (
        unit is None and not named
    )
    taken = f"arrhenius takes its temperatures in {_UNIT_NAMES[unit or 'C']}"
    return f"{taken}, but {evidence} {_UNIT_NAMES[likely]}. {advice}"


def doubt_of_new_temperatures(values: Any, tested: Any, name: str) -> str | None:
    """Return a warning if temperatures to predict at look like kelvin beside data in Celsius, or the reverse."""
    values, coldest, hottest = np.asarray(values, float), float(np.min(tested)), float(np.max(tested))
    is_odd = values > max(hottest + _FAR_HOTTER, _ZERO_CELSIUS)
    if coldest > _ZERO_CELSIUS:
        is_odd |= values < coldest - _ZERO_CELSIUS
    if not is_odd.any():
        return None
    return (
        f"The temperature {name} = {values[is_odd][0]:g} is far outside the range of the data, {coldest:g} to "
        f"{hottest:g}. Check that it is in the same unit as they are."
    )


def factor(values: Any, contrasts: Any = None, **options: Any) -> Any:
    """Call formulaic's `C`. Where the levels are text such as "20", the formula may give them as numbers too."""
    from formulaic.transforms import C

    if isinstance(getattr(values, "dtype", None), pd.CategoricalDtype):
        levels = list(pd.Categorical(values).categories)
        known = {label_of(level): level for level in levels}

        def as_level(value: Any) -> Any:
            return value if value in levels else known.get(label_of(value), value)

        if options.get("levels") is not None:
            options["levels"] = list(map(as_level, options["levels"]))
        if (
            dataclasses.is_dataclass(contrasts)
            and not isinstance(contrasts, type)
            and hasattr(contrasts, "base")
        ):
            contrasts = dataclasses.replace(contrasts, base=as_level(contrasts.base))
    return C(values, contrasts, **options)


def doubt_of_levels(values: Any, header: str) -> str | None:
    """Return a warning if the values in `C()` have very many levels, and raise a `DataError` if they have too many."""
    count = len(pd.unique(np.asarray(values).ravel()))
    problem = f"C({header or '...'}) has {count:,} levels"
    if count > _MOST_NUMERIC_LEVELS:
        raise DataError(
            f"{problem}, and may have {_MOST_NUMERIC_LEVELS}. If they are measurements, leave out the C(). A serial "
            "number cannot be a covariate."
        )
    return (
        f"{problem}, each with its own coefficient, so the fit will be slow." if count > MOST_LEVELS else None
    )


FUNCTIONS: dict[str, Callable[..., Any]] = {
    "arrhenius": arrhenius,
    "sqrt": np.sqrt,
    "exp10": lambda x: 10.0 ** np.asarray(x, float),  # formulaic's computes x ** 10
    "C": factor,
}
