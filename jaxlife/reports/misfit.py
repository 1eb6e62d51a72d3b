"""Reduce the bootstrap tests of a fit to one p-value, for a document that must say whether a family fits."""

import math
from typing import TYPE_CHECKING

from jaxlife.lifetimes.data import Data

if TYPE_CHECKING:
    from jaxlife.core.table import Table

LEVEL = 0.05  # the significance level of the tests, taken together
# With more rows or more exact failures than these, the refits would take longer than the rest of a document.
_MOST_ROWS, _MOST_TIMES = 2000, 10_000


def is_worth_testing(data: Data) -> bool:
    """Return whether the data are small enough for bootstrap tests of fit."""
    return len(data) <= _MOST_ROWS and data.kinds["exact"] <= _MOST_TIMES


def joint_p(tests: "Table") -> float:
    """Return Bonferroni's bound over the bootstrap p-values in a table of `Fit.gof`, or NaN if it has none."""
    found = tests["p_bootstrap"].dropna()
    return min(float(found.min()) * len(found), 1.0) if len(found) else math.nan
