"""The entry point of the `jaxlife` command: its output and its exit status.

The work itself is in `pipeline` and `paper`. Those and JAX are imported only once the arguments have been parsed, so
that `--help` and errors of usage answer at once. Bad input gives one line on standard error, and no traceback.
"""

import argparse
import atexit
import contextlib
import gc
import json
import os
import re
import sys
import textwrap
import warnings
from collections.abc import Sequence
from pathlib import Path
from typing import Any

from jaxlife.cli import grammar
from jaxlife.cli.arguments import COLUMNS, command_parser, one_line, printable


def _as_flags(message: str) -> str:
    """Rewrite the Python options in one of the reader's messages as flags, such as `as_of=` as `--as-of`."""
    name = "|".join([*COLUMNS, "failed", "decimal", "sheet", "ignore", "layout", "as_of", "date_order"])

    def flag(match: re.Match[str]) -> str:
        return "--" + match[1].replace("_", "-") + " " * match[0].endswith("=")

    def flags(match: re.Match[str]) -> str:
        return re.sub(rf"\b({name})\b", flag, match[1])

    message = re.sub(rf"the options? ((?:{name})(?:,? (?:and|or) (?:with )?(?:{name}))*)\b", flags, message)
    return re.sub(r"\b(as_of)\b", flag, re.sub(rf"\b({name})=(?=['\"\d])", flag, message))


def _list_families(options: argparse.Namespace) -> None:
    from jaxlife import families

    members = [getattr(families, name) for name in families.__all__]
    for family in members:
        print(f"{family.name:<33}{', '.join(family.parameters):<23}{family.__doc__.splitlines()[0]}")


def _check_report_path(options: argparse.Namespace) -> None:
    """Raise a `ValueError` if the report has no folder to go in, or would overwrite an input file."""
    report = options.report
    if report.is_dir() or not report.parent.is_dir():
        raise ValueError(f"Cannot write the report to {report}: give a file in a folder that exists.")
    inputs = [options.file, *(path for spec in options.family for path in grammar.parse(spec).files)]
    if report.exists() and any(os.path.exists(path) and report.samefile(path) for path in inputs):
        raise ValueError(f"The report would overwrite the input file {report}.")


def _fit(options: argparse.Namespace) -> None:
    """Run `jaxlife fit`: check the paths, and then analyse the file."""
    if options.report is not None:
        _check_report_path(options)
    if options.file != "-":
        os.stat(options.file)  # fail before JAX is imported
    _analyse(options)


def _analyse(options: argparse.Namespace) -> None:
    """Run the analysis and write its outputs. Its warnings are collected, and printed once each after the result."""
    from jaxlife.cli.pipeline import analyse
    from jaxlife.core.status import InferenceWarning

    output, raised = sys.stdout, []

    def say(text: str) -> None:
        print(printable(text), file=sys.stderr if options.json else output, flush=True)

    def collect(message: Warning | str, category: type[Warning], *_: Any, **__: Any) -> None:
        if issubclass(category, InferenceWarning) and str(message) not in raised:
            raised.append(str(message))

    # Whatever a user's family file prints must not end up in the JSON.
    with warnings.catch_warnings(), contextlib.redirect_stdout(sys.stderr):
        warnings.simplefilter("always", InferenceWarning)
        warnings.showwarning = collect
        analysis = analyse(options, [*COLUMNS, "cause"], one_line(Path(options.file).name), say)
        # From here on `analysis.warnings` is the list that `collect` appends to, so that it also receives the warnings
        # that arise while the outputs are made. The reader's doubts and the fits' messages come first.
        raised[:0], analysis.warnings = [*map(_as_flags, analysis.reading.doubts), *analysis.warnings], raised
        result = (
            json.dumps(analysis.record(), indent=2, allow_nan=False)
            if options.json
            else printable(analysis.text())
        )
        if options.report is not None:
            from jaxlife.cli.report.page import render

            options.report.write_text(render(analysis), encoding="utf-8", errors="replace")
    print(result)
    for warning in analysis.warnings:
        say("\n" + textwrap.fill(f"Warning: {warning}", 100))
    if options.report is not None:
        say(f"\nWrote {options.report}")


def _paper(options: argparse.Namespace) -> None:
    """Run `jaxlife paper`. It prints the answers of the first page, which hold all that its warnings would say."""
    if options.file != "-":
        os.stat(options.file)  # fail before JAX is imported
    from jaxlife.cli.paper import write_paper
    from jaxlife.core.status import InferenceWarning

    def tell(reading: Any) -> list[str]:
        doubts = list(map(_as_flags, reading.doubts))
        for line in [*reading.notes, *(f"Warning: {doubt}" for doubt in doubts)]:
            print(printable(line), file=sys.stderr, flush=True)
        return doubts

    with warnings.catch_warnings():
        warnings.simplefilter("ignore", InferenceWarning)
        print(printable(f"\n{write_paper(options, tell)!r}"))


def main(arguments: Sequence[str] | None = None) -> int:
    """Run the command with these arguments, or else those of the process, and return its exit status.

    The status is 0 after an analysis, whatever the statuses of its fits, and 2 for bad input. It is 1 if the output
    pipe was closed, and 130 after an interrupt.
    """
    options = command_parser().parse_args(arguments)
    if arguments is None:
        # The process ends with this call. Python's last garbage collection would only add half a second to it.
        atexit.register(gc.freeze)
    if hasattr(sys.stdout, "reconfigure"):
        sys.stdout.reconfigure(errors="replace")
    try:
        {"families": _list_families, "fit": _fit, "paper": _paper}[options.command](options)
    except BrokenPipeError:  # such as `| head`
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        return 1
    except (ValueError, OSError) as error:
        message = (
            f"{error.filename}: {error.strerror}."
            if isinstance(error, OSError) and error.filename
            else str(error)
        )
        print(f"jaxlife: error: {one_line(_as_flags(message))}", file=sys.stderr)
        return 2
    except KeyboardInterrupt:
        return 130
    return 0
