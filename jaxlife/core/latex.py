"""Write tables as LaTeX for the booktabs package.

Names and notes come from users and their files, so all text is escaped unless the caller turns that off. Numbers are
set in maths mode, to a number of significant digits. The layouts take the keywords of `pandas.DataFrame.to_latex`, so
that `Table.to_latex` can stand in for it.
"""

import itertools
import math
import numbers
from collections.abc import Callable, Hashable, Iterable, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import pandas as pd

_GREEK = (
    "alpha beta gamma delta epsilon zeta eta theta iota kappa lambda mu nu xi o "
    "pi rho varsigma sigma tau upsilon phi chi psi omega"
)
_ALPHA = 0x3B1  # the code point from which those letters follow in order
_LATEX = {
    **{character: "\\" + character for character in "&%$#_{}"},
    **{chr(_ALPHA + i): f"$\\{name}$" if name != "o" else "o" for i, name in enumerate(_GREEK.split())},
    "\\": r"\textbackslash{}",
    "~": r"\textasciitilde{}",
    "^": r"\textasciicircum{}",
    "<": r"\textless{}",
    ">": r"\textgreater{}",
    "|": r"\textbar{}",
    # After a row's closing \\ these would be read as its options.
    "[": "{[}",
    "*": "{*}",
    "\n": " ",
    "\r": " ",
}


def latex_text(text: object) -> str:
    """Return the text with LaTeX's special characters escaped, and lower-case Greek letters as maths symbols."""
    return "".join(_LATEX.get(character, character) for character in str(text))


def latex_number(value: float, digits: int = 5) -> str:
    """Return a number in maths mode, to `digits` significant digits. An integer is kept whole, and NaN is a dash."""
    if math.isnan(value):
        return "--"
    if math.isinf(value):
        return r"$\infty$" if value > 0 else r"$-\infty$"
    if isinstance(value, numbers.Integral):
        return f"${value}$"
    mantissa, _, exponent = f"{value:#.{digits}g}".partition("e")
    mantissa = mantissa.rstrip(".")
    return f"${mantissa} \\times 10^{{{int(exponent)}}}$" if exponent else f"${mantissa}$"


def is_number(value: Any) -> bool:
    """Return whether the value is a real number. A bool does not count as one."""
    return isinstance(value, numbers.Real) and not isinstance(value, bool)


def latex_row(cells: Iterable[str]) -> str:
    """Return one line of a table, from cells that are already LaTeX."""
    return " & ".join(cells) + r" \\"


@dataclass(frozen=True, kw_only=True)
class TableLayout:
    """The keywords of pandas' `to_latex` that concern the table as a whole."""

    buf: Any = None
    encoding: str | None = None
    caption: str | tuple[str, str] | None = None
    label: str | None = None
    position: str | None = None
    longtable: bool | None = None
    column_format: str | None = None
    # Unlike in pandas, text is escaped by default: only False turns that off.
    escape: bool | None = None

    def text(self, text: object) -> str:
        """Return the text escaped for LaTeX, or as it is if `escape` is False."""
        return str(text) if self.escape is False else latex_text(text)

    def _heading(self) -> list[str]:
        """Return the commands for the caption and the label, where those were given."""
        full, short = self.caption if isinstance(self.caption, tuple) else (self.caption, None)
        listed = f"[{{{self.text(short)}}}]" if short else ""
        caption = [rf"\caption{listed}{{{self.text(full)}}}"] if full else []
        return caption + ([rf"\label{{{self.label}}}"] if self.label else [])

    def booktabs(self, alignment: str, head: Sequence[str], body: Sequence[str], notes: Sequence[str]) -> str:
        """Return the whole table, followed by its notes in small type.

        `head` and `body` are finished lines of LaTeX, and `notes` are plain text. `alignment` is the column
        specification, such as "lrr", unless `column_format` overrides it.
        """
        columns = f"{{{self.column_format or alignment}}}"
        place = f"[{self.position}]" if self.position else ""
        top = [r"\toprule", *head, r"\midrule"] if head else [r"\toprule"]
        heading = self._heading()
        after = [rf"\par\smallskip{{\footnotesize {latex_text(note)}\par}}" for note in notes]
        if self.longtable:
            first = [" ".join(heading) + r" \\", *top, r"\endfirsthead"] if heading else []
            lines = [rf"\begin{{longtable}}{place}{columns}", *first, *top, r"\endhead", *body]
            return "\n".join([*lines, r"\bottomrule", r"\end{longtable}", *after, ""])
        lines = [rf"\begin{{tabular}}{columns}", *top, *body, r"\bottomrule", r"\end{tabular}", *after]
        if heading or place:
            lines = [rf"\begin{{table}}{place}", *heading, *lines, r"\end{table}"]
        return "\n".join([*lines, ""])

    def written(self, text: str, path: Any) -> str:
        """Write the text to `path` or `buf`, if either is given, and return it. Each may be a path or an open file."""
        if path is not None and self.buf is not None:
            raise TypeError("Give either path or buf, which is pandas' name for it.")
        path = self.buf if path is None else path
        if hasattr(path, "write"):
            path.write(text)
        elif path is not None:
            Path(path).write_text(text, encoding=self.encoding or "utf-8")
        return text


