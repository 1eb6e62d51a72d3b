"""A folder of finished chunks, from which a killed study resumes."""

import hashlib
import json
import math
from pathlib import Path
from typing import Any

import jax
import numpy as np
from numpy.typing import ArrayLike

from jaxlife.bayes.losses.basic import BasicLoss, tried
from jaxlife.bayes.priors.true_support import as_given, declared_support
from jaxlife.core.protocol.sampling import SAME_SHARE
from jaxlife.core.targets import labels_of
from jaxlife.numerics.transforms import Bounds, Box, Interval
from jaxlife.simulation import storage
from jaxlife.simulation.batched.user_estimator import first_estimate
from jaxlife.simulation.estimators import AnyEstimator, Bayes, Estimator
from jaxlife.simulation.job import Cell, Chunk, Job, values_at
from jaxlife.simulation.outcomes import Outcomes

_MANIFEST = "study.json"
_PROBES = "; its values at test points"
# Unconstrained test points, which are part of the format: a little off the truth, and across a prior.
_PROBE_OFFSETS, _PRIOR_POINTS = (0.05, 0.1), (-1.0, 0.3, 2.0)
_SAME_ZERO = 1e-11  # a probe near 0 has only absolute accuracy


def _plain(values: Any) -> Any:
    """As JSON will give it back."""
    return json.loads(json.dumps(values, default=lambda value: np.asarray(value).tolist()))


def _probes(values: ArrayLike) -> list[float]:
    return np.nan_to_num(np.ravel(values), nan=0.0, posinf=0.0, neginf=0.0).tolist()


def _estimator_settings(estimator: AnyEstimator) -> dict[str, Any]:
    if isinstance(estimator, Estimator):
        return {"method": estimator.method}
    settings: dict[str, Any] = {
        "method": estimator.method,
        "interval": estimator.interval,
        "level": estimator.level,
    }
    if not isinstance(estimator, Bayes):
        return settings | {"resamples": estimator.resamples}
    return settings | {"losses": [repr(loss) for loss in estimator.losses], "options": estimator.options}


def _prior_probes(prior: Any, bounds: Bounds, value: float) -> list[float]:
    """The format lays the points by the support that NumPyro declares, which may be wider than the true one."""
    low, high = declared_support(prior)
    side = Interval.of((max(low, bounds[0]), min(high, bounds[1])))
    points = side.natural(np.array([*_PRIOR_POINTS, side.unconstrained(value)]))
    return _probes(np.asarray(jax.vmap(prior.log_prob)(points)))


def _cell_settings(job: Job, cell: Cell) -> dict[str, Any]:
    """Code cannot be compared, so a formula, a scheme or a target is known by the numbers that it gives."""
    model, experiment = cell.model, cell.experiment
    box = Box.of(list(model.declared.bounds.values()))  # the format's, which has no units
    truth = box.unconstrained(np.array([cell.truth[name] for name in model.parameters]))
    nearby = box.natural(truth + np.linspace(*_PROBE_OFFSETS, len(truth)))
    settings = {
        "formula" + _PROBES: _probes(experiment.probes(model.params(nearby))),
        "samples (from the scheme or JAX's random numbers)" + _PROBES: _probes(experiment.checksum()),
        "targets" + _PROBES: _probes([cell.true_values, values_at(model, job.targets, nearby)]),
    }
    for name, estimator in job.estimators.items():
        if isinstance(estimator, Estimator):
            settings[f"function of {name}{_PROBES}"] = _probes(first_estimate(estimator, experiment, model))
        elif isinstance(estimator, Bayes) and not all(
            isinstance(loss, BasicLoss) for loss in estimator.losses
        ):
            settings[f"losses of {name}{_PROBES}"] = _probes([tried(loss)[1] for loss in estimator.losses])
    for name, posterior in cell.posteriors.items():
        if posterior.joint is not None:
            heights = [values_at(model, (posterior.joint,), box.natural(truth + x)) for x in _PRIOR_POINTS]
            ends = np.array([(side.low, side.high) for side in posterior.box.sides])
            settings[f"prior of {name}{_PROBES}"] = _probes(np.append(heights, ends))
            continue
        for (parameter, bounds), prior, value in zip(
            model.declared.bounds.items(), posterior.priors, nearby, strict=True
        ):
            settings[f"prior of {name} for {parameter}{_PROBES}"] = _prior_probes(
                as_given(prior), bounds, value
            )
    return settings


