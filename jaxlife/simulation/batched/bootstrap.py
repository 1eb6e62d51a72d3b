"""Bootstrap intervals for each sample of a study's batch.

Every replicate needs hundreds of refits. Where it can, the study's own experiment is run again at the estimates of many
replicates, and all the new samples are fitted as one batch. Otherwise each replicate goes by itself through the
bootstrap of a single fit.
"""

import numpy as np

from jaxlife.classical.intervals.bootstrap import Bootstrap, bootstrap, refitted
from jaxlife.classical.intervals.delta import Estimates
from jaxlife.core.protocol.likelihood import AnyRows
from jaxlife.core.protocol.sampling import Experiment, key_of
from jaxlife.core.status import OK
from jaxlife.core.targets import Targets
from jaxlife.maximum.objectives import Objective
from jaxlife.maximum.optimum import Optimum
from jaxlife.maximum.pilot import Pilot
from jaxlife.maximum.problems import Problems
from jaxlife.numerics.arrays import HostArray, take
from jaxlife.simulation.estimators import Classical

_UNITS_AT_ONCE = 1 << 19  # the most units in all the bootstrap samples that are fitted together


def _all_at_once(
    estimator: Classical,
    test: Experiment,
    objective: Objective,
    pilot: Pilot,
    points: HostArray,
    seeds: HostArray,
) -> Bootstrap | None:
    """Draw and fit the bootstrap samples of several replicates together, or return None if they must go one by one.

    `points` has their estimates. The new samples come from the study's experiment, so they share its programs and
    pilot.
    """
    # Here the samples are those of a single fit's bootstrap. Drawing them together would change what a seed gives.
    if estimator.interval in ("bootstrap", "bootstrap_normal") and test.scheme.IS_MIMICKED:
        return None
    rows = test.rows_at(
        objective.params_at(points), np.stack([key_of(seed) for seed in seeds]), estimator.resamples
    )
    if rows is None:
        return None
    drawn_at = np.repeat(points, estimator.resamples, axis=0) if estimator.interval == "bca" else None
    return refitted(Problems.batch(objective, rows), pilot, drawn_at)


def bootstrap_intervals(
    estimator: Classical,
    test: Experiment,
    samples: tuple[AnyRows, HostArray],
    solved: tuple[Objective, Pilot, Optimum],
    targets: Targets,
    found: Estimates,
) -> HostArray:
    """Return the bootstrap intervals in the shape (replicates, targets, 2), with NaN where a fit failed.

    `test` is the cell's experiment, and `samples` has the replicates' rows and seeds. `solved` has the objective that
    was maximised, its pilot and the maxima, and `found` the targets' estimates there.
    """
    (rows, seeds), (objective, pilot, optimum), method = samples, solved, str(estimator.interval)
    interval, sound = (
        np.full((*found.value.shape, 2), np.nan),
        np.flatnonzero(np.any(found.status == OK, axis=1)),
    )

    def fill(index: HostArray, refits: Bootstrap) -> None:
        interval[index] = refits.interval(method, targets, estimator.level, *take((optimum, found), index))

    step = max(1, _UNITS_AT_ONCE // (test.n * estimator.resamples))
    for index in (sound[start : start + step] for start in range(0, len(sound), step)):
        if refits := _all_at_once(estimator, test, objective, pilot, optimum.point[index], seeds[index]):
            fill(index, refits)
            continue
        for i in index:
            data, seed = (
                test.data_of(take(rows, i)),
                int(np.random.SeedSequence(seeds[i]).generate_state(1)[0]),
            )
            fill(
                np.array([i]),
                bootstrap(
                    objective,
                    optimum.point[i],
                    data,
                    estimator.resamples,
                    seed,
                    method == "bca",
                    pilot if pilot.is_local else None,
                ),
            )
    return interval
