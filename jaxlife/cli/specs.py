"""Turn the texts of `--family` and `--fix` into families and models.

A family is a built-in, a `Family` in the user's own Python file, or a generator such as "shifted(weibull)" that is
applied to others. `grammar` parses the text, and this module looks up the names and calls the generators.
"""

import inspect
import re
import runpy
from collections.abc import Callable, Mapping, Sequence
from typing import Any

from jaxlife import families
from jaxlife.cli.grammar import FamilyTerm, parse
from jaxlife.core.parametric import Parametric
from jaxlife.core.status import FamilyError, unknown
from jaxlife.families import generators
from jaxlife.lifetimes.family import Family

# The families that are fitted if no --family is given.
COMMON = ("weibull", "lognormal", "exponential", "gamma", "loglogistic")


def _plain(name: str) -> str:
    return name.lower().replace("-", "_")


def _defined_in(path: str) -> dict[str, Any]:
    """Run the user's Python file, and return the names that it defines with their values."""
    try:
        return runpy.run_path(path)
    except Exception as error:  # the user's own code
        raise FamilyError(f"Cannot load {path}: {type(error).__name__}: {error}") from None


def _named(spec: str, files: Mapping[str, dict[str, Any]]) -> Family:
    """Return the built-in family of this name or, for "file.py:name", the `Family` in the user's file."""
    path, _, name = spec.rpartition(":")
    if not path:
        if _plain(spec) in families.__all__:
            return getattr(families, _plain(spec))
        if _plain(spec) in generators.__all__:
            raise FamilyError(f"{spec} is a generator, and needs a family. {_usage(_plain(spec))}")
        if spec.endswith(".py"):
            raise FamilyError(f"Name the Family in that file too, as in {spec}:family.")
        raise FamilyError(unknown("family", spec, families.__all__))
    defined = {key: value for key, value in files[path].items() if isinstance(value, Family)}
    if name not in defined:
        raise FamilyError(unknown(f"family in {path}", name, defined))
    return defined[name]


def _usage(generator: str) -> str:
    arguments = inspect.signature(getattr(generators, generator)).parameters.values()
    return f"Write {generator}({', '.join('FAMILY' if a.annotation is Family else a.name.upper() for a in arguments)})."


def _made(term: FamilyTerm, files: Mapping[str, dict[str, Any]]) -> Family:
    """Return the family that a parsed term describes. `files` has what each of the user's files defines, by path."""
    if term.arguments is None:
        return _named(term.text, files)
    if (name := _plain(term.text)) not in generators.__all__:
        hint = " To hold a parameter at a value, use --fix." if name in families.__all__ else ""
        raise FamilyError(unknown("generator", term.text, generators.__all__) + hint)
    signature = inspect.signature(generator := getattr(generators, name))
    unnamed = [each for each in term.arguments if each.keyword is None]
    named = {each.keyword: each for each in term.arguments if each.keyword is not None}
    try:
        given = signature.bind(*unnamed, **named).arguments
    except TypeError:
        given = {}
    if len(given) != len(term.arguments):
        raise FamilyError(f"{name} has the wrong arguments. {_usage(name)}")

    def value(argument: str, own: FamilyTerm) -> Family | float:
        if signature.parameters[argument].annotation is Family:
            return _made(own, files)
        try:
            return float(own.text)
        except ValueError:
            raise FamilyError(f"The {argument} of {name} must be a number, not {own.text!r}.") from None

    return generator(**{argument: value(argument, own) for argument, own in given.items()})


def find_families(specs: Sequence[str]) -> list[Family]:
    """Return the family of each distinct text of `--family`.

    Each of the user's files is run only once, so that in a mixture of a user's family with itself the two components
    are the same family.
    """
    terms = list(dict.fromkeys(map(parse, specs)))
    files = {path: _defined_in(path) for path in dict.fromkeys(path for term in terms for path in term.files)}
    return [_made(term, files) for term in terms]


def assignments(option: str, specs: Sequence[str], chosen: Sequence[Parametric]) -> dict[str, str]:
    """Parse an option's NAME=VALUE texts into a dictionary, in which the values are still text.

    Raise a `FamilyError` unless each name is a free parameter of one of the `chosen` models. `option` is the flag, for
    messages.
    """
    known, found = sorted({name for model in chosen for name in model.parameters}), {}
    for spec in specs:
        if not (ends := [match.start() for match in re.finditer("=", spec)]):
            raise ValueError(f"{option} takes NAME=VALUE, not {spec!r}.")
        end = next((end for end in ends if spec[:end].strip() in known), ends[0])  # a name may hold an =
        if (name := spec[:end].strip()) not in known:
            raise FamilyError(f"In {option}: {unknown('parameter', name, known)}")
        found[name] = spec[end + 1 :].strip()
    return found


def _fixed(model: Any, values: Mapping[str, str]) -> Any:
    return model.fix(**{name: values[name] for name in model.parameters if name in values})


def with_fixed(
    chosen: Sequence[Family], specs: Sequence[str], model_of: Callable[[Family], Parametric]
) -> list[Parametric]:
    """Return the model of each family, as `model_of` builds it, with the values of `--fix` held fixed.

    A name may be a parameter of the model, or of the family. A family's parameter is fixed in every sample or cause.
    """
    models = list(map(model_of, chosen))
    if not (values := assignments("--fix", specs, [*chosen, *models])):
        return models
    return [_fixed(model_of(_fixed(family, values)), values) for family in chosen]


def names_of(chosen: Sequence[Family], models: Sequence[Parametric]) -> list[str]:
    """Return a distinct label for each model: its family's name, or else its repr, numbered if that is shared too."""
    names = [family.name for family in chosen]
    names = [
        repr(model) if names.count(name) > 1 else name for name, model in zip(names, models, strict=True)
    ]
    return [f"{name} {i + 1}" if names.count(name) > 1 else name for i, name in enumerate(names)]
