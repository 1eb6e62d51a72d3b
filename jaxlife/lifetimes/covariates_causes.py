"""What a row of data may carry beside its times: covariates, and a cause of failure."""

import numbers
from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

import numpy as np

from jaxlife.core.status import DataError
from jaxlife.numerics.arrays import HostArray

if TYPE_CHECKING:
    import pandas as pd

NO_CAUSE, MASKED = "", "?"


def as_frame(covariates: Any, size: int | None = None) -> "pd.DataFrame":
    """A copy, with text for names and its rows numbered from 0. Rows are matched by position."""
    import pandas as pd

    is_table = isinstance(covariates, pd.DataFrame | Mapping) or getattr(covariates, "name", None) is not None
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
    """As text, with 1.0 as "1"; empty for a missing value."""
    if value is None or str(value) == "<NA>" or value != value:
        return NO_CAUSE
    is_whole = isinstance(value, numbers.Real) and not isinstance(value, bool) and float(value).is_integer()
    return str(int(value)) if is_whole else str(value).strip()


def as_causes(cause: Any, size: int) -> HostArray:
    values = [cause] * size if isinstance(cause, str) or not np.iterable(cause) else list(cause)
    if len(values) != size:
        raise DataError(f"cause has length {len(values)}, but there are {size} times.")
    labels = {value: label_of(value) for value in set(values)}
    return np.array([labels.get(value, NO_CAUSE) for value in values], object)
