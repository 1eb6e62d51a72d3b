"""Carry out `jaxlife paper`: turn its options into the arguments of `jaxlife.paper`, and call that."""

import argparse
import ast
import sys
from collections.abc import Callable
from typing import Any

from jaxlife import schemes
from jaxlife.cli import specs
from jaxlife.cli.arguments import COLUMNS, FORMATS
from jaxlife.cli.priors import parse_prior
from jaxlife.core.status import check_choice
from jaxlife.lifetimes.family import Family
from jaxlife.reader.read_data import Reading, read
from jaxlife.reports.paper.build import Choices, Paper, written_paper

# These take a distribution or another scheme, or are bases for a user's own, so a line of text cannot describe them.
_ONLY_IN_PYTHON = ("Joint", "MiddleCensoring", "RandomCensoring", "Scheme", "Staged")
_LONGEST_PLAN = 100_000


def _literal(node: ast.expr) -> Any:
    """Return a number or a list. Lists may be joined and repeated as in Python, such as [10] + [0] * 29."""
    if not isinstance(node, ast.BinOp):
        return ast.literal_eval(node)
    match _literal(node.left), node.op, _literal(node.right):
        case list(first), ast.Add(), list(second):
            return first + second
        case list(entries), ast.Mult(), int(count) if len(entries) * count <= _LONGEST_PLAN:
            return entries * count
    raise ValueError("Only lists can be joined or repeated.")


def parse_scheme(spec: str) -> schemes.Scheme:
    """Return the scheme of a text such as "TypeII(fraction=0.8)". Its arguments are read as numbers, and never run."""
    try:
        call = ast.parse(spec.strip(), mode="eval").body
        if not (isinstance(call, ast.Call) and isinstance(call.func, ast.Name)):
            raise ValueError(spec)
        unnamed = list(map(_literal, call.args))
        named = {str(each.arg): _literal(each.value) for each in call.keywords}
    except (SyntaxError, ValueError, TypeError, RecursionError):
        raise ValueError(
            f"A scheme is a name with numbers, such as TypeI(3) or Progressive([5, 0, 0, 2]), not {spec!r:.80}."
        ) from None
    check_choice("scheme", call.func.id, [name for name in schemes.__all__ if name not in _ONLY_IN_PYTHON])
    try:
        return getattr(schemes, call.func.id)(*unnamed, **named)
    except TypeError as error:
        raise ValueError(f"The scheme {spec!r:.80} has the wrong arguments: {error}") from None


def _number(name: str, text: str) -> float:
    try:
        return float(text)
    except ValueError:
        raise ValueError(f"--truth takes a number for {name}, not {text!r}.") from None


def write_paper(options: argparse.Namespace, tell: Callable[[Reading], list[str]]) -> Paper:
    """Write the paper that the options describe. `tell` shows how the file was read, and returns the doubts of that."""
    own, *rivals = specs.find_families([options.family, *options.rival])
    (family,) = specs.with_fixed([own], options.fix, lambda family: family)
    assert isinstance(family, Family)
    truth = {
        name: _number(name, text)
        for name, text in specs.assignments("--truth", options.truth, [family]).items()
    }
    priors = {
        name: parse_prior(text)
        for name, text in specs.assignments("--prior", options.prior, [family]).items()
    }
    plans = list(map(parse_scheme, options.scheme))
    reading = read(
        sys.stdin.buffer if options.file == "-" else options.file,
        {role: getattr(options, role) for role in COLUMNS} | {"cause": None},
        **{option: getattr(options, option) for option in FORMATS},
    )
    choices = Choices(
        rivals or None,
        truth or None,
        options.n or None,
        plans or None,
        priors or None,
        options.replicates,
        options.seed,
    )
    return written_paper(family, reading.data, options.out, choices, True, tell(reading))
