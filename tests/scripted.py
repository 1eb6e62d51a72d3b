"""Run a script as its user would, but in this process, which saves compiling again."""

import runpy
import sys

import pandas as pd
from support import quietly


def run_script(path, monkeypatch, *arguments):
    monkeypatch.setattr(sys, "argv", [str(path), *map(str, arguments)])
    monkeypatch.syspath_prepend(path.parent)
    monkeypatch.delitem(sys.modules, "output_folder", raising=False)
    with quietly():
        runpy.run_path(str(path), run_name="__main__")


def cell(folder, table, row, column):
    return pd.read_csv(folder / f"{table}.csv", index_col=0).loc[row, column]