def settings_of(job: Job) -> dict[str, Any]:
    """All that decides the outcomes, under names that an error can show."""
    sizes = [cell.experiment.sizes or cell.experiment.n for cell in job.cells]
    settings: dict[str, Any] = {
        "family": [job.family.name, job.family.fixed],
        "seed": job.seed,
        "replicates": job.replicates,
        "known": sorted(job.known),
        "truth": list({json.dumps(cell.truth): cell.truth for cell in job.cells}.values()),
        "n": list({json.dumps(size): size for size in sizes}.values()),
        "scheme": list(dict.fromkeys(repr(cell.experiment.scheme) for cell in job.cells)),
        "cells": len(job.cells),
        "targets": labels_of(job.targets),
        "estimators": list(job.estimators),
    }
    for name, estimator in job.estimators.items():
        settings |= {
            f"{key} of estimator {name}": value for key, value in _estimator_settings(estimator).items()
        }
    for number, cell in enumerate(job.cells):
        settings |= {f"cell {number}: {key}": value for key, value in _cell_settings(job, cell).items()}
    return _plain(settings)


def _difference(old: dict[str, Any], new: dict[str, Any]) -> str | None:
    for key in {**old, **new}:
        was: Any = old.get(key)
        now: Any = new.get(key)
        if not key.endswith(_PROBES):
            if was != now:
                return f"{key} was {was} and is now {now}"
        elif np.shape(was) != np.shape(now) or not all(
            math.isclose(*pair, rel_tol=SAME_SHARE, abs_tol=_SAME_ZERO)
            for pair in zip(was or (), now or (), strict=True)
        ):
            return f"in {key.removesuffix(_PROBES).replace(':', ' the', 1)} changed"
    return None


class Checkpoint:
    """Opening one refuses a changed study and touches none of its files."""

    def __init__(self, folder: Path, job: Job, chunk_size: int) -> None:
        self.folder, settings = folder, settings_of(job)
        folder.mkdir(parents=True, exist_ok=True)
        manifest = self._manifest()
        if manifest is None:
            manifest = {"chunk_size": chunk_size, "settings": settings}
        elif difference := _difference(manifest["settings"], settings):
            raise ValueError(
                f"The checkpoint in {folder} belongs to a different study: {difference}. "
                "Restore the settings, or use another folder."
            )
        if "version" not in manifest:
            storage.write_atomically(folder / _MANIFEST, storage.stamped("checkpoint", manifest))
        self.chunk_size: int = manifest["chunk_size"]  # the stored one, so that the finished chunks fit
        self._study = hashlib.sha256(json.dumps(manifest["settings"]).encode()).hexdigest()[:16]

    def _manifest(self) -> dict[str, Any] | None:
        path = self.folder / _MANIFEST
        try:
            return storage.read_header(path, "checkpoint", path.read_bytes())
        except FileNotFoundError:
            return None
        except storage.DamagedFileError:
            if not any(self.folder.glob("chunk-*.npz")):
                raise  # somebody else's file, which must not be overwritten
            return None

    def _path(self, chunk: Chunk) -> Path:
        return self.folder / f"chunk-{self._study}-{chunk.cell}-{chunk.start}-{chunk.stop}.npz"

    def load(self, chunk: Chunk) -> Outcomes | None:
        """None if the chunk has yet to be computed, or must be again."""
        try:
            header, outcomes = storage.read_outcomes(self._path(chunk), "chunk")
        except (FileNotFoundError, storage.DamagedFileError):
            return None
        return outcomes if header["chunk"] == list(chunk) else None

    def save(self, chunk: Chunk, outcomes: Outcomes) -> None:
        storage.write_outcomes(self._path(chunk), "chunk", {"chunk": list(chunk)}, outcomes)
