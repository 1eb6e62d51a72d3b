"""Compile LaTeX, and read from the log what did not fit."""

import re
import shutil
import subprocess

import pytest


def document(tables, size=10, packages="booktabs", preamble=""):
    start = rf"\documentclass[{size}pt]{{article}}\usepackage{{{packages}}}{preamble}\begin{{document}}"
    return "\n\n".join([start, *tables, r"\end{document}"])


def overfull_boxes(latex, folder):
    if not shutil.which("pdflatex"):
        pytest.skip("needs LaTeX")
    (folder / "compiled.tex").write_text(latex, encoding="utf-8")
    for _ in range(2):  # a longtable learns its widths in the first run
        done = subprocess.run(
            ["pdflatex", "-halt-on-error", "-interaction=nonstopmode", "compiled.tex"],
            cwd=folder,
            capture_output=True,
            text=True,
            errors="replace",
        )
        assert done.returncode == 0, done.stdout[-2000:]
    return re.findall(r"Overfull .*|Float too large.*", done.stdout)
