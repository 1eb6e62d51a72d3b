"""`jaxlife.simulate`, the entry point for a Monte Carlo study.

It checks the settings, loads any chunks that a checkpoint already has, and computes the rest. It then returns a
`Study`, and warns if any replicates failed or many were flagged as unreliable.
"""

import os
from collections.abc import Mapping, Sequence
from contextlib import closing
from pathlib import Path
from typing import Any

import numpy as np

from jaxlife.core.parametric import Parametric, parametric
from jaxlife.core.reasons import Reason
from jaxlife.core.reporting import progress_bar
from jaxlife.core.status import check_count, listing, sentences, warn
from jaxlife.core.targets import TargetLike, labels_of
from jaxlife.numerics.arrays import in_float64, put
from jaxlife.numerics.runtime import compile_notice
from jaxlife.schemes import Complete, Scheme
from jaxlife.simulation.batched.user_estimator import error_on
from jaxlife.simulation.checkpoint import Checkpoint
from jaxlife.simulation.estimators import AnyEstimator, Bayes, Classical, Estimator
from jaxlife.simulation.executors import check_executor, compute_chunks
from jaxlife.simulation.job import Job
from jaxlife.simulation.outcomes import Outcomes
from jaxlife.simulation.results.study import Study
from jaxlife.simulation.results.trouble import trouble_in

_Size = int | Mapping[str, int]
_Schemes = Scheme | Mapping[str, Scheme]
_COMPLETE = Complete()
# A study warns if more than this share of the replicates in a row of its table is flagged.
_FLAGGED_SHARE = 0.05
_MOST_RETRIED = 5  # samples without an estimate on which a user's function is called again, to see its error


def _start_note(name: str, estimator: Any) -> str:
    """Return the note for the tables about a classical estimator that was given a start."""
    how = "climbed only" if estimator.search == "local" else "also climbed"
    if estimator.start == "truth":
        return f"{name} {how} from the true values, which an analyst would not know."
    return f"{name} {how} from {listing(f'{key} = {value:g}' for key, value in estimator.start.items())}."


def _header(job: Job, outcomes: Outcomes) -> dict[str, Any]:
    """Return the description of the study that its tables need. It is plain JSON, so that a file can hold it."""
    cells = [
        {
            "truth": cell.truth,
            "n": cell.experiment.n,
            **({"sizes": cell.experiment.sizes} if cell.experiment.sizes else {}),
            "scheme": repr(cell.experiment.scheme),
            "true": cell.true_values.tolist(),
            "checksum": cell.experiment.checksum(),
        }
        for cell in job.cells
    ]
    in_series = [job.estimators[name] for name, _ in job.series]
    levels = {
        name: estimator.level
        for s, ((name, _), estimator) in enumerate(zip(job.series, in_series, strict=True))
        if not isinstance(estimator, Estimator) or not np.isnan(outcomes.low[..., s]).all()
    }
    labels: dict[str, Any] = {"series": job.series, "levels": levels, "targets": labels_of(job.targets)}
    if mles := [
        s for s, each in enumerate(in_series) if isinstance(each, Classical) and each.method == "mle"
    ]:
        labels["mle"] = mles[0]
    if notes := [
        _start_note(name, estimator)
        for name, estimator in job.estimators.items()
        if name in job.cells[0].starts
    ]:
        labels["notes"] = notes
    return {
        "family": repr(job.family),
        "fixed": job.family.fixed,
        "known": job.known,
        "seed": job.seed,
        "cells": cells,
        **labels,
    }


def _outcomes(job: Job, size: int, checkpoint: Any, executor: Any, progress: bool | None) -> Outcomes:
    """Load or compute every chunk, and return the outcomes in the shape (cells, replicates, targets, series)."""
    store = None if checkpoint is None else Checkpoint(Path(checkpoint), job, size)
    shape = (len(job.cells), job.replicates, len(job.targets), len(job.series))
    outcomes = Outcomes(np.empty(shape), np.empty(shape), np.empty(shape), np.empty(shape, np.int8))

    todo = []
    for chunk in job.chunks(size if store is None else store.chunk_size):
        if store is not None and (found := store.load(chunk)) is not None:
            put(outcomes, (chunk.cell, slice(chunk.start, chunk.stop)), found)
        else:
            todo.append(chunk)
    remaining = sum(chunk.stop - chunk.start for chunk in todo)
    with (
        progress_bar(remaining, "replicates", progress) as bar,
        closing(compute_chunks(job, todo, executor)) as results,
    ):
        for chunk, found in results:
            if store is not None:
                store.save(chunk, found)
            put(outcomes, (chunk.cell, slice(chunk.start, chunk.stop)), found)
            bar.update(chunk.stop - chunk.start)
    return outcomes


