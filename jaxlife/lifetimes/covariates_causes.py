"""Convert what a row of data may carry beside its times: covariates, and a cause of failure.

Users give these in many forms. `Data` keeps covariates as a DataFrame whose rows are matched by position, and causes as
text, so that the labels 1, 1.0 and "1" name the same cause.
"""

import numbers
from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

import numpy as np

from jaxlife.core.status import DataError
from jaxlife.lifetimes.frames import as_pandas
from jaxlife.numerics.arrays import HostArray

if TYPE_CHECKING:
    import pandas as pd

# The cause of a unit that has not failed, and that of a failure whose cause is unknown.
NO_CAUSE, MASKED = "", "?"


def as_frame(covariates: Any, size: int | None = None) -> "pd.DataFrame":
    """Return a copy of the covariates as a DataFrame, with text for column names and rows numbered from 0.

    Rows are matched by position, never by their index. Raise a `DataError` unless the input is a table of distinctly
    named columns, with `size` rows if that is given.
    """
    import pandas as pd

    if getattr(covariates, "name", "") is not None and (table := as_pandas(covariates)) is not None:
        covariates = table
    is_table = isinstance(covariates, pd.DataFrame | Mapping)
    if not is_table and not getattr(getattr(covariates, "dtype", None), "names", None):
        raise DataError(f"covariates must be a DataFrame or a dict of named columns, not {covariates!r:.60}.")
    if isinstance(covariates, Mapping):  # pandas would match Series by their labels
        covariates = {name: getattr(column, "array", column) for name, column in covariates.items()}
    try:
        frame = pd.DataFrame(covariates, copy=True).reset_index(drop=True)
    except ValueError as error:
        raise DataError(f"covariates must be columns of one length: {error}.") from None
    frame.columns = [str(name) for name in frame.columns]
    if frame.columns.has_duplicates:
        raise DataError(f"Two covariates are named {frame.columns[frame.columns.duplicated()][0]!r}.")
    if size is not None and len(frame) != size:
        raise DataError(f"covariates has {len(frame)} rows, but there are {size} times.")
    return frame


def label_of(value: Any) -> str:
    """Return the label of a cause, a sample or a category as text. 1.0 gives "1", and a missing value gives ""."""
    if value is None or str(value) == "<NA>" or value != value:
        return NO_CAUSE
    is_whole = isinstance(value, numbers.Real) and not isinstance(value, bool) and float(value).is_integer()
    return str(int(value)) if is_whole else str(value).strip()


def as_causes(cause: Any, size: int) -> HostArray:
    """Return an array of `size` labels, from one cause for each row or a single cause for all of them."""
    values = [cause] * size if isinstance(cause, str) or not np.iterable(cause) else list(cause)
    if len(values) != size:
        raise DataError(f"cause has length {len(values)}, but there are {size} times.")
    labels = {value: label_of(value) for value in set(values)}
    return np.array([labels.get(value, NO_CAUSE) for value in values], object)
