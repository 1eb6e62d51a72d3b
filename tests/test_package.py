"""The package as it is installed, and the rules of its layout."""

import ast
import graphlib
import os
import pickle
import subprocess
import sys
import zipfile

import pytest
from support import ROOT

import jaxlife as jl

ROWS = [
    ["numerics"],
    ["core"],
    ["lifetimes", "maximum"],
    ["families", "schemes", "models", "datasets"],
    ["classical", "bayes", "reader"],
    ["simulation", "planning"],
    ["plots"],
    ["cli"],
]
PACKAGE = ROOT / "jaxlife"


def module_name(path):
    return ".".join(path.relative_to(ROOT).with_suffix("").parts).removesuffix(".__init__")


MODULES = {module_name(path): path for path in PACKAGE.glob("*/**/*.py")}


def imports_in(node, with_types):
    """The package's modules that this code imports, inside functions too."""
    if isinstance(node, ast.If) and getattr(node.test, "id", "") == "TYPE_CHECKING" and not with_types:
        return
    if isinstance(node, ast.Import):
        yield from (alias.name for alias in node.names if alias.name.startswith("jaxlife"))
    elif isinstance(node, ast.ImportFrom):
        assert node.level == 0, "a relative import"
        for alias in node.names if node.module.startswith("jaxlife") else ():
            inner = f"{node.module}.{alias.name}"
            if inner != "jaxlife.__version__":
                yield inner if inner in MODULES else node.module
    for child in ast.iter_child_nodes(node):
        yield from imports_in(child, with_types)


def import_graph(with_types):
    return {name: set(imports_in(ast.parse(path.read_text()), with_types)) for name, path in MODULES.items()}


def test_a_folder_imports_only_from_the_rows_above_it():
    row_of = {folder: number for number, row in enumerate(ROWS) for folder in row}
    assert {name.split(".")[1] for name in MODULES} == set(row_of)
    for name, used in import_graph(with_types=True).items():
        folder = name.split(".")[1]
        for other in used:
            other_folder = other.partition(".")[2].partition(".")[0]
            assert other_folder == folder or row_of.get(other_folder, len(ROWS)) < row_of[folder], (
                name,
                other,
            )


def test_no_modules_import_each_other_in_a_circle():
    assert len(list(graphlib.TopologicalSorter(import_graph(with_types=False)).static_order())) == len(
        MODULES
    )


@pytest.mark.quick
def test_the_first_releases_import_paths_and_pickles_work():
    from jaxlife.model.schemes import Scheme, TypeI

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