def has_labels(index: pd.Index) -> bool:
    """Return whether an index holds labels that are worth showing, rather than unnamed row numbers."""
    return any(name is not None for name in index.names) or not pd.api.types.is_integer_dtype(index.dtype)


def _runs(index: pd.Index, level: int) -> list[int]:
    """Return the length of each run of consecutive labels of a MultiIndex that agree down to this level."""
    labels = [label[: level + 1] for label in index]
    return [len(list(run)) for _, run in itertools.groupby(labels)]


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

    def _row_labels(self, index: pd.Index, level: int) -> list[str]:
        labels = [self._cell(label) for label in index.get_level_values(level)]
        labels = [rf"\textbf{{{label}}}" for label in labels] if self.bold_rows else labels
        if level == index.nlevels - 1 or not (self.sparsify or self.multirow):
            return labels
        cells: list[str] = []
        for run in _runs(index, level):
            first = labels[len(cells)]
            cells.append(rf"\multirow[t]{{{run}}}{{*}}{{{first}}}" if self.multirow else first)
            cells += [""] * (run - 1)
        return cells

    def _column_labels(self, columns: pd.Index, level: int) -> list[str]:
        labels = [self.text(label) for label in columns.get_level_values(level)]
        if level == columns.nlevels - 1 or self.multicolumn is False:
            return labels
        runs = _runs(columns, level)
        firsts = (labels[start] for start in itertools.accumulate(runs[:-1], initial=0))
        style = self.multicolumn_format or "c"
        return [
            rf"\multicolumn{{{run}}}{{{style}}}{{{first}}}" for run, first in zip(runs, firsts, strict=True)
        ]

    def _head(self, frame: pd.DataFrame, levels: int) -> list[str]:
        """Return the lines of the header. `levels` is the number of index columns at the left of the table."""
        if self.header is False:
            return []
        if self.header is not True and len(self.header) != frame.shape[1]:
            raise ValueError(f"header has {len(self.header)} names for {frame.shape[1]} columns.")
        columns = frame.columns if self.header is True else pd.Index(self.header)
        has_row_names = levels > 0 and any(name is not None for name in frame.index.names)
        lines = []
        for level, name in enumerate(columns.names):
            corner = [None] * (levels - 1) + [name] if levels else []
            if has_row_names and level == columns.nlevels - 1:
                corner = list(frame.index.names)
            names = [self.text(each) if self.index_names and each is not None else "" for each in corner]
            lines.append(latex_row(names + self._column_labels(columns, level)))
        return lines

    def _formatters(self, columns: pd.Index) -> list[Any]:
        if self.formatters is None or isinstance(self.formatters, Mapping):
            return [(self.formatters or {}).get(name) for name in columns]
        if len(self.formatters) != len(columns):
            raise ValueError(f"formatters has {len(self.formatters)} functions for {len(columns)} columns.")
        return list(self.formatters)

    def render(self, frame: pd.DataFrame, notes: Sequence[str]) -> str:
        """Return the frame as a LaTeX table followed by the notes. Columns of numbers are aligned to the right."""
        shows_index = has_labels(frame.index) if self.index is None else self.index
        levels = frame.index.nlevels if shows_index else 0
        cells = [self._row_labels(frame.index, level) for level in range(levels)]
        content = [frame.index.get_level_values(level) for level in range(levels)]
        for position, formatter in enumerate(self._formatters(frame.columns)):
            content.append(frame.iloc[:, position])
            cells.append([self._cell(value, formatter) for value in content[-1]])
        alignment = "".join("r" if all(map(is_number, column)) else "l" for column in content)
        body = [latex_row(row) for row in zip(*cells, strict=True)]
        return self.booktabs(alignment, self._head(frame, levels), body, notes)
