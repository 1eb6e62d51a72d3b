"""A regression's design matrix, centred and made orthogonal, so that no covariate's origin or unit matters.

Each *slot* is a free parameter of the family, or an effect, and has one linear predictor: a constant plus a combination
of the slot's own orthogonal columns. The constants and coefficients of all these are the *basis* values. They are a
linear function of the *linked* parameters, which are the user's coefficients and, for a slot without a formula, its
parameter on the unconstrained scale.
"""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from jaxlife.lifetimes.likelihood.blocks import SLAB
from jaxlife.models.regression.effects import AFT
from jaxlife.numerics.arrays import HostArray
from jaxlife.numerics.small_linalg import DEPENDENT, triangular_factor
from jaxlife.numerics.transforms import Bounds, Box

if TYPE_CHECKING:
    import pandas as pd


class _Slot(NamedTuple):
    """One slot's orthogonal columns, and the matrix that maps the user's coefficients to its basis values."""

    columns: HostArray  # (width, rows), each at most 1 in size
    to_basis: HostArray  # (1 + width, the user's coefficients)


def _orthogonal(matrix: HostArray, weight: HostArray) -> _Slot:
    """Centre and orthogonalise one formula's matrix of shape (rows, terms), with the rows weighted by `weight`.

    A column that depends on earlier ones gets no orthogonal column of its own. The QR factorisation runs one slab of
    rows at a time, to bound the memory.
    """
    share, slabs = (
        weight / weight.sum(),
        [slice(start, start + SLAB) for start in range(0, len(weight), SLAB)],
    )
    mean = share @ matrix
    parts = [np.linalg.qr((matrix[slab] - mean) * np.sqrt(share[slab, None]), mode="r") for slab in slabs]
    centred = np.linalg.qr(np.vstack(parts), mode="r")
    whole = np.block([[np.ones((1, 1)), mean], [np.zeros((len(centred), 1)), centred]])
    factor, is_kept = triangular_factor(whole)
    to_basis, kept = factor[is_kept, 1:], np.flatnonzero(is_kept[1:])
    to_basis[np.abs(to_basis) < DEPENDENT * np.linalg.norm(whole[:, 1:], axis=0) / len(whole)] = 0
    inverse = np.linalg.inv(to_basis[1:, kept]).T
    columns = np.empty((len(kept), len(weight)))
    for slab in slabs:
        columns[:, slab] = inverse @ (matrix[slab, kept] - mean[kept]).T
    size = np.maximum(
        columns.max(axis=1, where=weight > 0, initial=0), -columns.min(axis=1, where=weight > 0, initial=0)
    )
    columns /= size[:, None]
    return _Slot(columns, to_basis * np.append(1.0, size)[:, None])


@dataclass(frozen=True, eq=False)
class Design:
    """The orthogonal columns of all the slots, for the covariates in `frame`."""

    frame: "pd.DataFrame"
    slots: tuple[str, ...]
    widths: tuple[int, ...]  # the number of orthogonal columns of each slot
    columns: HostArray  # (sum of the widths, rows)
    to_basis: HostArray  # maps the linked parameters to the basis values, both in the order of the slots
    scaling: Mapping[str, int]  # the slots that take over the mean of `aft`, with their signs

    @staticmethod
    def of(
        frame: "pd.DataFrame",
        weight: HostArray,
        matrices: Mapping[str, HostArray | None],
        scaling: Mapping[str, int],
    ) -> "Design":
        """Make the design from each slot's matrix of shape (rows, terms), which is None if it has no formula.

        `weight` is the number of units in each row. `scaling` names the slots that can rescale the lifetime, as
        `scaling_of` gives them, and their constants take over the mean of `aft`. That changes no likelihood, and keeps
        each row's numbers near the data's whatever the covariates' origin.
        """
        plain = _Slot(np.empty((0, len(frame))), np.ones((1, 1)))
        parts = [plain if matrix is None else _orthogonal(matrix, weight) for matrix in matrices.values()]
        corners = np.cumsum([(0, 0), *(part.to_basis.shape for part in parts)], axis=0)
        to_basis = np.zeros(corners[-1])
        for part, (top, left), (bottom, right) in zip(parts, corners, corners[1:], strict=False):
            to_basis[top:bottom, left:right] = part.to_basis
        constant = dict(zip(matrices, corners[:, 0], strict=False))
        if AFT in matrices and scaling:
            for slot, power in scaling.items():
                to_basis[constant[slot]] += power * to_basis[constant[AFT]]
            to_basis[constant[AFT]] = 0
        widths = tuple(len(part.columns) for part in parts)
        filled = [part.columns for part in parts if len(part.columns)]
        columns = filled[0] if len(filled) == 1 else np.concatenate([plain.columns, *filled])
        return Design(frame, tuple(matrices), widths, columns, to_basis, scaling)


class Coordinates(NamedTuple):
    """The coordinates of the search, in which a unit step changes a linear predictor by about 1.

    Steps in different coordinates have orthogonal effects. `units` and `mixing` are the scale of each parameter and the
    matrix that combines the coordinates, as a `Box` takes them.
    """

    units: HostArray
    mixing: HostArray
    from_basis: HostArray  # maps basis values to the linked free parameters that come nearest to them

    @staticmethod
    def of(to_basis: HostArray) -> "Coordinates":
        """Make the coordinates from those columns of `Design.to_basis` that belong to the free parameters."""
        length = np.linalg.norm(to_basis, axis=0)
        length = np.where(length > 0, length, 1.0)
        factor, is_kept = triangular_factor(to_basis / length)
        mixing = np.linalg.inv(factor)
        # Clear the rounding, so that a step along a collinear direction moves only the parameters involved in it.
        mixing[(np.abs(mixing) < DEPENDENT * np.abs(mixing).max(axis=0)) & ~is_kept] = 0
        from_basis = (
            (mixing * is_kept) @ np.linalg.pinv(to_basis / length @ mixing * is_kept) / length[:, None]
        )
        return Coordinates(1 / length, mixing, from_basis)

    def box(self, bounds: Mapping[str, Bounds]) -> Box:
        """Return the map from these coordinates to free parameters with the given ranges."""
        return Box(Box.of(list(bounds.values()), list(self.units)).sides, self.mixing)
