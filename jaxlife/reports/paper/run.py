"""Run the steps of a paper, and keep each one's result and warnings, or the reason why it could not be made.

A step that fails stops only the steps that need it.
"""

import inspect
import warnings
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any

from matplotlib.axes import Axes
from matplotlib.figure import Figure

from jaxlife.core.status import InferenceWarning
from jaxlife.core.table import Table


class SkippedError(Exception):
    """A step cannot run, since a step or a setting that it needs could not be made. Its text is the first cause."""


class Run:
    """The settings and the results of one paper, all by name."""

    def __init__(self, **settings: Any) -> None:
        self.values: dict[str, Any] = settings
        self.steps: dict[str, Callable[..., Any]] = {}  # those that succeeded, in the order in which they ran
        self.warnings: dict[str, list[str]] = {}
        self.missing: dict[str, str] = {}  # why each of the others has no result

    def __getitem__(self, name: str) -> Any:
        if name in self.missing:
            raise SkippedError(self.missing[name])
        return self.values[name]

    def get(self, name: str) -> Any:
        """Return the result or the setting of this name, or None if it could not be made."""
        return self.values.get(name)

    @contextmanager
    def making(self, name: str) -> Iterator[None]:
        """Keep the warnings of this context under the name, and any error as the reason why that is missing."""
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always", InferenceWarning)
            try:
                yield
            except (
                Exception
            ) as error:  # a user's formula can raise anything, and must not stop the other steps
                is_worded = isinstance(error, SkippedError | ValueError | TypeError)
                self.missing[name] = str(error) if is_worded else f"{type(error).__name__}: {error}"
                self.values.pop(name, None)
                self.steps.pop(name, None)
        self.warnings[name] = self.warnings.get(name, []) + list(
            dict.fromkeys(str(each.message) for each in caught if each.category is InferenceWarning)
        )

    def choose(self, name: str, chooser: Callable[["Run"], Any]) -> None:
        """Make a setting from the results so far."""
        with self.making(name):
            self.values[name] = chooser(self)

    def do(self, *steps: Callable[..., Any]) -> None:
        """Run each of these functions of `steps`, on the settings and results that its arguments name."""
        for step in steps:
            with self.making(name := step.__name__):
                self.values[name] = step(*(self[needed] for needed in inspect.signature(step).parameters))
                self.steps[name] = step

    @property
    def tables(self) -> dict[str, Table]:
        """The results that are tables."""
        return {name: self.values[name] for name in self.steps if isinstance(self.values[name], Table)}

    def figures_of(self, name: str) -> dict[str, Figure]:
        """Return the figures that a step drew, by the names of their files. Several are numbered."""
        drawn = self.get(name)
        if isinstance(drawn, list):
            return {f"{name}_{number}": ax.figure for number, ax in enumerate(drawn, 1)}
        return {name: drawn.figure} if isinstance(drawn, Axes | Figure) else {}  # type: ignore[dict-item]
