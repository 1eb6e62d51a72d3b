"""A DataFrame that carries notes, and exports to LaTeX and CSV with users' text kept as text."""

import html
import math
import numbers
import re
import textwrap
from collections.abc import Iterable, Sequence
from pathlib import Path
from typing import Any

import pandas as pd

_GREEK = (
    "alpha beta gamma delta epsilon zeta eta theta iota kappa lambda mu nu xi o "
    "pi rho varsigma sigma tau upsilon phi chi psi omega"
)
_LATEX = {
    **{character: "\\" + character for character in "&%$#_{}"},
    **{chr(0x3B1 + i): f"$\\{name}$" if name != "o" else "o" for i, name in enumerate(_GREEK.split())},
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
    return "".join(_LATEX.get(character, character) for character in str(text))


def latex_number(value: float, digits: int = 5) -> str:
    if math.isnan(value):
        return "--"
    if math.isinf(value):
        return r"$\infty$" if value > 0 else r"$-\infty$"
    if isinstance(value, numbers.Integral):
        return f"${value}$"
    mantissa, _, exponent = f"{value:#.{digits}g}".partition("e")
    mantissa = mantissa.rstrip(".")
    return f"${mantissa} \\times 10^{{{int(exponent)}}}$" if exponent else f"${mantissa}$"


def latex_cell(value: Any, digits: int = 5) -> str:
    is_number = isinstance(value, numbers.Real) and not isinstance(value, bool)
    return latex_number(value, digits) if is_number else latex_text("--" if value is None else value)


def latex_row(cells: Iterable[str]) -> str:
    return " & ".join(cells) + r" \\"


def booktabs(alignment: str, head: Sequence[str], body: Sequence[str], notes: Sequence[str] = ()) -> str:
    """A `tabular` from finished lines, followed by its notes."""
    lines = [rf"\begin{{tabular}}{{{alignment}}}", r"\toprule", *head, r"\midrule", *body, r"\bottomrule"]
    lines += [
        r"\end{tabular}",
        *(rf"\par\smallskip{{\footnotesize {latex_text(note)}\par}}" for note in notes),
    ]
    return "\n".join(lines) + "\n"


def written(text: str, path: Any) -> str:
    if hasattr(path, "write"):
        path.write(text)
    elif path is not None:
        Path(path).write_text(text, encoding="utf-8")
    return text


def _spreadsheet_text(value: Any) -> Any:
    """A leading apostrophe keeps a spreadsheet from running text as a formula."""
    if isinstance(value, tuple):
        return tuple(_spreadsheet_text(part) for part in value)
    return f"'{value}" if isinstance(value, str) and re.match(r"\s*[=+\-@]|[\t\r]", value) else value


class Table(pd.DataFrame):
    """A pandas DataFrame with a title and notes, which print with it."""

    @property
    def _constructor(self) -> type["Table"]:
        return Table

    def _without_messages(self) -> pd.DataFrame:
        """Sentences do not fit in a column, and stand in the notes."""
        frame = pd.DataFrame(self)
        return frame.drop(columns="message") if "message" in frame and frame.shape[1] > 2 else frame

    def __repr__(self) -> str:
        with pd.option_context("display.max_columns", None, "display.width", 200, "display.max_colwidth", 60):
            body = repr(self._without_messages())
        notes = [textwrap.fill(note, 100) for note in self.attrs.get("notes", ())]
        return "\n".join(part for part in [self.attrs.get("title"), body, *notes] if part)

    def _repr_html_(self) -> str:
        title = f"<p><b>{html.escape(self.attrs['title'])}</b></p>" if self.attrs.get("title") else ""
        notes = "".join(f"<p><small>{html.escape(note)}</small></p>" for note in self.attrs.get("notes", ()))
        body = self._without_messages().to_html(
            max_rows=200, border=0, na_rep="", float_format="{:.6g}".format
        )
        return title + body + notes

    def to_csv(self, *args: Any, **kwargs: Any) -> Any:
        """As pandas writes it. Row numbers are left out, and text cannot become a formula."""
        frame = (
            pd.DataFrame(self)
            .map(_spreadsheet_text)
            .rename(index=_spreadsheet_text, columns=_spreadsheet_text)
        )
        kwargs.setdefault("index", any(self.index.names))
        return frame.to_csv(*args, **kwargs)

    def to_latex(self, path: Any = None, *, digits: int = 5) -> str:
        """A `tabular` for the booktabs package, also written to `path` if one is given."""
        frame = self._without_messages().reset_index(drop=not any(self.index.names), allow_duplicates=True)
        alignment = "".join("r" if pd.api.types.is_numeric_dtype(dtype) else "l" for dtype in frame.dtypes)
        body = [
            latex_row(latex_cell(value, digits) for value in row) for row in frame.itertuples(index=False)
        ]
        head = [latex_row(map(latex_text, frame.columns))]
        return written(booktabs(alignment, head, body, self.attrs.get("notes", ())), path)
