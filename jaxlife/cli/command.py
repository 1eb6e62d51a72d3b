"""The entry point of the `jaxlife` command: its arguments, its output and its exit status.

The analysis itself is in `pipeline`. That module and JAX are imported only once the arguments have been parsed, so that
`--help` and errors of usage answer at once. Bad input gives one line on standard error, and no traceback.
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
from typing import Any, NoReturn

from jaxlife import __version__
from jaxlife.cli import grammar

# The options that name a column of the file, with their help texts.
_COLUMNS = {
    "time": "failure or censoring times; 'all' takes every number as a time",
    "event": "1, yes or F for a failure; 'none' if no column has such codes",
    "censored": "1 or yes for a unit that has not failed",
    "lower": "the start of an interval",
    "upper": "its end; blank or inf for a survivor",
    "count": "how many units a row stands for",
    "entry": "the age at which a unit came under observation",
    "horizon": "the age by which a unit had to fail in order to be in the file",
    "start": "the date on which a unit's life began",
    "end": "the date on which it failed, or was last known to work",
}


class _ArgumentParser(argparse.ArgumentParser):
    """A parser that reports an error in one line, without the usage text."""

    def error(self, message: str) -> NoReturn:
        self.exit(2, f"jaxlife: error: {_one_line(message)} (see {self.prog} --help)\n")


def _parser() -> argparse.ArgumentParser:
    parser = _ArgumentParser(
        prog="jaxlife", description="Fit lifetime distributions to failure data.", allow_abbrev=False
    )
    parser.add_argument("--version", action="version", version=f"jaxlife {__version__}")
    commands = parser.add_subparsers(dest="command", required=True, metavar="COMMAND")
    commands.add_parser("families", help="list the built-in families and their parameters")
    fit = commands.add_parser("fit", help="fit and compare families on a data file", allow_abbrev=False)
    fit.add_argument(
        "file",
        metavar="FILE",
        help="a CSV, text, xlsx, Stata, SPSS, SAS or Parquet file; - reads standard input",
    )
    repeated: dict[str, Any] = {"action": "append", "default": []}

    add = fit.add_argument_group("model (each of the first four can be repeated)").add_argument
    add(
        "--family",
        metavar="NAME",
        help="a built-in, my.py:name for your own, or a generator of those, such as 'shifted(weibull)', "
        "'cure(lognormal)', 'mixture(weibull, weibull)' or 'step_stress(weibull, 150)' (default: five common ones)",
        **repeated,
    )
    add("--fix", metavar="NAME=VALUE", help="hold a parameter fixed, in each family that has it", **repeated)
    add("--survival", metavar="T", type=float, help="also estimate S(T)", **repeated)
    add(
        "--quantile",
        metavar="P",
        type=float,
        help="also estimate the time by which a share P fails",
        **repeated,
    )
    add("--mean", action="store_true", help="also estimate the mean life")
    add("--level", type=float, default=0.95, help="of the intervals (default: 0.95)")
    add(
        "--side",
        choices=("both", "lower", "upper"),
        default="both",
        help="lower or upper gives one-sided bounds",
    )
    add(
        "--forecast",
        metavar="PERIOD",
        type=float,
        help="forecast how many of the file's survivors fail within this further time; can be repeated",
        **repeated,
    )

    add = fit.add_argument_group("covariates, samples or causes").add_argument
    add(
        "--formula",
        metavar="NAME=TERMS",
        help="such as 'scale=arrhenius(celsius) + batch'; without NAME=, for each family's scale; can be repeated",
        **repeated,
    )
    add("--aft", metavar="TERMS", help="covariates that multiply the lifetime, in any family")
    add("--ph", metavar="TERMS", help="covariates that multiply the hazard")
    add("--at", metavar="NAME=VALUE,...", help="a condition to estimate at; can be repeated", **repeated)
    add("--by", metavar="COLUMN", help="fit a sample for each value in this column")
    add("--cause", metavar="COLUMN", help="fit competing risks, with the failure modes in this column")
    add("--shared", metavar="NAME", help="a parameter that the samples or causes have in common", **repeated)

    add = fit.add_argument_group("Bayesian analysis").add_argument
    add(
        "--prior",
        metavar="NAME=PRIOR",
        help="such as 'shape=Gamma(2,1)' or 'shape=TruncatedNormal(2,1,low=0)'; one for each parameter",
        **repeated,
    )
    add(
        "--bayes",
        metavar="METHOD",
        help="nuts, mh, quadrature, lindley or tierney_kadane (default: quadrature up to 3 parameters, else nuts)",
    )
    add("--seed", type=int, default=0, help="for the samplers")

    add = fit.add_argument_group("reading the file (a column is a header or a number from 1)").add_argument
    for role, meaning in _COLUMNS.items():
        add(f"--{role}", metavar="COLUMN", help=meaning)
    add(
        "--failed",
        metavar="CODE",
        action="append",
        help="an event code that means a failure; can be repeated",
    )
    add("--ignore", metavar="COLUMN", help="a column that says nothing about the lives", **repeated)
    add(
        "--layout",
        choices=("nevada", "readout"),
        help="nevada: a warranty triangle of lots and months of return; readout: a row for each inspection, with the "
        "numbers failed (--event) and on test (--count)",
    )
    add("--as-of", metavar="DATE", help="when the units without an end date were still running")
    add("--date-order", choices=("dmy", "mdy", "ymd"), help="of day, month and year, where no date shows it")
    add("--decimal", choices=(".", ","), metavar="MARK", help="the decimal mark: . or ,")
    add("--delimiter", metavar="CHAR", help="the character between columns")
    add("--sheet", metavar="NAME", help="the sheet of a workbook")
    add("--encoding", metavar="NAME", help="of a text file")

    add = fit.add_argument_group("output").add_argument
    add("--json", action="store_true", help="print JSON alone on standard output")
    add("--report", metavar="OUT.html", type=Path, help="write one self-contained page")
    add(
        "--no-cache", action="store_true", help=argparse.SUPPRESS
    )  # it has no effect, and scripts may still give it
    return parser


def _printable(text: str) -> str:
    """Return the text with "?" for control characters, which must not reach the terminal from a user's file."""
    return re.sub(r"[\x00-\x09\x0b-\x1f\x7f-\x9f]", "?", text.encode(errors="replace").decode())


