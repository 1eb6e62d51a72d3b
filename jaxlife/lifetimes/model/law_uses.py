"""The records by which a model says which laws it uses, under which names and on which rows.

They let the code for mixtures and moving supports serve a single family, a regression and a model with several
components alike.
"""

from collections.abc import Callable, Mapping
from typing import NamedTuple

from jaxlife.lifetimes.law.law import Law
from jaxlife.lifetimes.likelihood.blocks import Rows
from jaxlife.numerics.arrays import Params


class LawUse(NamedTuple):
    """One law in a model, with the link between its parameters and the model's."""

    law: Law
    # For each of the law's parameters, its name in the model, or the names of its coefficients if it has a formula.
    names: Mapping[str, tuple[str, ...]]
    # Maps the model's parameters to the law's. In a regression they are those at the mean covariates.
    params: Callable[[Params], Params]
    linked: frozenset[str] = frozenset()  # the law's parameters that have regression coefficients
    baseline: Law | None = None  # in a regression, the family's own law, without the effects `aft` and `ph`


class LawRows(NamedTuple):
    """One law in a model, with the rows that it must explain."""

    use: LawUse
    rows: Rows
    # Maps the model's parameters to the law's, for one sample. Each is one number, or has one for each row of a block.
    params: Callable[[Params], Params]
