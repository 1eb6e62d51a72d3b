"""A DataFrame as LaTeX, with the keywords of `pandas.DataFrame.to_latex`, so that `Table.to_latex` can stand in for it.

A table that the package made gets a journal's headings and symbols. A user's own keeps its names as they are.
"""

import itertools
import numbers
from collections.abc import Callable, Hashable, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import pandas as pd

from jaxlife.core.latex.grid import TableColumn, TableGrid
from jaxlife.core.latex.layout import TableLayout
from jaxlife.core.latex.text import is_number, latex_estimates, latex_heading, latex_label, latex_number
from jaxlife.core.notation import known_heading, note_with_symbols

# How the text in these columns of the package's tables is written.
_WRITERS: dict[Hashable, Callable[[str], str]] = {
    "target": latex_label,
    "parameter": latex_label,
    "estimates": latex_estimates,
}
_COUNTS = (
    "sum_mcse",
    "rank_mcse",
    "sum",
    "rank",
    "exact",
    "right",
    "left",
    "interval",
    "at_risk",
    "failures",
    "units",
)  # which are shown without trailing zeros
_MOST_EXACT_DECIMALS, _LARGEST_EXACT = 3, 1e9


def has_labels(index: pd.Index) -> bool:
    """Return whether an index holds labels that are worth showing, rather than unnamed row numbers."""
    return any(name is not None for name in index.names) or not pd.api.types.is_integer_dtype(index.dtype)


def _runs(index: pd.Index, level: int) -> list[int]:
    """Return the length of each run of consecutive labels of a MultiIndex that agree down to this level."""
    labels = [label[: level + 1] for label in index]
    return [len(list(run)) for _, run in itertools.groupby(labels)]


def exact_decimals(name: Hashable, values: Sequence[Any]) -> int | None:
    """Return the few decimals that show a column of settings or ranks exactly, or None if it is no such column."""
    if not all(isinstance(x, float) for x in values) or (known_heading(str(name)) and name not in _COUNTS):
        return None
    known = [x for x in values if not pd.isna(x)]
    exact = (
        d
        for d in range(_MOST_EXACT_DECIMALS + 1)
        if all(abs(x) < _LARGEST_EXACT and round(x, d) == x for x in known)
    )
    return next(exact, None)


def _label_count(frame: pd.DataFrame) -> int:
    """Return how many of the first columns of a frame without an index say what each row is."""
    names = list(frame.columns)
    if last := [
        name for name in ("replicate", "reason", "target", frame.attrs.get("last_label")) if name in names
    ]:
        return names.index(last[0]) + 1
    texts = frame.astype(str)
    return next((count for count in range(1, len(names)) if not texts.iloc[:, :count].duplicated().any()), 0)


