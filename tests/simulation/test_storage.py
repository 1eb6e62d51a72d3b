"""Checkpoints and saved studies."""

import json
import shutil
import subprocess
import sys

import numpy as np
import pandas as pd
import pytest
from numpyro.distributions import Gamma
from support import DATA, columns
from typed import LINDLEY_TRUTH, POWER_LINDLEY, PROGRESSIVE

import jaxlife as jl
from jaxlife.simulation.job import Job

pytestmark = pytest.mark.quick
EXPONENTIAL = jl.families.exponential


def run(family=EXPONENTIAL, **changes):
    estimators = {"MLE": jl.Classical(), "Lindley": jl.Bayes({"rate": Gamma(2, 1)}, "lindley")}
    settings = {"truth": {"rate": 2}, "n": 25, "estimators": estimators, "replicates": 40, "chunk_size": 10}
    return jl.simulate(family, **settings | changes)


@pytest.fixture
def computed(monkeypatch):
    chunks, compute = [], Job.compute
    monkeypatch.setattr(Job, "compute", lambda job, chunk: chunks.append(chunk) or compute(job, chunk))
    return chunks


KILLED = """
import os, signal, sys
import jaxlife as jl
from numpyro.distributions import Gamma
from jaxlife.simulation.checkpoint import Checkpoint

save = Checkpoint.save
def save_and_die(store, *args):
    save(store, *args)
    if len(os.listdir(sys.argv[1])) == 3:
        os.kill(os.getpid(), signal.SIGKILL)
Checkpoint.save = save_and_die
estimators = {"MLE": jl.Classical(), "Lindley": jl.Bayes({"rate": Gamma(2, 1)}, "lindley")}
jl.simulate(jl.families.exponential, truth={"rate": 2}, n=25, estimators=estimators, replicates=40,
            chunk_size=10, checkpoint=sys.argv[1])
"""


@pytest.mark.slow
def test_a_killed_study_resumes_to_the_same_table(tmp_path, computed):
    assert subprocess.run([sys.executable, "-c", KILLED, tmp_path], check=False).returncode == -9
    resumed = run(checkpoint=tmp_path, chunk_size=17)
    assert len(computed) == 2
    pd.testing.assert_frame_equal(resumed.table(), run().table(), rtol=1e-12)


def test_torn_files_are_computed_again(tmp_path, computed):
    table = run(checkpoint=tmp_path).table()
    cut, flipped, emptied, _ = sorted(tmp_path.glob("chunk-*"))
    cut.write_bytes(cut.read_bytes()[:500])
    content = bytearray(flipped.read_bytes())
    content[content.index(b"low.npy") - 50] ^= 1
    flipped.write_bytes(content)
    emptied.write_bytes(b"")
    (tmp_path / "study.json").write_text('{"format": "jaxl')
    computed.clear()
    pd.testing.assert_frame_equal(run(checkpoint=tmp_path).table(), table)
    assert len(computed) == 3


def lindley(prior):
    return {"estimators": {"MLE": jl.Classical(), "Lindley": jl.Bayes({"rate": prior}, "lindley")}}


@pytest.mark.parametrize(
    ("changes", "named"),
    [
        ({"seed": 1}, "seed was 0 and is now 1"),
        ({"truth": {"rate": 3}}, "truth was"),
        ({"n": [25, 50]}, "n was"),
        ({"replicates": 50}, "replicates was 40"),
        ({"scheme": jl.schemes.TypeII(20)}, "scheme was"),
        ({"targets": [jl.Survival(1)]}, "targets was"),
        ({"estimators": {"MLE": jl.Classical()}}, "estimators was"),
        (lindley(Gamma(2, 1.01)), "prior of Lindley for rate changed"),
        ({"family": jl.Family("exponential", logsf=lambda t, rate: -t / rate)}, "formula changed"),
    ],
)
def test_a_changed_study_is_refused_and_nothing_is_lost(tmp_path, changes, named):
    run(checkpoint=tmp_path)
    before = {path: path.read_bytes() for path in tmp_path.iterdir()}
    with pytest.raises(ValueError, match=named):
        run(checkpoint=tmp_path, **changes)
    assert {path: path.read_bytes() for path in tmp_path.iterdir()} == before


def test_a_strangers_file_is_not_overwritten(tmp_path):
    (tmp_path / "study.json").write_text('{"mine": 1}')
    with pytest.raises(ValueError, match="not a jaxlife checkpoint"):
        run(checkpoint=tmp_path)
    assert json.loads((tmp_path / "study.json").read_text()) == {"mine": 1}


def test_a_saved_study_comes_back_whole(tmp_path):
    scheme = jl.schemes.TypeII(20)
    study = run(scheme=scheme)
    study.save(tmp_path / "study")
    loaded = jl.load_study(tmp_path / "study")
    pd.testing.assert_frame_equal(loaded.estimates(), study.estimates(), check_exact=True)
    assert loaded.to_latex() == study.to_latex()
    with pytest.raises(ValueError, match="holds no code"):
        loaded.data(0)
    assert columns(jl.load_study(tmp_path / "study", family=EXPONENTIAL, scheme=scheme).data(9)) == columns(
        study.data(9)
    )
    (tmp_path / "other").write_text("time\n1\n")
    with pytest.raises(ValueError, match="not a jaxlife study"):
        jl.load_study(tmp_path / "other")


def test_files_of_format_version_1_still_open(tmp_path, computed):
    """These files are never regenerated: users hold files like them."""
    stored = jl.load_study(DATA / "format_1" / "saved.npz")
    assert stored.table()[["estimator", "used"]].values.tolist() == [["MLE", 40], ["Lindley", 40]]
    shutil.copytree(DATA / "format_1" / "checkpoint", tmp_path / "checkpoint")
    pd.testing.assert_frame_equal(
        run(checkpoint=tmp_path / "checkpoint").table(), stored.table(), check_exact=True
    )
    assert computed == []
    np.testing.assert_allclose(run().table()["mse"], stored.table()["mse"], rtol=1e-9)


def test_a_released_checkpoint_of_a_typed_family_resumes(tmp_path, computed):
    """The release saved the whole study, and the first of its two chunks."""
    shutil.copytree(DATA / "format_1" / "typed_checkpoint", tmp_path / "checkpoint")
    settings = {"truth": LINDLEY_TRUTH, "n": 50, "scheme": PROGRESSIVE, "replicates": 20, "seed": 3}
    settings |= {"estimators": {"MLE": jl.Classical()}, "targets": ["alpha", jl.Survival(1)]}
    resumed = jl.simulate(POWER_LINDLEY, checkpoint=tmp_path / "checkpoint", **settings)
    stored = jl.load_study(DATA / "format_1" / "typed_saved.npz", family=POWER_LINDLEY, scheme=PROGRESSIVE)
    assert computed == [(0, 10, 20)] and columns(stored.data(15)) == columns(resumed.data(15))
    pd.testing.assert_frame_equal(resumed.estimates(), stored.estimates(), rtol=1e-7)


def test_a_newer_format_is_refused_and_kept(tmp_path):
    (tmp_path / "study.json").write_text('{"format": "jaxlife checkpoint", "version": 99}')
    with pytest.raises(ValueError, match="version 99"):
        run(checkpoint=tmp_path)
