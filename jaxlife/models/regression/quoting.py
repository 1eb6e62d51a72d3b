"""Keep the names of columns out of a formula's code.

formulaic evaluates parts of a formula as Python. So each column that a formula names is replaced by a placeholder
first. A header is then never run, and needs no quoting whatever it holds.
"""

import re
from collections.abc import Collection
from typing import NamedTuple

from jaxlife.core.status import DataError, unknown

_PLACEHOLDER = re.compile(r"jaxlife_column_(\d+)_")
# formulaic drops a level whose name starts with two underscores, so such a level has this before it in the meantime.
LEVEL_MARK = "jaxlife_level"
# These names are a part of a formula's code, unless the data have a column of the same name.
_CONSTANTS = {"True", "False", "None", "Treatment", "Sum", "Helmert", "Poly", "Diff"}
_WORDS = {"and", "or", "not", "in", "is", "if", "else"}
# One token of a formula. The named groups capture a column, in backticks, in Q("...") or as a bare name. The other
# alternatives pass over strings, numbers, attributes, calls and keyword arguments.
_TOKEN = re.compile(
    r"""`(?P<quoted>[^`]*)` | Q\((?P<mark>["'])(?P<by_q>.*?)(?P=mark)\) | "[^"]*" | '[^']*' | \d[\w.]* | \.\w+
    | \w+\s*(?:\(|=(?!=)|(?=\.\w)) | (?P<name>\w+) | .""",
    re.VERBOSE | re.DOTALL,
)


class Quoted(NamedTuple):
    """A formula's code, with a placeholder for each column that it names."""

    code: str
    columns: tuple[str, ...]  # the columns' names, indexed by the number in the placeholder
    spellings: tuple[str, ...]  # how the formula wrote each column, with any quoting

    @staticmethod
    def placeholder(number: int) -> str:
        """Return the identifier that stands for the column with this number."""
        return f"jaxlife_column_{number}_"

    @property
    def factors(self) -> list[str]:
        """The columns that appear only as the argument of `C()`, and so are used only as factors."""
        keys = map(self.placeholder, range(len(self.columns)))
        return [
            name
            for name, key in zip(self.columns, keys, strict=True)
            if len(re.findall(rf"\bC\(\s*{key}\s*[,)]", self.code)) == self.code.count(key)
        ]

    def spelt(self, text: str) -> str:
        """Replace each placeholder in `text` by its column, as the formula spelt it."""
        return _PLACEHOLDER.sub(lambda match: self.spellings[int(match[1])], text)

    def restored(self, text: str) -> str:
        """Replace each placeholder in `text` by its column's name.

        Within brackets, as in a call, the column is spelt as it was in the formula.
        """

        def name(match: re.Match[str]) -> str:
            is_inside = text.count("(", 0, match.start()) > text.count(")", 0, match.start())
            return (self.spellings if is_inside else self.columns)[int(match[1])]

        return _PLACEHOLDER.sub(name, text).replace(LEVEL_MARK, "")


def _spellings(headers: Collection[str]) -> list[tuple[re.Pattern[str], str]]:
    """Return a pattern for each way to write a header that `_TOKEN` would split, with that header, longest first.

    A header may itself hold backticks or quotation marks, and must then be matched whole, or its parts would be code.
    """
    found = []
    for header in sorted(headers, key=len, reverse=True):
        text = r"\s+".join(map(re.escape, header.split(" ")))
        if re.search("[`\"']", header):
            found.append((re.compile(rf"`\s*{text}\s*`|Q\(([\"']){text}\1\)"), header))
        # A header of digits and signs alone must be quoted, or it would capture "0 +" and "- 1".
        if not header.isidentifier() and any(map(str.isalpha, header)):
            found.append((re.compile(text + r"(?!(?<=\w)\w)"), header))
    return found


def quoted(formula: str, headers: Collection[str] | None) -> Quoted:
    """Replace the columns that a formula names by placeholders. Raise a `DataError` if one is not in `headers`.

    With `headers=None`, as before there are data, any name is taken for a column.
    """
    odd = _spellings(headers or ())
    spellings: dict[str, str] = {}
    code, position = "", 0
    while position < len(formula):
        matches = (
            (match[0], header) for pattern, header in odd if (match := pattern.match(formula, position))
        )
        spelling, column = next(matches, ("", None))
        if column is None:
            token = _TOKEN.match(formula, position)
            assert token is not None
            spelling, column = token[0], token["quoted"] or token["by_q"] or token["name"]
            if token["name"] in _CONSTANTS | _WORDS and column not in (headers or ()):
                column = None
        if column is not None and headers is not None and column not in headers:
            is_response = "~" in formula[position:]
            advice = (
                "Give only the right-hand side."
                if is_response
                else "Only covariates of the data can be used."
            )
            raise DataError(f"In the formula {formula!r}: {unknown('column', column, headers)} {advice}")
        if column is not None:
            spellings.setdefault(column, spelling)
            code += Quoted.placeholder(list(spellings).index(column))
        else:
            code += re.sub(r"^([\"'])__", rf"\1{LEVEL_MARK}__", spelling)
        position += len(spelling)
    return Quoted(code, tuple(spellings), tuple(spellings.values()))
