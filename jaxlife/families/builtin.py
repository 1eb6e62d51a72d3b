"""The decorator that declares a family of the catalogue.

A built-in family is written as a function that returns the arguments of `Family`. That gives it a name, a docstring and
a scope for its helper functions. The first line of the docstring is the family's formula, which the command line and
the API reference print.
"""

import inspect
from collections.abc import Callable
from dataclasses import replace
from typing import Any

from jaxlife.core.pickles import Origin
from jaxlife.lifetimes.family import Family
from jaxlife.lifetimes.law.derive import derive
from jaxlife.lifetimes.law.law import FUNCTIONS, FastFormulas


def builtin(declaration: Callable[[], dict[str, Any]]) -> Family:
    """Return the `Family` that has the name and docstring of `declaration`, and the arguments that it returns.

    The test suite checks these formulas, so they are not checked at their first use. Three further keys may be among
    the arguments: "fast" holds the fields of a `FastFormulas` that differ from the exact path's, and "remark" and
    "defect" are those of the `Law`.
    """
    arguments = declaration()
    changes, remark, defect = (arguments.pop(key, None) for key in ("fast", "remark", "defect"))
    family = Family(declaration.__name__, **arguments)
    law = replace(family.law, remark=remark)
    if defect is not None:
        law = replace(law, **derive(law.given, law.span, defect=defect))
    if changes is not None:
        law = replace(law, fast=FastFormulas(**{name: getattr(law, name) for name in FUNCTIONS} | changes))
    family = family.with_law(law, is_checked=True)
    family.origin = Origin(f"families.{family.name}")
    family.__doc__ = inspect.getdoc(declaration)
    return family
