"""Quadrature on a batch of samples."""

import numpy as np

from jaxlife.bayes.losses.basic import Answers
from jaxlife.bayes.options import TOLERANCE
from jaxlife.bayes.quadrature import grid
from jaxlife.bayes.quadrature.plateau_map import fold_of
from jaxlife.bayes.quadrature.refinement import Grids
from jaxlife.bayes.reliability.missed_mass import Survey
from jaxlife.core.targets import Targets, scale_of
from jaxlife.numerics.arrays import HostArray, put, take
from jaxlife.numerics.integration.grid_marginals import COARSE, Marginal
from jaxlife.simulation.estimators import Bayes

_MOST_NODES = 200_000  # of one grid: the finest would take seconds for each replicate
_HARD_RUNG = 3  # a posterior that needs this grid is too odd for one grid to judge its own error


def _interval(estimator: Bayes, marginal: Marginal) -> HostArray:
    """And then the quantiles that the losses need."""
    tails, shares = np.array([1 - estimator.level, 1 + estimator.level]) / 2, estimator.agenda.shares
    if estimator.interval == "equal_tailed":
        return marginal.quantile(np.append(tails, shares))
    if not shares:  # then it is called only for an interval
        return marginal.shortest(estimator.level)
    found = marginal.quantile(np.append(tails, shares))
    found[:, :2] = marginal.shortest(estimator.level) if estimator.interval else np.nan
    return found


def by_quadrature(estimator: Bayes, survey: Survey, targets: Targets) -> tuple[Answers, HostArray]:
    """The answers and the intervals."""
    problems, fold = survey.problems, fold_of(survey)
    tolerance = survey.posterior.grid_tolerance(estimator.options.get("tolerance", TOLERANCE))
    rules = [rule for rule in grid.ladder(problems.dimension, tolerance) if rule.nodes < _MOST_NODES]
    losses, shares, _ = estimator.agenda
    answers = Answers.blank(len(problems), problems.dimension, len(targets), len(losses))
    interval = np.full((*answers.sd.shape, 2 + len(shares)), np.nan)
    for index in filter(len, map(np.flatnonzero, (fold.is_used, ~fold.is_used))):
        part = survey.subset(index)
        grids = Grids(part, grid.GridFrame.of(part, take(fold, index)), rules, tolerance)
        witnessed_from = _HARD_RUNG if grids.frame.fold is None else 0
        for done in grids.refine(targets, losses, coarsest_answer=0, witnessed_from=witnessed_from):
            put(answers, index[done.samples], done.answers)
            for k, target in enumerate(targets if estimator.interval or shares else ()):
                marginal = done.grid.marginal(
                    rules[done.rung], done.values[k], scale_of(problems.model, target), COARSE
                )
                interval[index[done.samples], k] = _interval(estimator, marginal)
    return answers, interval
