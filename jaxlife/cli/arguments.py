"""The arguments of the `jaxlife` command and their help texts. This module imports nothing that is slow."""

import argparse
import re
import sys
from pathlib import Path
from typing import Any, NoReturn

from jaxlife import __version__

# The options that name a column of the file, with their help texts.
COLUMNS = {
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
# The other options that are passed to the reader unchanged.
FORMATS = ("ignore", "layout", "failed", "as_of", "date_order", "decimal", "delimiter", "sheet", "encoding")
_FILE = "a CSV, text, xlsx, Stata, SPSS, SAS or Parquet file; - reads standard input"
_REPEATED: dict[str, Any] = {"action": "append", "default": []}


def printable(text: str) -> str:
    """Return the text with "?" for control characters, which must not reach the terminal from a user's file."""
    return re.sub(r"[\x00-\x09\x0b-\x1f\x7f-\x9f]", "?", text.encode(errors="replace").decode())


def one_line(text: str) -> str:
    """Return the text as one line that is safe to print."""
    return printable(" ".join(text.split()))


class _OneValue(argparse.Action):
    """Store an option's value, with a warning if it replaces another that was given before it."""

    is_given = False

    def __call__(self, parser: Any, namespace: Any, values: Any, option_string: str | None = None) -> None:
        if self.is_given and getattr(namespace, self.dest) != values:
            text = f"Warning: {option_string} takes one value, so only the last, {values}, is used."
            print(one_line(text), file=sys.stderr)
        self.is_given = True
        setattr(namespace, self.dest, values)


class _ArgumentParser(argparse.ArgumentParser):
    """A parser that reports an error in one line, without the usage text."""

    def __init__(self, *arguments: Any, **options: Any) -> None:
        super().__init__(*arguments, **options)
        self.register("action", None, _OneValue)

    def error(self, message: str) -> NoReturn:
        self.exit(2, f"jaxlife: error: {one_line(message)} (see {self.prog} --help)\n")


def _add_reading(command: argparse.ArgumentParser) -> None:
    add = command.add_argument_group(
        "reading the file (a column is a header or a number from 1)"
    ).add_argument
    for role, meaning in COLUMNS.items():
        add(f"--{role}", metavar="COLUMN", help=meaning)
    add(
        "--failed",
        metavar="CODE",
        action="append",
        help="an event code that means a failure; can be repeated",
    )
    add("--ignore", metavar="COLUMN", help="a column that says nothing about the lives", **_REPEATED)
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


def _add_fit(fit: argparse.ArgumentParser) -> None:
    fit.add_argument("file", metavar="FILE", help=_FILE)
    add = fit.add_argument_group(
        "model (--family, --fix, --survival and --quantile can be repeated)"
    ).add_argument
    add(
        "--family",
        metavar="NAME",
        help="a built-in, my.py:name for your own, or a generator of those, such as 'shifted(weibull)', "
        "'cure(lognormal)', 'mixture(weibull, weibull)' or 'step_stress(weibull, 150)' (default: five common ones)",
        **_REPEATED,
    )
    add("--fix", metavar="NAME=VALUE", help="hold a parameter fixed, in each family that has it", **_REPEATED)
    add(
        "--survival",
        metavar="T",
        type=float,
        help="also estimate the reliability at age T",
        **_REPEATED,
    )
    add(
        "--quantile",
        metavar="P",
        type=float,
        help="also estimate the time by which a share P fails",
        **_REPEATED,
    )
    add("--mean", action="store_true", help="also estimate the mean life")
    add("--level", type=float, default=0.95, help="the confidence level (default: 0.95)")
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
        **_REPEATED,
    )

    add = fit.add_argument_group("covariates, samples or causes").add_argument
    add(
        "--formula",
        metavar="NAME=TERMS",
        help="such as 'scale=arrhenius(celsius) + batch'; without NAME=, for each family's scale; can be repeated",
        **_REPEATED,
    )
    add("--aft", metavar="TERMS", help="covariates that multiply the lifetime, in any family")
    add("--ph", metavar="TERMS", help="covariates that multiply the hazard")
    add("--at", metavar="NAME=VALUE,...", help="a condition to estimate at; can be repeated", **_REPEATED)
    add("--by", metavar="COLUMN", help="fit a sample for each value in this column")
    add("--cause", metavar="COLUMN", help="fit competing risks, with the failure modes in this column")
    add("--shared", metavar="NAME", help="a parameter that the samples or causes have in common", **_REPEATED)

    add = fit.add_argument_group("Bayesian analysis").add_argument
    add(
        "--prior",
        metavar="NAME=PRIOR",
        help="such as 'shape=Gamma(2,1)' or 'shape=TruncatedNormal(2,1,low=0)'; one for each parameter",
        **_REPEATED,
    )
    add(
        "--bayes",
        metavar="METHOD",
        help="nuts, mh, quadrature, lindley or tierney_kadane (default: quadrature up to 3 parameters, else nuts)",
    )
    add("--seed", type=int, default=0, help="for the samplers")

    _add_reading(fit)

    add = fit.add_argument_group("output").add_argument
    add("--json", action="store_true", help="print JSON alone on standard output")
    add("--report", metavar="OUT.html", type=Path, help="write one self-contained page")
    # It has no effect, but users' scripts may still give it.
    add("--no-cache", action="store_true", help=argparse.SUPPRESS)


def _add_paper(paper: argparse.ArgumentParser) -> None:
    add = paper.add_argument
    add(
        "family",
        metavar="FAMILY",
        help="my.py:name for your own Family, or a built-in or a generator as for fit",
    )
    add("file", metavar="FILE", help=_FILE)
    add("--out", metavar="FOLDER", type=Path, required=True, help="where to write the results")
    add = paper.add_argument_group(
        "settings (each has a default that suits the family and the data)"
    ).add_argument
    add("--rival", metavar="FAMILY", help="a family to compare it with; can be repeated", **_REPEATED)
    add("--fix", metavar="NAME=VALUE", help="hold one of its parameters fixed; can be repeated", **_REPEATED)
    add(
        "--truth",
        metavar="NAME=VALUE",
        help="a true value for the study; one for each parameter",
        **_REPEATED,
    )
    add("--n", metavar="SIZE", type=int, help="a sample size for the study; can be repeated", **_REPEATED)
    add(
        "--scheme",
        metavar="SCHEME",
        help="censoring in the study, such as 'TypeII(fraction=0.8)'; can be repeated",
        **_REPEATED,
    )
    add(
        "--prior",
        metavar="NAME=PRIOR",
        help="such as 'shape=Gamma(2,1)'; one for each parameter",
        **_REPEATED,
    )
    add(
        "--replicates",
        metavar="COUNT",
        type=int,
        default=1000,
        help="in each cell of the study (default: 1000)",
    )
    add("--seed", type=int, default=0, help="for the studies, the chains and the bootstrap")
    _add_reading(paper)


def command_parser() -> argparse.ArgumentParser:
    """Return the parser of the whole command."""
    parser = _ArgumentParser(
        prog="jaxlife",
        description="Fit lifetime distributions to failure data, and make a paper's results.",
        allow_abbrev=False,
    )
    parser.add_argument("--version", action="version", version=f"jaxlife {__version__}")
    commands = parser.add_subparsers(dest="command", required=True, metavar="COMMAND")
    commands.add_parser("families", help="list the built-in families and their parameters")
    _add_fit(commands.add_parser("fit", help="fit and compare families on a data file", allow_abbrev=False))
    _add_paper(
        commands.add_parser(
            "paper", help="make all the standard results for a new family", allow_abbrev=False
        )
    )
    return parser
