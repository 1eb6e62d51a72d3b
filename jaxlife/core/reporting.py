"""Printing, export and progress bars, shared by every kind of result.

Importing pandas takes longer than a fit, so it is imported only when a table is first made.
"""

from collections.abc import Iterable
from typing import TYPE_CHECKING, Any

from jaxlife.numerics.runtime.compile_notice import is_watched

if TYPE_CHECKING:
    import pandas as pd

    from jaxlife.core.model import BaseModel
    from jaxlife.core.table import Table


def table(content: Any, *, index: str | None = None, title: str = "", notes: Iterable[str] = ()) -> "Table":
    """Return a `Table` of anything that a DataFrame accepts, with a title and those notes that are not empty.

    `index` names a column to use as the index.
    """
    from jaxlife.core.table import Table

    frame = Table(content) if index is None else Table(content).set_index(index)
    frame.attrs.update(title=title, notes=[note for note in notes if note])
    return frame


def heading(model: "BaseModel", data: Any, method: str, status: str) -> str:
    """Return the title of a result, such as "weibull(shape, scale) by maximum likelihood, n = 23: ok"."""
    n = model.units_in(data)
    return f"{model.declared!r} by {method}{'' if n is None else f', n = {n}'}: {status}"


class Tabular:
    """A result that prints as a table, in a terminal or a notebook, and exports it."""

    def _table(self) -> "Table":
        raise NotImplementedError

    def __repr__(self) -> str:
        return repr(self._table())

    def _repr_html_(self) -> str:
        return self._table()._repr_html_()

    def to_frame(self) -> "pd.DataFrame":
        """Return the table that the result prints, as a pandas DataFrame.

        Example:
            >>> import jaxlife as jl
            >>> fit = jl.fit(jl.families.weibull, jl.datasets.ball_bearings())
            >>> fit.to_frame().columns.tolist()
            ['estimate', 'se', 'low', 'high']
        """
        return self._table()

    def to_csv(self, path: Any = None) -> str | None:
        """Write the table that the result prints to a CSV file, or return it as text.

        Args:
            path: The file to write. Without one, the text is returned.

        Example:
            >>> import jaxlife as jl
            >>> fit = jl.fit(jl.families.weibull, jl.datasets.ball_bearings())
            >>> fit.to_csv().splitlines()[0]
            'target,estimate,se,low,high'
        """
        return self._table().to_csv(path)

    def to_latex(self, path: Any = None, *, digits: int = 5, **options: Any) -> str:
        """Return the table that the result prints in LaTeX, for the package booktabs.

        Args:
            path: A file to which the text is also written.
            digits: The number of significant digits.
            options: As for `Table.to_latex`, such as `caption` and `label`.

        Example:
            >>> import jaxlife as jl
            >>> fit = jl.fit(jl.families.weibull, jl.datasets.ball_bearings())
            >>> text = fit.to_latex(digits=3, caption="Estimates for the ball bearings")
        """
        return self._table().to_latex(path, digits=digits, **options)


def progress_bar(total: int, unit: str, wanted: bool | None) -> Any:
    """Return a tqdm progress bar, which is shown if `wanted`.

    With `wanted=None` it appears only in a terminal or a notebook, and only after two seconds.
    """
    from tqdm import tqdm

    shown = is_watched() if wanted is None else wanted
    return tqdm(total=total, unit=f" {unit}", disable=not shown, delay=0 if wanted else 2, leave=bool(wanted))
