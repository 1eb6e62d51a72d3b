"""A regression's design matrix, centred and made orthogonal, so that no covariate's origin or unit matters.

Each *slot* is a free parameter of the family, or an effect, and has one linear predictor: a constant plus the
slot's own orthogonal columns. Their coefficients are the *basis* values, which are linear in the user's.
"""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from jaxlife.lifetimes.likelihood.blocks import SLAB
from jaxlife.models.regression.effects import AFT
from jaxlife.numerics.arrays import HostArray
from jaxlife.numerics.small_linalg import DEPENDENT, triangular_factor

if TYPE_CHECKING:
    import pandas as pd


class _Slot(NamedTuple):
    columns: HostArray  # (width, rows), each at most 1 in size
    to_basis: HostArray  # (1 + width, the user's coefficients)


def _orthogonal(matrix: HostArray, weight: HostArray) -> _Slot:
    """A column that depends on earlier ones gets none of its own."""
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
    frame: "pd.DataFrame"
    slots: tuple[str, ...]
    widths: tuple[int, ...]
    columns: HostArray  # (sum of the widths, rows)
    to_basis: HostArray  # from the linked parameters, in the order of the slots
    scaling: Mapping[str, int]

    @staticmethod
    def of(
        frame: "pd.DataFrame",
        weight: HostArray,
        matrices: Mapping[str, HostArray | None],
        scaling: Mapping[str, int],
    ) -> "Design":
        """A slot without a formula has no matrix. The slots in `scaling` take over the mean of `aft`.

        That changes no likelihood, and keeps each row's numbers near the data's whatever the covariates' origin.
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
    """In which a unit step changes a linear predictor by about 1, and different steps are orthogonal."""

    units: HostArray
    mixing: HostArray
    from_basis: HostArray  # the linked free parameters that come nearest to given basis values

    @staticmethod
    def of(to_basis: HostArray) -> "Coordinates":
        """From the columns of the free parameters."""
        length = np.linalg.norm(to_basis, axis=0)
        length = np.where(length > 0, length, 1.0)
        factor, is_kept = triangular_factor(to_basis / length)
        mixing = np.linalg.inv(factor)
        # So that a parameter outside a dependence does not move along it, even by rounding.
        mixing[(np.abs(mixing) < DEPENDENT * np.abs(mixing).max(axis=0)) & ~is_kept] = 0
        from_basis = (
            (mixing * is_kept) @ np.linalg.pinv(to_basis / length @ mixing * is_kept) / length[:, None]
        )
        return Coordinates(1 / length, mixing, from_basis)