@dataclass(frozen=True, kw_only=True)
class FrameLayout(TableLayout):
    """A `TableLayout` with the further keywords of pandas' `to_latex` that concern a DataFrame's labels and cells."""

    digits: int = 5
    columns: Sequence[Hashable] | None = None
    header: bool | Sequence[str] = True
    # Whether to show the index. By default it is shown unless it only numbers the rows.
    index: bool | None = None
    index_names: bool = True
    na_rep: str = "--"
    formatters: Mapping[Hashable, Callable[[Any], str]] | Sequence[Callable[[Any], str]] | None = None
    float_format: str | Callable[[float], str] | None = None
    decimal: str = "."
    bold_rows: bool = False
    sparsify: bool | None = None
    multirow: bool | None = None
    multicolumn: bool | None = None
    multicolumn_format: str | None = None

    def _cell(self, value: Any, formatter: Callable[[Any], str] | None = None) -> str:
        if pd.api.types.is_scalar(value) and pd.isna(value):
            return self.text(self.na_rep)
        if formatter is not None:
            return self.text(formatter(value))
        if not is_number(value):
            return self.text(value)
        if self.float_format is None or isinstance(value, numbers.Integral):
            mark = "." if self.decimal == "." else f"{{{self.decimal}}}"
            return latex_number(value, self.digits).replace(".", mark)
        if callable(style := self.float_format):
            return self.text(style(value).replace(".", self.decimal))
        return self.text((style.format(value) if "{" in style else style % value).replace(".", self.decimal))

    def _cells(self, name: Hashable, values: Sequence[Any], formatter: Any, is_result: bool) -> list[str]:
        if is_result and formatter is None and self.escape is not False and name in _WRITERS:
            return [_WRITERS[name](x) if isinstance(x, str) else self._cell(x) for x in values]
        is_default = is_result and formatter is None and self.float_format is None and self.decimal == "."
        if is_default and (decimals := exact_decimals(name, values)) is not None:
            return [self._cell(x) if pd.isna(x) else f"${x:.{decimals}f}$" for x in values]
        return [self._cell(x, formatter) for x in values]

    def _name(self, name: Hashable, is_result: bool, axis: Hashable = None) -> str:
        """Return the heading of a column or an index. In a transposed table, `axis` says what the labels are."""
        is_users = self.escape is False and not known_heading(str(name))
        return (
            latex_heading(name)
            if is_result and not is_users and axis in (None, *_WRITERS)
            else self.text(name)
        )

    def _label_column(self, frame: pd.DataFrame, level: int, is_result: bool) -> TableColumn:
        index, lines = frame.index, self._header_lines(frame)
        values, is_last = index.get_level_values(level), level == index.nlevels - 1
        cells = self._cells(index.names[level], values.tolist(), None, is_result)
        if is_result and index.names[level] is None:  # the columns of a table that was transposed
            cells = [
                self._name(x, True) if isinstance(x, str) else cell
                for x, cell in zip(values, cells, strict=True)
            ]
        cells = [rf"\textbf{{{cell}}}" for cell in cells] if self.bold_rows else cells
        repeats: set[int] = set()
        if not is_last and (self.sparsify or self.multirow):
            runs = _runs(index, level)
            for start, run in zip(itertools.accumulate(runs, initial=0), runs, strict=False):
                repeats |= set(range(start + 1, start + run))
                cells[start] = (
                    rf"\multirow[t]{{{run}}}{{*}}{{{cells[start]}}}" if self.multirow else cells[start]
                )
        names = [name if is_last else None for name in lines.names] if lines is not None else []
        if names and any(name is not None for name in index.names):
            names[-1] = index.names[level]
        headings = tuple(
            self._name(name, is_result) if self.index_names and name is not None else "" for name in names
        )
        return TableColumn(headings, cells, all(map(is_number, values)), frozenset(repeats))

    def _header_lines(self, frame: pd.DataFrame) -> pd.Index | None:
        """Return the labels of the columns as the header shows them, or None if there is no header."""
        if isinstance(self.header, bool):
            return frame.columns if self.header else None
        if len(self.header) != frame.shape[1]:
            raise ValueError(f"header has {len(self.header)} names for {frame.shape[1]} columns.")
        return pd.Index(self.header)

    def _formatters(self, columns: pd.Index) -> list[Any]:
        if self.formatters is None or isinstance(self.formatters, Mapping):
            return [(self.formatters or {}).get(name) for name in columns]
        if len(self.formatters) != len(columns):
            raise ValueError(f"formatters has {len(self.formatters)} functions for {len(columns)} columns.")
        return list(self.formatters)

    def render(self, frame: pd.DataFrame) -> str:
        """Return the frame as a LaTeX table, followed by the notes in its `attrs`."""
        is_result, lines, columns = "title" in frame.attrs, self._header_lines(frame), []
        for i, formatter in enumerate(self._formatters(frame.columns)):
            values = frame.iloc[:, i].tolist()
            headings = (
                ()
                if lines is None
                else tuple(
                    self._name(lines.get_level_values(level)[i], is_result and self.header is True, axis)
                    for level, axis in enumerate(lines.names)
                )
            )
            cells = self._cells(frame.columns[i], values, formatter, is_result)
            columns.append(TableColumn(headings, cells, all(map(is_number, values))))
        if has_labels(frame.index) if self.index is None else self.index:
            labels = [self._label_column(frame, level, is_result) for level in range(frame.index.nlevels)]
        else:
            count = _label_count(frame)
            labels, columns = columns[:count], columns[count:]
        grid = TableGrid(
            labels, columns, span_format=None if self.multicolumn is False else self.multicolumn_format or "c"
        )
        layout = (
            replace(self, longtable=False) if self.multirow and not self.longtable else self
        )  # a cut would split its cells
        return layout.booktabs(grid, [note_with_symbols(note) for note in frame.attrs.get("notes", ())])
