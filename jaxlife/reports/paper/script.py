"""Write `reproduce.py`: the settings of a paper, the calls of the steps that ran, and a loop that saves their results.

A setting is written as Python where that is exact. The rest, such as a typed family and the data, go into a pickle
beside the script. All text of the user's enters the script through `repr`, so it stays text.
"""

import ast
import contextlib
import inspect
import sys
import textwrap
from collections.abc import Callable, Iterator, Mapping
from pathlib import Path
from typing import Any

import cloudpickle
import numpy as np

import jaxlife as jl
from jaxlife.core.targets import Quantity
from jaxlife.reports.paper import steps
from jaxlife.reports.paper.run import Run

INPUTS = "inputs.pkl"
_LINE = 110
_SETTINGS = {
    "family": "To change the formula, write family = jl.Family(...) here.",
    "data": "For other data, write data = jl.read_data(...) here.",
    "seed": "",
    "rivals": "",
    "drawn": "The rivals that are drawn beside the family.",
    "shapes": "The values for the figures of the shapes and for the table of properties.",
    "span": "The range of times in those figures.",
    "priors": "",
    "losses": "",
    "sampler": "The Bayes method for the data. For one without chains, delete diagnostics and chains below.",
    "in_study": "The Bayes method for the study.",
    "methods": "The classical estimators of the study.",
    "design": "",
}
_OPENING = f'''"""Compute the tables and figures of this folder again.

Edit the settings as you like, and run `python reproduce.py`. It writes each table as CSV and as LaTeX, and each figure
as PDF, into the folder `reproduced` beside it. It does not change results.tex or results.html.
"""

import pickle
from pathlib import Path

import numpy as np
import numpyro.distributions as dist
from matplotlib.figure import Figure

import jaxlife as jl

folder = Path(__file__).parent
inputs = pickle.loads((folder / "{INPUTS}").read_bytes())
(out := folder / "reproduced").mkdir(exist_ok=True)
'''
# A study has a layout of its own in LaTeX, which replaces that of its plain table.
_STUDIES = {"classical": "study", "bayes": "bayes_study"}
MEASURES = {
    "classical": ["bias", "mse", "relative_error", "coverage", "length"],
    "bayes": ["bias", "mse", "risk", "coverage", "length"],
}
_PRIOR_ARGUMENTS = {
    "Gamma": "concentration rate",
    "LogNormal": "loc scale",
    "Normal": "loc scale",
    "Uniform": "low high",
}


def prior_text(prior: Any) -> str | None:
    """Return a common NumPyro distribution as it is typed, such as "Gamma(2.0, 1.0)", or None for any other."""
    kind = type(prior)
    if not kind.__module__.startswith("numpyro.") or kind.__name__ not in _PRIOR_ARGUMENTS:
        return None
    arguments = [float(getattr(prior, name)) for name in _PRIOR_ARGUMENTS[kind.__name__].split()]
    return f"{kind.__name__}({', '.join(map(repr, arguments))})"


def _source_of(value: Any, place: str) -> tuple[str, Any]:
    """Return Python for a setting, and any parts that cannot be written and so must be pickled at `place`."""
    if isinstance(value, Mapping | list | tuple):
        keys = list(value) if isinstance(value, Mapping) else range(len(value))
        parts = {key: _source_of(value[key], f"{place}[{key!r}]") for key in keys}
        kept = {key: stored for key, (_, stored) in parts.items() if stored is not None} or None
        if isinstance(value, Mapping):
            return "{" + ", ".join(f"{key!r}: {text}" for key, (text, _) in parts.items()) + "}", kept
        return "[" + ", ".join(text for text, _ in parts.values()) + "]", kept
    value = value.item() if isinstance(value, np.generic) else value
    name = type(value).__name__
    if type(value) in (str, int, bool) or (type(value) is float and np.isfinite(value)):
        return repr(value), None
    if (
        isinstance(value, jl.Family)
        and value.name in jl.families.__all__
        and getattr(jl.families, value.name) is value
    ):
        return f"jl.families.{value.name}", None
    if isinstance(value, jl.WeakPrior):
        return "jl.WeakPrior()", None
    if isinstance(value, Quantity):  # the only such setting is the survival at a round time
        return f"jl.Survival{value.label[1:]}", None
    if isinstance(value, jl.Loss):
        return f"jl.{value!r}", None
    if getattr(jl.schemes, name, None) is type(value) and not isinstance(value, jl.schemes.RandomCensoring):
        given = {key: x for key, x in vars(value).items() if x is not None and key != "exhaustive"}
        return f"jl.schemes.{name}({', '.join(f'{key}={x!r}' for key, x in given.items())})", None
    return (f"dist.{text}", None) if (text := prior_text(value)) else (place, value)


