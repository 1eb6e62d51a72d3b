"""Accept the tables and columns of pandas, polars and Arrow.

The rest of the package knows only pandas. narwhals converts the others, without needing pyarrow for a polars table.
"""

import sys
from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

import numpy as np

from jaxlife.core.status import DataError, warn

if TYPE_CHECKING:
    import pandas as pd


def _is_pandas(value: Any) -> bool:
    pd = sys.modules.get("pandas")  # importing pandas is slow, and without it there are no such objects
    return pd is not None and isinstance(value, pd.DataFrame | pd.Series)


def _is_foreign(value: Any) -> bool:
    """Return whether the value comes from polars or Arrow."""
    return any(kind.__module__.partition(".")[0] in ("polars", "pyarrow") for kind in type(value).__mro__)


def _foreign_as_pandas(table: Any) -> "pd.DataFrame":
    """Convert a polars or Arrow table, or one column of it. A factor keeps the order of its levels if it has one."""
    import narwhals as nw
    import pandas as pd

    if type(table).__module__.startswith("pyarrow"):
        return pd.DataFrame(table.to_pandas())
    found = nw.from_native(table, allow_series=True)
    frame = found.to_frame() if isinstance(found, nw.Series) else found.lazy().collect()

    def converted(column: Any) -> Any:
        if isinstance(column.dtype, nw.Enum):
            return pd.Categorical(column.to_list(), column.dtype.categories)
        return column.to_list()

    return pd.DataFrame({name: converted(frame[name]) for name in frame.columns})


def as_pandas(value: Any) -> "pd.DataFrame | None":
    """Return a table or a column of pandas, polars or Arrow as a pandas DataFrame, and None for anything else."""
    if _is_foreign(value) and not hasattr(value, "read"):
        return _foreign_as_pandas(value)
    if hasattr(value, "columns"):
        return value
    return value.to_frame() if hasattr(value, "to_frame") else None


def check_pairing(**columns: Any) -> None:
    """Warn if two pandas arguments have the same row labels in different orders.

    Rows are paired by position, whereas pandas would pair them by label. Either may be what the user means, since
    sorting one column or resetting its index gives the same picture.
    """
    flat: dict[str, Any] = {}
    for name, column in columns.items():
        flat |= (
            {f"{name}[{key!r}]": x for key, x in column.items()}
            if isinstance(column, Mapping)
            else {name: column}
        )
    indexes = [(name, column.index) for name, column in flat.items() if _is_pandas(column)]
    for i, (name, index) in enumerate(indexes):
        for earlier, other in indexes[:i]:
            if len(index) == len(other) and not index.equals(other) and set(index) == set(other):
                warn(
                    f"The indexes of {earlier} and {name} hold the same labels in different orders, and the rows are "
                    "paired by position, not by label. To pair them by label, call .sort_index() on each. If the "
                    "positions are right, call .reset_index(drop=True) on each."
                )
                return


def frame_of(rows: Any, what: str) -> "pd.DataFrame":
    """Return a table, or a dict of columns, as a DataFrame that keeps its index. `what` names it in an error."""
    import pandas as pd

    frame = (
        pd.DataFrame(rows)
        if isinstance(rows, Mapping) and any(map(np.ndim, rows.values()))
        else as_pandas(rows)
    )
    if frame is None or len(frame) == 0:
        raise DataError(
            f"{what} must be a DataFrame or a dict of columns with at least one row, not {rows!r:.60}."
        )
    return frame.rename(columns=str)
