"""What a model needs to know of the `Family` that the user holds.

`Family` makes its own model, so the model cannot import it. Both rest on the small base class here.
"""

from abc import abstractmethod
from typing import ClassVar, Self

from jaxlife.core.parametric import Parametric
from jaxlife.lifetimes.law.law import Law
from jaxlife.numerics.arrays import Params


class DeclaredFamily(Parametric):
    """A law, with known values for some of its parameters."""

    law: Law

    noun: ClassVar[str] = "family"

    @abstractmethod
    def defective_form(self, params: Params) -> Self | None:
        """Return the family as a defective one if some units never fail at these values, and otherwise None."""
