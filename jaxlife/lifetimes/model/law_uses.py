"""Where a model uses its laws: under which names, and on which rows."""

from collections.abc import Callable, Mapping
from typing import NamedTuple

from jaxlife.lifetimes.law.law import Law
from jaxlife.lifetimes.likelihood.blocks import Rows
from jaxlife.numerics.arrays import Params


class LawUse(NamedTuple):
    law: Law
    names: Mapping[
        str, tuple[str, ...]
    ]  # in the model, of each of its parameters or of that one's coefficients
    params: Callable[[Params], Params]  # from the model's, for a typical unit
    linked: frozenset[str] = frozenset()  # its parameters that have coefficients


class LawRows(NamedTuple):
    use: LawUse
    rows: Rows
    params: Callable[
        [Params], Params
    ]  # for one sample: each is one number, or has one for each row of a block
