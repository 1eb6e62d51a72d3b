"""A regression's starting values.

A least-squares fit of the log times on the design, which ignores the censoring, gives the slopes of the slot that
scales the lifetime. With that trend removed, the times look like one sample at the mean covariates, and the family's
own starts on them give the constants. All other slopes start at 0.
"""

from typing import Any, TypeVar

import numpy as np

from jaxlife.lifetimes.likelihood.blocks import Block, Rows
from jaxlife.lifetimes.model import starts
from jaxlife.lifetimes.model.lifetime_model import LifetimeStarts
from jaxlife.models.regression.effects import AFT
from jaxlife.models.regression.groups import Groups
from jaxlife.models.regression.likelihood import RegressionLikelihood
from jaxlife.numerics.arrays import TINY, Array, HostArray, Params, library_of
from jaxlife.numerics.transforms import Box

_NO_MOVE = 1e-6  # a smaller move of a coordinate may be only the rounding of an ill-conditioned design


def _corners(model: RegressionLikelihood) -> HostArray:
    """Return the position of each slot's constant among the basis values."""
    return np.cumsum([0, *(1 + width for width in model.widths)])[:-1]


def _trend(model: RegressionLikelihood) -> HostArray:
    """Return the matrix, of shape (columns, basis values), that maps slopes of the log time to basis values.

    Only the columns of the slot that scales the lifetime have entries. It is all 0 if no single slot does that.
    """
    scaling = {AFT: 1} if AFT in model.slots else dict(model.rough_scaling)
    trend = np.zeros((sum(model.widths), len(model.to_basis)))
    if len(scaling) == 1 and (slot := next(iter(scaling))) in model.slots:
        number = model.slots.index(slot)
        own = np.arange(model.widths[number])
        trend[sum(model.widths[:number]) + own, _corners(model)[number] + 1 + own] = scaling[slot]
    return trend


def pooled(groups: Groups) -> tuple[Block, Array]:
    """Join the groups into one block with a rough time for each row, and return it with the rows' design columns.

    The rows lie on the last axis of both. The groups may be those of one sample or of a batch.
    """
    xp = library_of(groups)
    times, weights, columns = [], [], []
    for rows, design in groups:
        if blocks := list(rows.observed().blocks().values()):
            weight: Any = sum(block.weight for block in blocks)
            total = sum(xp.where(block.weight > 0, block.middle, 0.0) for block in blocks)
            flat = (*design.shape[:-3], -1)
            times.append(xp.reshape(total, flat))
            weights.append(weight.reshape(flat))
            columns.append(
                xp.swapaxes(design, -3, -2).reshape(*flat[:-1], design.shape[-2], times[-1].shape[-1])
            )
    time, weight, design = (xp.concatenate(parts, axis=-1) for parts in (times, weights, columns))
    return Block(time, weight), design


def _detrended(model: RegressionLikelihood, groups: Groups) -> tuple[Rows, Array]:
    """Return the times as they would be at the mean covariates, and the basis values of the trend that was removed.

    The design's columns are orthogonal, so each slope is fitted by itself.
    """
    xp, (block, columns), trend = library_of(groups), pooled(groups), _trend(model)
    weight = xp.where(block.time > 0, block.weight, 0.0)
    logs = xp.log(xp.where(weight > 0, block.time, 1.0))
    centred = logs - xp.sum(weight * logs, axis=-1, keepdims=True) / xp.maximum(
        weight.sum(axis=-1, keepdims=True), 1
    )
    weighted = columns * weight[..., None, :]
    slopes = xp.sum(weighted * centred[..., None, :], axis=-1) / (xp.sum(weighted * columns, axis=-1) + TINY)
    slopes = slopes * trend.any(axis=1)
    times = xp.exp(logs - xp.sum(slopes[..., None] * columns, axis=-2))
    return Rows(Block(times, weight)), slopes @ trend


def _parameters(model: RegressionLikelihood, constants: Array, slopes: Array) -> Any:
    """Return the free parameters on the natural scale that come nearest to these constants and slopes.

    `constants` has the unconstrained values of the family's free parameters, which are the first slots, and `slopes`
    has the basis values of a trend.
    """
    basis = slopes + constants @ np.eye(len(model.to_basis))[_corners(model)[: constants.shape[-1]]]
    plain = Box.of(list(model.declared.bounds.values()))
    of_fixed = model.basis(model.params(plain.natural(np.zeros(len(model.parameters)))))
    return plain.natural((basis - of_fixed) @ model.coordinates.from_basis.T)


R = TypeVar("R", bound=RegressionLikelihood, covariant=True)


class RegressionStarts(LifetimeStarts[R]):
    """The family's starts for the constants, with the slopes of a least-squares fit to the log times."""

    def candidates(self, rows: Groups, chosen: HostArray | None) -> HostArray:
        model = self.model
        family, (times, slopes) = model.declared.family, _detrended(model, rows)
        if not family.parameters:
            shrunk = slopes[:, None] * np.linspace(1, 0, 4)[:, None]
            return _parameters(model, np.zeros((len(slopes), 4, 0)), shrunk)
        box = Box.of(list(family.bounds.values()))
        natural = starts.candidates(family.law, family.fixed, times, chosen)
        return _parameters(model, box.unconstrained(natural), slopes[:, None])

    @property
    def search_dimension(self) -> int:
        return max(1, len(self.model.declared.family.parameters))

    @property
    def has_users_start(self) -> bool:
        return self.model.law.start is not None

    def users_start(self, rows: Groups) -> Params:
        model = self.model
        family, (times, slopes) = model.declared.family, _detrended(model, rows)
        given, xp = starts.by_rule(family.law, times), library_of(slopes)
        constants = [
            link.unconstrained(xp.asarray(given[name], float)) if name in given else 0.0
            for name, link in zip(family.parameters, model.links, strict=False)
        ]
        return dict(zip(model.parameters, _parameters(model, xp.array(constants), slopes), strict=True))

    def scatter(self, centres: HostArray) -> HostArray:
        """Scatter further starts in the constants, and in the slopes of parameters with two bounds.

        Slopes seldom have remote peaks, unless the inverse of their link levels off, as a logit's does.
        """
        model = self.model
        varied = np.repeat([link.kind == "between" for link in model.links], np.add(model.widths, 1))
        varied[_corners(model)[: len(model.declared.family.parameters)]] = True
        moves = np.abs(model.coordinates.from_basis[:, varied]) / model.coordinates.units[:, None]
        return np.broadcast_to(np.where(moves.max(axis=1, initial=0) > _NO_MOVE, 1.0, 0.0), centres.shape)