def _one_line(text: str) -> str:
    return _printable(" ".join(text.split()))


def _as_flags(message: str) -> str:
    """Rewrite the Python options in one of the reader's messages as flags, such as `as_of=` as `--as-of`."""
    name = "|".join([*_COLUMNS, "failed", "decimal", "sheet", "ignore", "layout", "as_of", "date_order"])

    def flag(match: re.Match[str]) -> str:
        return "--" + match[1].replace("_", "-") + " " * match[0].endswith("=")

    def flags(match: re.Match[str]) -> str:
        return re.sub(rf"\b({name})\b", flag, match[1])

    message = re.sub(rf"the options? ((?:{name})(?:,? (?:and|or) (?:with )?(?:{name}))*)\b", flags, message)
    return re.sub(r"\b(as_of)\b", flag, re.sub(rf"\b({name})=(?=['\"\d])", flag, message))


def _list_families() -> None:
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
        print(_printable(text), file=sys.stderr if options.json else output, flush=True)

    def collect(message: Warning | str, category: type[Warning], *_: Any, **__: Any) -> None:
        if issubclass(category, InferenceWarning) and str(message) not in raised:
            raised.append(str(message))

    # Whatever a user's family file prints must not end up in the JSON.
    with warnings.catch_warnings(), contextlib.redirect_stdout(sys.stderr):
        warnings.simplefilter("always", InferenceWarning)
        warnings.showwarning = collect
        analysis = analyse(options, [*_COLUMNS, "cause"], _one_line(Path(options.file).name), say)
        # From here on `analysis.warnings` is the list that `collect` appends to, so that it also receives the warnings
        # that arise while the outputs are made. The reader's doubts and the fits' messages come first.
        raised[:0], analysis.warnings = [*map(_as_flags, analysis.reading.doubts), *analysis.warnings], raised
        result = (
            json.dumps(analysis.record(), indent=2, allow_nan=False)
            if options.json
            else _printable(analysis.text())
        )
        if options.report is not None:
            from jaxlife.cli.report.page import render

            options.report.write_text(render(analysis), encoding="utf-8", errors="replace")
    print(result)
    for warning in analysis.warnings:
        say("\n" + textwrap.fill(f"Warning: {warning}", 100))
    if options.report is not None:
        say(f"\nWrote {options.report}")


def main(arguments: Sequence[str] | None = None) -> int:
    """Run the command with these arguments, or else those of the process, and return its exit status.

    The status is 0 after an analysis, whatever the statuses of its fits, and 2 for bad input. It is 1 if the output
    pipe was closed, and 130 after an interrupt.
    """
    options = _parser().parse_args(arguments)
    if arguments is None:
        # The process ends with this call. Python's last garbage collection would only add half a second to it.
        atexit.register(gc.freeze)
    if hasattr(sys.stdout, "reconfigure"):
        sys.stdout.reconfigure(errors="replace")
    try:
        _list_families() if options.command == "families" else _fit(options)
    except BrokenPipeError:  # such as `| head`
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        return 1
    except (ValueError, OSError) as error:
        message = (
            f"{error.filename}: {error.strerror}."
            if isinstance(error, OSError) and error.filename
            else str(error)
        )
        print(f"jaxlife: error: {_one_line(_as_flags(message))}", file=sys.stderr)
        return 2
    except KeyboardInterrupt:
        return 130
    return 0
