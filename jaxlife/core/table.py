"""`Table`, the DataFrame in which results are returned.

Its `attrs` hold a title and notes, which print with it, so that a caveat stays beside its figures. Its exports keep
users' text as text: LaTeX is escaped, and no cell of a CSV file can run as a spreadsheet formula.
"""

import html
import math
import re
import textwrap
from typing import Any

import pandas as pd

from jaxlife.core.latex.frames import FrameLayout, has_labels


def _spreadsheet_text(value: Any) -> Any:
    """Put an apostrophe before text that a spreadsheet would otherwise run as a formula."""
    if isinstance(value, tuple):
        return tuple(_spreadsheet_text(part) for part in value)
    return f"'{value}" if isinstance(value, str) and re.match(r"\s*[=+\-@]|[\t\r]", value) else value


def share_used(used: int, failed: int) -> str:
    """Return the percentage of a study's replicates that were used, as text, or "" if none failed.

    It is rounded down, so that it never shows 100% when some failed.
    """
    return f"{math.floor(1000 * used / (used + failed)) / 10:g}%" if failed else ""


def as_shown(table: pd.DataFrame) -> pd.DataFrame:
    """Return a table as it is displayed, as a plain DataFrame.

    The "message" column is dropped unless it is the main content, since its sentences are too long for a column and
    appear in the notes. If a study's figures leave out failed replicates, a column "conditional on" gives the share
    that was used.
    """
    frame = pd.DataFrame(table)
    if table.attrs.get("is_conditional") and {"used", "failed", "mean"} <= set(frame):
        shares = map(share_used, frame["used"], frame["failed"])
        frame.insert(frame.columns.get_loc("mean"), "conditional on", list(shares))
    has_other_content = "message" in frame and len(frame.columns.drop("message")) > 1
    return frame.drop(columns="message") if has_other_content else frame


class Table(pd.DataFrame):
    """A pandas DataFrame with a title and notes, which print with it. jaxlife returns its tables as this class.

    Example:
        >>> import jaxlife as jl
        >>> table = jl.fit(jl.families.weibull, jl.datasets.ball_bearings()).summary()
        >>> round(float(table.loc["shape", "estimate"]), 2)
        2.1
    """

    @property
    def _constructor(self) -> type["Table"]:
        return Table

    def __repr__(self) -> str:
        with pd.option_context("display.max_columns", None, "display.width", 200, "display.max_colwidth", 60):
            body = repr(as_shown(self))
        notes = [textwrap.fill(note, 100) for note in self.attrs.get("notes", ())]
        return "\n".join(part for part in [self.attrs.get("title"), body, *notes] if part)

    def _repr_html_(self) -> str:
        title = f"<p><b>{html.escape(self.attrs['title'])}</b></p>" if self.attrs.get("title") else ""
        notes = "".join(f"<p><small>{html.escape(note)}</small></p>" for note in self.attrs.get("notes", ()))
        body = as_shown(self).to_html(max_rows=200, border=0, na_rep="", float_format="{:.6g}".format)
        return title + body + notes

    def to_csv(self, *args: Any, **kwargs: Any) -> Any:
        """Write the table as CSV, or return it as text if no file is given.

        Unlike pandas, it leaves out an index that only numbers the rows. It also marks text that a spreadsheet would
        otherwise run as a formula.

        Args:
            args, kwargs: As for `pandas.DataFrame.to_csv`.

        Example:
            >>> import jaxlife as jl
            >>> jl.Table({"n": [20, 50]}).to_csv().split()
            ['n', '20', '50']
        """
        frame = (
            pd.DataFrame(self)
            .map(_spreadsheet_text)
            .rename(index=_spreadsheet_text, columns=_spreadsheet_text)
        )
        kwargs.setdefault("index", has_labels(self.index))
        return frame.to_csv(*args, **kwargs)

    def to_latex(self, path: Any = None, *, digits: int = 5, **options: Any) -> str:
        """Return the table in LaTeX for the booktabs package, and also write it to `path` if one is given.

        The table is made to fit the page. A wide one gets smaller type, and if need be is set in panels, one below the
        other. A long one is cut between rows, unless `longtable` is True or False. The results of jaxlife get a
        journal's headings, and Greek letters for parameters such as `lam`.

        Args:
            path: A file to which the text is also written.
            digits: The number of significant digits.
            options: The keywords of `pandas.DataFrame.to_latex`, and `width`. That is the width of the page's text in
                points, for type of 10 points; the default of 328 suits all of LaTeX's standard classes. Text is escaped
                unless `escape=False`.

        Example:
            >>> import jaxlife as jl
            >>> text = jl.kaplan_meier(jl.datasets.generator_fans()).to_latex(digits=3, caption="Survival of the fans")
        """
        layout = FrameLayout(digits=digits, **options)
        frame = as_shown(self) if layout.columns is None else pd.DataFrame(self)[list(layout.columns)]
        frame.attrs = self.attrs
        return layout.written(layout.render(frame), path)
