"""Read the files of Stata, SPSS, SAS, Parquet and Arrow as DataFrames.

A format is recognised by a file's first bytes. pandas reads Stata and SAS data sets itself. The others need the
packages of the extra `jaxlife[files]`. Where a variable has value labels, those replace its codes.
"""

import io
import re
import warnings
from collections.abc import Callable
from typing import TYPE_CHECKING, NamedTuple

from jaxlife.core.status import DataError
from jaxlife.reader.cells.sheet import MAX_ROWS, too_large

if TYPE_CHECKING:
    import pandas as pd


def _stata(file: io.BytesIO) -> "pd.DataFrame":
    import pandas as pd

    return pd.read_stata(file, order_categoricals=False)


def _sas(file: io.BytesIO) -> "pd.DataFrame":
    import pandas as pd

    return pd.read_sas(file, format="sas7bdat", encoding="infer")


def _sas_transport(file: io.BytesIO) -> "pd.DataFrame":
    import pyreadstat  # pandas reads a 0 in this format as 5.4e-79

    return pyreadstat.read_xport(file, row_limit=MAX_ROWS + 1)[0]


def _spss(file: io.BytesIO) -> "pd.DataFrame":
    import pyreadstat

    return pyreadstat.read_sav(file, apply_value_formats=True, row_limit=MAX_ROWS + 1)[0]


def _parquet(file: io.BytesIO) -> "pd.DataFrame":
    import pyarrow.parquet

    stored = pyarrow.parquet.ParquetFile(file)
    if stored.metadata.num_rows > MAX_ROWS:  # a small file can hold billions of equal rows
        raise too_large()
    return stored.read().to_pandas()


def _arrow(file: io.BytesIO) -> "pd.DataFrame":
    import pyarrow.feather

    return pyarrow.feather.read_feather(file)


class _Format(NamedTuple):
    name: str
    start: bytes  # a regular expression for the first bytes of a file
    read: Callable[[io.BytesIO], "pd.DataFrame"]


_FORMATS = (
    # Before Stata 13, a file starts with the numbers of its version and of its byte order.
    _Format("Stata", rb"<stata_dta>|[\x66-\x73][\x01\x02]\x01", _stata),
    _Format("SAS", rb"\x00{12}\xc2\xea\x81\x60", _sas),
    _Format("SAS transport", rb"HEADER RECORD\*{7}LIB", _sas_transport),
    _Format("SPSS", rb"\$FL[23]", _spss),
    _Format("Parquet", rb"PAR1[\x00-\x1f]", _parquet),
    _Format("Arrow", rb"ARROW1\x00", _arrow),
)


def stored_table(content: bytes) -> "pd.DataFrame | None":
    """Return the table in a file of one of these formats, or None if the file is of another.

    Raise a `DataError` if the file is damaged, or if the package that reads it is not installed.
    """
    found = next((each for each in _FORMATS if re.match(each.start, content)), None)
    if found is None:
        return None
    try:
        with warnings.catch_warnings(action="ignore"):
            return found.read(io.BytesIO(content))
    except DataError:
        raise
    except ImportError as error:
        raise DataError(
            f"Reading {found.name} files needs the package {str(error.name).partition('.')[0]}. "
            "Install it with: pip install 'jaxlife[files]'"
        ) from None
    except Exception as error:  # each reader has errors of its own
        raise DataError(
            f"This {found.name} file cannot be read ({error}). Save it again, or as CSV."
        ) from None
