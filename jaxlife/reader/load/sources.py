"""Open a file, a stream or a DataFrame as a `Sheet`.

The format of a file is told by its first bytes, so its name does not matter. The limits on size are checked
while reading, so that an oversized source is refused before it fills the memory.
"""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

from jaxlife.core.status import DataError
from jaxlife.lifetimes.covariates_causes import as_frame
from jaxlife.lifetimes.frames import as_pandas
from jaxlife.reader.cells.header_words import role_of
from jaxlife.reader.cells.sheet import MAX_BYTES, MAX_ROWS, Sheet, cell_text, drop_rules, too_large
from jaxlife.reader.load.stored_tables import stored_table
from jaxlife.reader.load.text import from_text

_PIECE = 1 << 24  # bytes read between checks of the size
# A file with fewer lines than this may be a list on very long lines, so its size is also judged by its separators.
_FEW_LINES = 400
_ZIP = b"PK\x03\x04"  # how an xlsx file begins
# The first bytes of files that cannot be read, with what to do instead.
_UNREADABLE = {
    b"\xd0\xcf\x11\xe0": "This is an old or password-protected Excel file. Save it as plain xlsx or CSV.",
    b"\x1f\x8b": "This is a compressed file, or one of R's own. Unpack it, or save it from R with write.csv.",
}


def _from_frame(frame: Any) -> Sheet:
    """Return a DataFrame as a sheet whose first row holds the names of its columns."""
    if len(frame) > MAX_ROWS:
        raise too_large()
    if role := role_of(str(frame.index.name or "")):  # an index named like a role is one more column
        has_rival = role in (role_of(str(name)) for name in frame.columns)
        frame = frame if has_rival else frame.assign(**{str(frame.index.name): frame.index})
    values = frame.astype(object).where(frame.notna(), None).to_numpy()
    rows = [
        [str(name).strip() for name in frame.columns],
        *([cell_text(value).strip() for value in row] for row in values),
    ]
    factors = {
        i: frame.iloc[:, i].array for i, kind in enumerate(frame.dtypes) if kind.name in ("category", "bool")
    }
    sheet = Sheet(rows, list(range(len(rows))), None, "row", has_header=True, factors=factors)
    drop_rules(sheet)
    return sheet


def _bytes_of(source: Any) -> bytes:
    """Return the content of a path or a stream. It is read in pieces, so that an oversized one is refused early."""
    if not hasattr(source, "read"):
        path = Path(source).expanduser()
        if path.stat().st_size > MAX_BYTES:
            raise too_large()
        with path.open("rb") as file:
            return _bytes_of(file)
    pieces, breaks, size = [], 0, 0
    while piece := source.read(_PIECE):
        pieces.append(piece.encode() if isinstance(piece, str) else piece)
        breaks, size = breaks + max(pieces[-1].count(b"\n"), pieces[-1].count(b"\r")), size + len(piece)
        if breaks > MAX_ROWS + 1 or size > MAX_BYTES:
            raise too_large()
    return b"".join(pieces)


def load(
    source: Any, sheet: str | None, encoding: str | None, delimiter: str | None, decimal: str | None
) -> Sheet:
    """Return a path, an open file, or a table or column in memory as a sheet of text cells.

    `sheet` names the sheet of a workbook. `encoding`, `delimiter` and `decimal` apply to a text file. Each is None
    unless the user stated it.
    """
    if (frame := as_frame(source) if isinstance(source, Mapping) else as_pandas(source)) is not None:
        return _from_frame(frame)
    content = _bytes_of(source)
    if (frame := stored_table(content)) is not None:
        return _from_frame(frame)
    for start, advice in _UNREADABLE.items():
        if content.startswith(start):
            raise DataError(advice)
    if content.startswith(_ZIP):
        from jaxlife.reader.load.xlsx import from_workbook  # openpyxl is slow to import

        return from_workbook(content, sheet)
    if content.count(b"\n") < _FEW_LINES and max(map(content.count, (b",", b" ", b";", b"\t"))) > MAX_ROWS:
        raise too_large()
    return from_text(content, encoding, delimiter, decimal)
