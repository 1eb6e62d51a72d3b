"""A folder of finished chunks, from which a killed study resumes.

The folder's manifest records the study's settings, so that chunks of different studies are never mixed. It cannot store
code, such as a formula, a prior or a user's estimator. It stores their values at a few fixed test points, called
*probes*, and refuses to resume if those have changed. docs/simulation.md specifies the format.
"""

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
from jaxlife.simulation.batched.user_estimator import probe
from jaxlife.simulation.estimators import AnyEstimator, Bayes, Estimator
from jaxlife.simulation.job import Cell, Chunk, Job, values_at
from jaxlife.simulation.outcomes import Outcomes

_MANIFEST = "study.json"
_PROBES = "; its values at test points"  # ends the name of each setting that is compared with a tolerance
# The test points in unconstrained coordinates: the range of their offsets from the truth, and the points at which a
# prior is evaluated. They are part of the file format.
_PROBE_OFFSETS, _PRIOR_POINTS = (0.05, 0.1), (-1.0, 0.3, 2.0)
_SAME_ZERO = 1e-11  # a probe near 0 has only absolute accuracy


def _plain(values: Any) -> Any:
    """Return the values as they will be once written to JSON and read back, so that the two can be compared."""
    return json.loads(json.dumps(values, default=lambda value: np.asarray(value).tolist()))


def _probes(values: ArrayLike) -> list[float]:
    """Return the values as a flat list for JSON, with 0 in place of any that is not finite."""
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
        search = {} if estimator.start is None else {"search": estimator.search, "start": estimator.start}
        return settings | {"resamples": estimator.resamples} | search
    return settings | {"losses": [repr(loss) for loss in estimator.losses], "options": estimator.options}


def _prior_probes(prior: Any, bounds: Bounds, value: float) -> list[float]:
    """Return a prior's log-density at the test points, and at this value of its parameter.

    The file format places the points by the support that NumPyro declares, which may be wider than the true one.
    """
    low, high = declared_support(prior)
    side = Interval.of((max(low, bounds[0]), min(high, bounds[1])))
    points = side.natural(np.array([*_PRIOR_POINTS, side.unconstrained(value)]))
    return _probes(np.asarray(jax.vmap(prior.log_prob)(points)))


def _cell_settings(job: Job, cell: Cell) -> dict[str, Any]:
    """Return the probes of one cell: the numbers that its formula, scheme, targets, estimators and priors give."""
    model, experiment = cell.model, cell.experiment
    # The file format fixes these coordinates. The model's own may have been scaled to the data.
    box = Box.of(list(model.declared.bounds.values()))
    truth = box.unconstrained(np.array([cell.truth[name] for name in model.parameters]))
    nearby = box.natural(truth + np.linspace(*_PROBE_OFFSETS, len(truth)))
    settings = {
        "formula" + _PROBES: _probes(experiment.probes(model.params(nearby))),
        "samples (from the scheme or JAX's random numbers)" + _PROBES: _probes(experiment.checksum()),
        "targets" + _PROBES: _probes([cell.true_values, values_at(model, job.targets, nearby)]),
    }
    for name, estimator in job.estimators.items():
        if isinstance(estimator, Estimator):
            settings[f"function of {name}{_PROBES}"] = _probes(
                probe(estimator, experiment, model, labels_of(job.targets))
            )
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
    """Return every setting that decides a study's outcomes, under names that an error message can show."""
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
    """Describe the first setting that differs between two studies, or return None if they are the same."""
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
    """The folder in which a study keeps its finished chunks.

    Opening it creates the folder and its manifest if need be. If it belongs to a study with other settings, a
    `ValueError` is raised and none of its files is touched.
    """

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
        """Return the stored manifest, or None if it is missing or is a damaged one of ours, and must be written."""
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
        """Return the stored outcomes of a chunk, or None if its file is missing or damaged."""
        try:
            header, outcomes = storage.read_outcomes(self._path(chunk), "chunk")
        except (FileNotFoundError, storage.DamagedFileError):
            return None
        return outcomes if header["chunk"] == list(chunk) else None

    def save(self, chunk: Chunk, outcomes: Outcomes) -> None:
        """Write the outcomes of a finished chunk to a file of its own."""
        storage.write_outcomes(self._path(chunk), "chunk", {"chunk": list(chunk)}, outcomes)