def _assignment(name: str, source: str) -> str:
    """Return a line that gives the name this value. A long dict or list gets a line for each entry."""
    node = ast.parse(source, mode="eval").body
    if len(line := f"{name} = {source}") <= _LINE or not isinstance(node, ast.Dict | ast.List):
        return line
    entries = (
        [
            f"{ast.unparse(key)}: {ast.unparse(value)}"
            for key, value in zip(node.keys, node.values, strict=True)
            if key
        ]
        if isinstance(node, ast.Dict)
        else list(map(ast.unparse, node.elts))
    )
    return "\n".join([f"{name} = {source[0]}", *(f"    {entry}," for entry in entries), source[-1]])


def _line_of(step: Callable[..., Any]) -> str:
    """Return the statement that gives a step's name the value of its expression."""
    expression = inspect.getsource(step).partition("\n    return ")[2]
    return textwrap.dedent(f"    {step.__name__} = {expression}").rstrip()


@contextlib.contextmanager
def _with_users_modules() -> Iterator[None]:
    """Let pickles hold the functions of the user's own modules, which the script may be unable to import."""
    libraries = tuple(map(str, (sys.prefix, sys.base_prefix, Path(jl.__file__).parent)))
    files = {
        module: str(vars(module).get("__file__") or sys.prefix)
        for module in list(sys.modules.values())
        if inspect.ismodule(module)
    }
    known = cloudpickle.list_registry_pickle_by_value()
    own = [
        module
        for module, file in files.items()
        if not file.startswith(libraries)
        and "-packages" not in file
        and module.__name__ in set(sys.modules) - known
    ]
    for module in own:
        cloudpickle.register_pickle_by_value(module)
    try:
        yield
    finally:
        for module in own:
            cloudpickle.unregister_pickle_by_value(module)


def files_of(run: Run) -> dict[str, bytes]:
    """Return the script and its pickle, by the names of their files."""
    settings, stored = [], {}
    for name in filter(run.values.__contains__, _SETTINGS):
        source, stored[name] = _source_of(run[name], f"inputs[{name!r}]")
        settings += [*[f"# {_SETTINGS[name]}"] * bool(_SETTINGS[name]), _assignment(name, source)]
    figures = {
        file: name + f"[{i}]" * isinstance(run[name], list)
        for name in run.steps
        for i, file in enumerate(run.figures_of(name))
    }

    def listed(name: str, sources: Mapping[str, str]) -> str:
        entries = " ".join(f"{key}={source}," for key, source in sources.items())
        return f"{name} = dict(\n{textwrap.indent(textwrap.fill(entries, _LINE - 4), '    ')}\n)"

    saving = [
        listed("tables", {name: name for name in run.tables}),
        "for name, table in tables.items():",
        '    table.to_csv(out / f"{name}.csv")',
        '    table.to_latex(out / f"{name}.tex")',
        *(
            f'{study}.to_latex(out / "{name}.tex", measures={MEASURES[study]})'
            for study, name in _STUDIES.items()
            if study in run.steps
        ),
        listed("figures", figures),
        "for name, drawing in figures.items():",
        '    drawing.figure.savefig(out / f"{name}.pdf", dpi=200, metadata={"CreationDate": None})',
    ]
    helper = ast.parse(inspect.getsource(steps.panels)).body[0]
    assert isinstance(helper, ast.FunctionDef)
    helper.returns = None
    for argument in helper.args.args:
        argument.annotation = None
    blocks = [
        _OPENING + "\n" + "\n".join(settings),
        f"\n{ast.unparse(helper)}\n",
        "\n".join(map(_line_of, run.steps.values())),
        "\n".join(saving),
    ]
    with _with_users_modules():
        inputs = cloudpickle.dumps({name: value for name, value in stored.items() if value is not None})
    return {"reproduce.py": ("\n\n".join(blocks) + "\n").encode(), INPUTS: inputs}
