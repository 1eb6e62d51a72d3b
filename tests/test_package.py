"""The package as it is installed."""

import os
import pickle
import subprocess
import sys
import zipfile

import numpy as np
import pytest
from support import DATA, ROOT, columns

import jaxlife as jl


@pytest.mark.quick
def test_the_first_releases_import_paths_and_pickles_work():
    from jaxlife.lifetimes.sampling.scheme import Scheme
    from jaxlife.schemes.standard import TypeI

    assert (Scheme, TypeI) == (jl.schemes.Scheme, jl.schemes.TypeI)
    homes = {"data": "_rebuild", "schemes": "TypeI", "status": "DataError", "table": "Table"}
    found = [pickle.loads(f"cjaxlife.model.{module}\n{name}\n.".encode()) for module, name in homes.items()]
    assert found == [jl.Data.exact([1]).__reduce__()[0], TypeI, jl.DataError, jl.Table]


@pytest.mark.quick
def test_every_public_name_resolves():
    assert all(getattr(jl, name) is not None for name in jl.__all__)
    assert not hasattr(jl, "nothing")


@pytest.mark.slow
def test_the_wheel_runs_the_quickstart_outside_the_checkout(tmp_path):
    subprocess.run(
        [sys.executable, "-m", "build", "--wheel", "--no-isolation", "--outdir", tmp_path, ROOT],
        check=True,
        capture_output=True,
    )
    with zipfile.ZipFile(next(tmp_path.glob("*.whl"))) as wheel:
        wheel.extractall(tmp_path / "site")
    code = (ROOT / "examples" / "quickstart.py").read_text() + "\nprint(jl.__file__, jnp.zeros(1).dtype)"
    environment = os.environ | {"PYTHONPATH": str(tmp_path / "site")}
    done = subprocess.run(
        [sys.executable, "-c", code],
        cwd=tmp_path,
        env=environment,
        capture_output=True,
        text=True,
        check=False,
    )
    assert done.returncode == 0 and "InferenceWarning" not in done.stderr, done.stderr
    for expected in ("2.194885", "245.763894", "245.857996", "by NUTS, n = 72: ok", "1000 replicates"):
        assert expected in done.stdout
    assert done.stdout.split()[-2:] == [str(tmp_path / "site" / "jaxlife" / "__init__.py"), "float32"]
    assert (tmp_path / "site" / "jaxlife" / "py.typed").exists()


@pytest.mark.parametrize("release", ["27f2f9c", "fa674f2"])
def test_the_pickles_of_each_release_load(release):
    stored = pickle.loads((DATA / "pickles" / f"{release}.pkl").read_bytes())
    assert columns(stored["data"]) == [[1, 2, 0, 3], [1, np.inf, 4, 5], [1, 2, 1, 3], [0, 0.5, 0, 0]]
    summary = jl.fit(jl.families.weibull, [1, 2, 4, 7]).summary()
    assert isinstance(stored["table"], jl.Table) and stored["table"].attrs == summary.attrs
    np.testing.assert_allclose(stored["table"], summary, rtol=1e-7)


def test_pickled_data_keep_their_labels_and_schemes():
    stored, schemes = pickle.loads((DATA / "pickles" / "fa674f2.pkl").read_bytes()), jl.schemes
    assert stored["labelled"].cause.tolist() == list("aba")
    assert stored["labelled"].covariates["x"].tolist() == [1, 2, 4]
    expected = {
        "complete": schemes.Complete(),
        "progressive": schemes.Progressive([3, 0, 0]),
        "records": schemes.Records(),
        "joint": schemes.Joint(schemes.TypeII(8)),
        "middle": schemes.MiddleCensoring(1.0, 2.0),
    }
    assert {name: stored[name].scheme for name in expected} == expected
    assert (
        stored["progressive"].scheme.exhaustive
        and repr(stored["progressive"].scheme) == "Progressive(removed=[3, 0, 0])"
    )