def _errors_of_users(job: Job, outcomes: Outcomes) -> list[str]:
    """Return a sentence with the first error of each of the user's estimators that raised one.

    The function is called again on that sample, since outcomes from a worker or a checkpoint keep no text.
    """
    found = []
    for series, (name, _) in enumerate(job.series):
        estimator, lost = (
            job.estimators[name],
            np.argwhere(np.any(outcomes.reason[..., series] == Reason.NO_ESTIMATE, axis=2)),
        )
        if isinstance(estimator, Estimator):
            tried = ((job.cells[cell], replicate) for cell, replicate in lost[:_MOST_RETRIED].tolist())
            errors = (error_on(estimator, cell.experiment, replicate) for cell, replicate in tried)
            if error := next(filter(None, errors), ""):
                found.append(f"The first error of {name} was {error!r}.")
    return found


@in_float64
def simulate(
    family: Parametric,
    *,
    truth: Mapping[str, float] | Sequence[Mapping[str, float]],
    n: _Size | Sequence[_Size],
    estimators: Mapping[str, AnyEstimator],
    scheme: _Schemes | Sequence[_Schemes] = _COMPLETE,
    targets: TargetLike | Sequence[TargetLike] | None = None,
    known: Sequence[str] = (),
    replicates: int = 1000,
    seed: int = 0,
    checkpoint: str | os.PathLike[str] | None = None,
    executor: Any = None,
    progress: bool | None = None,
    chunk_size: int | None = None,
    covariates: Any = None,
) -> Study:
    """Compare estimators on the same simulated samples, in every combination of truth, n and scheme.

    Args:
        family: A `Family` or a model. A `Model` needs a sampler, and takes no scheme.
        truth: The true values of the parameters, as a dict or a list of dicts.
        n: The sample size, or a list of sizes. For `Samples`, a size is that of every sample, or a dict with one for
            each.
        estimators: A dict of `Classical`, `Bayes` or `Estimator` objects, under the names that the tables will show.
        scheme: The censoring, as one scheme or a list. For `Samples`, a scheme too may be a dict with one for each
            sample.
        targets: What is estimated. By default the targets are the parameters.
        known: Parameters that are given in `truth` and not estimated.
        replicates: The number of samples in each combination.
        seed: The seed of the random numbers. A seed gives the same samples whatever the estimators are.
        checkpoint: A folder in which finished work is kept. If the study is interrupted, the same call resumes from it.
        executor: A Dask `Client` or a `concurrent.futures` executor. By default all local cores or accelerators are
            used.
        progress: Whether to show a bar, and a notice during a long compilation. By default they show on long runs in a
            terminal or notebook.
        chunk_size: The number of replicates in one task. It bounds memory, and does not change the results.
        covariates: For a `Regression`: a DataFrame with a row for each of the n units, or a function of n that returns
            one.

    Returns:
        A `Study`.

    Example:
        >>> import jaxlife as jl
        >>> study = jl.simulate(jl.families.exponential, truth={"rate": 2}, n=50, estimators={"MLE": jl.Classical()})
        >>> study.table()[["target", "used", "failed"]].values.tolist()
        [['rate', 1000, 0]]
    """
    check_executor(executor)
    with compile_notice.shown(progress):
        family = parametric(family).with_covariates(covariates, n)
        job = Job(family, truth, n, scheme, estimators, targets, known, replicates, seed)
        size = job.default_chunk_size() if chunk_size is None else check_count("chunk_size", chunk_size)
        outcomes = _outcomes(job, size, checkpoint, executor, progress)
        header = _header(job, outcomes)
        losses = {
            str(loss): loss
            for each in job.estimators.values()
            if isinstance(each, Bayes)
            for loss in each.losses
        }
        study = Study(header, outcomes, [cell.experiment for cell in job.cells], losses)
    failed, flagged = trouble_in(header, outcomes)
    shares = np.mean(outcomes.reason != Reason.NONE, axis=1) * ~outcomes.is_left_out
    if failed or (flagged and shares.max() > _FLAGGED_SHARE):
        warn(sentences(failed, *_errors_of_users(job, outcomes), flagged))
    return study
