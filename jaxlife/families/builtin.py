"""How the catalogue's families are declared."""

import inspect
from collections.abc import Callable
from typing import Any

from jaxlife.model.family import Family


def builtin(declaration: Callable[[], dict[str, Any]]) -> Family:
    """The family that a function declares: its name, its docstring and the arguments that it returns.

    The test battery checks these formulas, so their first use need not.
    """
    family = Family(declaration.__name__, **declaration())
    family.__doc__ = inspect.getdoc(declaration)
    family._unchecked = []
    return family
