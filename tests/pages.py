"""Run the Python of a page of the manual."""

import contextlib
import io
import re
import shutil
import warnings

import matplotlib.pyplot as plt
from support import ROOT

import jaxlife as jl

BLOCK = re.compile(r"^```python\n(.*?)^```\n(?:\n```text\n(.*?)^```)?", re.DOTALL | re.MULTILINE)


def outputs(page, folder):
    """For each block, what it prints or warns of, and what the page shows under it, if anything."""
    shutil.copytree(ROOT / "examples", folder / "examples")
    names = {"__name__": "page"}
    for block in BLOCK.finditer(page.read_text()):
        with (
            contextlib.chdir(folder),
            contextlib.redirect_stdout(io.StringIO()) as printed,
            warnings.catch_warnings(),
        ):
            if block[2] is not None:
                warnings.simplefilter("always", jl.InferenceWarning)
                warnings.showwarning = lambda message, kind, *_: (
                    kind is jl.InferenceWarning and print(f"{kind.__name__}: {message}")
                )
            exec(compile(block[1], page, "exec"), names)
        yield printed.getvalue(), block[2]
    plt.close("all")
