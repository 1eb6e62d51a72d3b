"""A `Table` keeps the contracts of the DataFrame that it is."""

import inspect
import io

import numpy as np
import pandas as pd
import pytest
from support import quietly
from typeset import document, overfull_boxes

import jaxlife as jl

TABLE = jl.Table({"estimate": [1.5, np.nan], "n": [3, 4]}, index=pd.Index(["a_1", "b"], name="target"))
LEVELS = pd.MultiIndex.from_product([["x", "y"], [1, 2]], names=["outer", "inner"])
NESTED = jl.Table(np.arange(16.0).reshape(4, 4), index=LEVELS, columns=LEVELS)
KEYWORDS = [
    (TABLE, {"columns": ["n"]}, r"target & n \\"),
    (TABLE, {"header": ["A", "B"]}, r"target & A & B \\"),
    (TABLE, {"header": False}, "\\toprule\na\\_1"),
    (TABLE, {"index": False}, "\\toprule\nestimate & n"),
    (TABLE, {"index_names": False}, "\\toprule\n & estimate"),
    (TABLE, {"na_rep": "none"}, "b & none"),
    (TABLE, {"formatters": {"n": "{}%".format}}, r"3\%"),
    (TABLE, {"float_format": "%.2f"}, "& 1.50 & $3$"),
    (TABLE, {"float_format": "{:.1f}".format, "decimal": ","}, "& 1,5 &"),
    (TABLE, {"decimal": ","}, "$1{,}5000$"),
    (TABLE, {"bold_rows": True}, r"\textbf{b}"),
    (TABLE, {"column_format": "l|cc"}, "{tabular}{l|cc}"),
    (TABLE, {"longtable": True, "caption": "C"}, "\\begin{longtable}{lrr}\n\\caption{C} \\\\"),
    (TABLE.iloc[1:], {"escape": False, "caption": r"$\alpha$"}, r"\caption{$\alpha$}"),
    (TABLE, {"caption": ("5% off", "Off"), "label": "t:a_b"}, "\\caption[{Off}]{5\\% off}\n\\label{t:a_b}"),
    (TABLE, {"position": "ht"}, r"\begin{table}[ht]"),
    (NESTED, {"sparsify": True}, "\n & $2$ & $4.0000$"),
    (NESTED, {"multirow": True}, r"\multirow[t]{2}{*}{x}"),
    (NESTED, {"multicolumn_format": "r"}, r"\multicolumn{2}{r}{y}"),
    (NESTED, {"multicolumn": False}, "outer & x & x & y & y"),
]


def test_labels_survive_a_transpose():
    assert "target & a\\_1 & b \\\\\n\\midrule\nestimate & $1.5000$ & --" in TABLE.T.to_latex()
    assert TABLE.T.to_csv().splitlines()[1].startswith("estimate,")
    assert "\nmean & " in TABLE.describe().to_latex()
    assert (
        "\\toprule\ntarget & estimate" in TABLE.reset_index().iloc[1:].to_latex()
    )  # row numbers are no labels


def test_to_latex_takes_every_keyword_of_pandas(tmp_path):
    for table, options, expected in KEYWORDS:
        assert expected in table.to_latex(**options), options
    buffer = io.StringIO()
    assert TABLE.to_latex(buf=buffer) == buffer.getvalue()
    TABLE.to_latex(buf=tmp_path / "t.tex", encoding="utf-16")
    assert (tmp_path / "t.tex").read_text("utf-16") == buffer.getvalue()
    tried = {"self", "buf", "encoding"}.union(*(options for _, options, _ in KEYWORDS))
    assert set(inspect.signature(pd.DataFrame.to_latex).parameters) <= tried


def conditional_study():
    with quietly():
        return jl.simulate(
            jl.families.exponential,
            truth={"rate": 1},
            n=[10, 200],
            scheme=jl.schemes.TypeI(0.1),
            estimators={"MLE": jl.Classical()},
            replicates=200,
        )


def test_a_conditional_figure_has_its_share_beside_it():
    study = conditional_study()
    row = study.table().iloc[0]
    share = f"{row['used'] / 2:g}"
    assert abs(row["used"] / 200 - (1 - np.exp(-1))) < 0.1
    for text in (repr(study), repr(study.table()), study._repr_html_(), study.table().to_latex()):
        assert (
            "conditional on" in text.lower() and text.replace("\\%", "%").count(f"{share}%") == 2
        )  # its row, and the note
    latex = study.to_latex(caption="Bias")
    assert f"${row['bias']:.4f}$\\,{{\\scriptsize({share}\\%)}}" in latex and "only those replicates" in latex
    assert "scriptsize" not in study.to_latex(where={"n": 200})
    assert f"only {share}% of the replicates" in study.table()[["bias"]].attrs["notes"][0]


@pytest.mark.slow
def test_the_latex_of_every_keyword_compiles(tmp_path):
    tables = [table.to_latex(**options) for table, options, _ in KEYWORDS if "multirow" not in options]
    others = [TABLE.T.to_latex(), conditional_study().to_latex(caption="Bias", position="h")]
    assert overfull_boxes(document([*tables, *others], packages="booktabs,longtable"), tmp_path) == []
