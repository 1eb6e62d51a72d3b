"""How the catalogue's families are declared."""

import inspect
from collections.abc import Callable
from dataclasses import replace
from typing import Any

from jaxlife.lifetimes.family import Family
from jaxlife.lifetimes.law.law import FUNCTIONS, Quick


def builtin(declaration: Callable[[], dict[str, Any]]) -> Family:
    """The family that a function declares: its name, its docstring and the arguments that it returns.

    The test battery checks these formulas, so their first use need not. Under "quick" it may list the
    fields of a `Quick` that differ from the careful ones, and under "remark" that of its `Law`.
    """
    arguments = declaration()
    changes, remark = arguments.pop("quick", None), arguments.pop("remark", None)
    family = Family(declaration.__name__, **arguments)
    law = replace(family.law, remark=remark)
    if changes is not None:
        law = replace(law, quick=Quick(**{name: getattr(law, name) for name in FUNCTIONS} | changes))
    family = family.with_law(law, is_checked=True)
    family.__doc__ = inspect.getdoc(declaration)
    return family
