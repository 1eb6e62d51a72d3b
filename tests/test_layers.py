"""The rules of the package's layout, which docs/architecture.md describes."""

import ast
import graphlib
import re
from collections import defaultdict

import pytest
from support import ROOT

ROWS = [
    ["numerics"],
    ["core"],
    ["lifetimes", "maximum"],
    ["families", "schemes", "models", "datasets"],
    ["classical", "bayes", "reader"],
    ["simulation", "planning"],
    ["plots"],
    ["reports"],
    ["cli"],
]
PACKAGE = ROOT / "jaxlife"


def module_name(path):
    return ".".join(path.relative_to(ROOT).with_suffix("").parts).removesuffix(".__init__")


PATHS = {module_name(path): path for path in PACKAGE.glob("*/**/*.py")}
TREES = {name: ast.parse(path.read_text()) for name, path in PATHS.items()}
FOLDERS = sorted(name for name, path in PATHS.items() if path.name == "__init__.py")


def imported_names(tree):
    """Yield (module, name) for each import from the package, also in a function or under TYPE_CHECKING."""
    for node in ast.walk(tree):
        if isinstance(node, ast.Import):
            yield from ((alias.name, None) for alias in node.names if alias.name.startswith("jaxlife"))
        elif isinstance(node, ast.ImportFrom):
            assert node.level == 0, "a relative import"
            for alias in node.names if node.module.startswith("jaxlife") else ():
                inner = f"{node.module}.{alias.name}"
                if inner != "jaxlife.__version__":
                    yield (inner, None) if inner in PATHS else (node.module, alias.name)


IMPORTS = {name: {module for module, _ in imported_names(tree)} for name, tree in TREES.items()}


def test_a_folder_imports_only_from_the_rows_above_it():
    row_of = {folder: number for number, row in enumerate(ROWS) for folder in row}
    assert {name.split(".")[1] for name in PATHS} == set(row_of)
    for name, used in IMPORTS.items():
        folder = name.split(".")[1]
        # A paper is made of public calls. The top-level package imports its names only when they are used.
        for other in used - ({"jaxlife"} if name.startswith("jaxlife.reports.paper.") else set()):
            other_folder = other.partition(".")[2].partition(".")[0]
            is_above = row_of.get(other_folder, len(ROWS)) < row_of[folder]
            assert other_folder == folder or is_above, (name, other)


def imports_between_the_parts_of(folder):
    """The import graph of a folder's files and sub-packages, in which a whole sub-package is one node."""

    def part_of(name):
        is_inside = f"{name}.".startswith(f"{folder}.")
        return (name[len(folder) + 1 :].partition(".")[0] or "__init__") if is_inside else None

    graph = defaultdict(set)
    for name, used in IMPORTS.items():
        if part_of(name):
            graph[part_of(name)] |= {part_of(other) for other in used} - {None, part_of(name)}
    return graph


@pytest.mark.parametrize("folder", FOLDERS)
def test_the_files_and_sub_packages_of_a_folder_import_each_other_in_no_circle(folder):
    graph = imports_between_the_parts_of(folder)
    assert set(graphlib.TopologicalSorter(graph).static_order()) == set(graph)


def test_no_two_types_share_a_name():
    homes = defaultdict(list)
    for module, tree in TREES.items():
        for node in tree.body:
            is_alias = isinstance(node, ast.Assign) and isinstance(node.targets[0], ast.Name)
            name = node.targets[0].id if is_alias else node.name if isinstance(node, ast.ClassDef) else ""
            if re.fullmatch(r"_?[A-Z]\w*[a-z]\w*", name):
                homes[name.lstrip("_")].append(module)
    assert len(homes) > 100
    assert {name: modules for name, modules in homes.items() if len(modules) > 1} == {}


def test_only_one_sub_package_touches_jaxprs():
    # `Tracer` and `eval_context` only tell or decide whether code is being traced.
    of_jax = r"jax\.(extend|interpreters|_src)\b|jax\.core\b(?!\.Tracer|\.eval_context)|make_jaxpr"
    insides = re.compile(of_jax + r"|\.(eqns|invars|in_avals|out_avals)\b|\.jaxpr\b(?!\.| import)")
    users = {name for name, path in PATHS.items() if insides.search(path.read_text())}
    assert users and {name for name in users if not name.startswith("jaxlife.numerics.jaxpr.")} == set()


def test_the_tests_mirror_the_source():
    folders = {path.parent.name for path in (ROOT / "tests").glob("*/test_*.py")}
    assert folders == {folder for row in ROWS for folder in row} - {"datasets"}


def test_each_module_and_all_that_other_modules_use_is_explained():
    used = {(module, name) for tree in TREES.values() for module, name in imported_names(tree)}
    whole = {module for module, name in used if name is None}
    unexplained = [
        module for module, tree in TREES.items() if len((ast.get_docstring(tree) or "").split()) < 8
    ]
    for module, tree in TREES.items():
        definitions = {
            node.name: node for node in tree.body if isinstance(node, ast.FunctionDef | ast.ClassDef)
        }
        for name, node in definitions.items():
            is_used = (module, name) in used or (module in whole and not name.startswith("_"))
            if is_used and len((ast.get_docstring(node) or "").split()) < 4:
                unexplained.append(f"{module}.{name}")
    assert unexplained == []
