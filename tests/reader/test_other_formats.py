"""Tables of other libraries, and the files of other programs. Each is written by that format's own library."""

import io
import sys
import zipfile

import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pyreadstat
import pytest

import jaxlife as jl

pytestmark = pytest.mark.quick
COLUMNS = {"time": [1.5, 2.25, 7.0, 0.125], "cnsr": [0, 1, 0, 0], "arm": ["b", "a", "b", "a"]}
FRAME = pd.DataFrame(COLUMNS)


def check(data):
    assert data.lower.tolist() == COLUMNS["time"] and data.upper.tolist() == [1.5, np.inf, 7, 0.125]
    assert data.covariates["arm"].tolist() == COLUMNS["arm"]


@pytest.mark.parametrize("make", [dict, pl.DataFrame, pl.LazyFrame, pa.table, pa.record_batch])
def test_tables_in_memory(make):
    check(jl.read_data(make(COLUMNS), covariates="arm"))
    check(
        jl.Data.right_censored(pl.Series(COLUMNS["time"]), pa.array([1, 0, 1, 1]), covariates=make(COLUMNS))
    )


def test_single_columns_and_ordered_levels():
    for column in (pl.Series("hours", [3.0, 5.0]), pa.chunked_array([[3.0], [5.0]])):
        assert jl.read_data(column).lower.tolist() == [3, 5]
    table = pl.DataFrame(COLUMNS, schema_overrides={"arm": pl.Enum(["b", "a"])})
    assert list(jl.read_data(table, covariates="arm").covariates["arm"].cat.categories) == ["b", "a"]


WRITERS = {
    "Stata 10": lambda path: FRAME.to_stata(path, version=114, write_index=False),
    "Stata 14": lambda path: FRAME.astype({"arm": "category"}).to_stata(path, version=118, write_index=False),
    "SPSS": lambda path: pyreadstat.write_sav(
        FRAME.assign(arm=[2, 1, 2, 1]), path, variable_value_labels={"arm": {1: "a", 2: "b"}}
    ),
    "SAS transport 5": lambda path: pyreadstat.write_xport(FRAME, path, file_format_version=5),
    "SAS transport 8": lambda path: pyreadstat.write_xport(FRAME, path),
    "Parquet": pl.DataFrame(COLUMNS).write_parquet,
    "Arrow": FRAME.to_feather,
}


@pytest.mark.parametrize("name", WRITERS)
def test_files_are_told_by_their_content(name, tmp_path):
    WRITERS[name](str(path := tmp_path / "data.bin"))
    check(jl.read_data(path, covariates="arm"))
    with pytest.raises(jl.DataError, match=f"This {name.split()[0]}.* cannot be read"):
        jl.read_data(io.BytesIO(path.read_bytes()[:40]))


def test_a_missing_package_is_named(monkeypatch):
    monkeypatch.setitem(sys.modules, "pyreadstat", None)
    with pytest.raises(jl.DataError, match=r"SPSS files needs the package pyreadstat.*jaxlife\[files\]"):
        jl.read_data(io.BytesIO(b"$FL2@(#)"))


def test_a_strict_open_xml_workbook():
    FRAME.to_excel(usual := io.BytesIO(), index=False)
    with zipfile.ZipFile(usual) as source, zipfile.ZipFile(strict := io.BytesIO(), "w") as copy:
        for part in source.namelist():
            content = source.read(part)
            for name in (b"spreadsheetml", b"officeDocument", b"drawingml"):
                old = b"http://schemas.openxmlformats.org/%s/2006/" % name
                content = content.replace(old, b"http://purl.oclc.org/ooxml/%s/" % name)
            copy.writestr(part, content)
    check(jl.read_data(io.BytesIO(strict.getvalue()), covariates="arm"))


def test_series_in_another_order_get_a_warning_whose_advice_works():
    times, failed = FRAME["time"], (1 - FRAME["cnsr"]).iloc[[1, 0, 3, 2]]
    with pytest.warns(jl.InferenceWarning, match="times and observed hold the same labels"):
        jl.Data.right_censored(times, failed)
    with pytest.warns(jl.InferenceWarning, match=r"covariates\['arm'\]"):
        jl.Data.exact(times, covariates={"arm": FRAME["arm"][::-1]})
    check(jl.Data.right_censored(times.sort_index(), failed.sort_index(), covariates=FRAME))
    assert jl.Data.right_censored(times, failed.reset_index(drop=True)).upper[0] == np.inf
