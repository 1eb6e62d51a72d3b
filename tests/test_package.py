"""The package as it is installed, and the rules of its layout."""

import ast
import os
import subprocess
import sys
import zipfile

import pytest
from support import ROOT

import jaxlife as jl

LAYERS = [
    "numerics",
    "model",
    "families",
    "datasets",
    "classical",
    "bayes",
    "simulation",
    "plots",
    "io",
    "cli",
]


def test_a_folder_imports_only_from_those_above_it():
    for rank, layer in enumerate(LAYERS[:-1]):
        for path in (ROOT / "jaxlife" / layer).glob("*.py"):
            for node in ast.walk(ast.parse(path.read_text())):
                if isinstance(node, ast.ImportFrom) and node.module.startswith("jaxlife"):
                    used = node.module.split(".")[1:2] or [alias.name for alias in node.names]
                    assert set(used) <= {*LAYERS[: rank + 1], "__version__"}, (path, node.module)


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
