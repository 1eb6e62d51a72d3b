"""The README, the manual and the docstrings do what they say."""

import doctest
import importlib
import inspect
import pkgutil
import re
import runpy
import shlex
import shutil

import matplotlib.pyplot as plt
import pytest
from pages import outputs
from support import ROOT

import jaxlife as jl
from jaxlife.cli import main

PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]


def blocks(page, language):
    return re.findall(rf"^```{language}\n(.*?)^```", page.read_text(), re.DOTALL | re.MULTILINE)


@pytest.mark.slow
@pytest.mark.parametrize(
    "page", [page for page in PAGES if blocks(page, "python")], ids=lambda page: page.name
)
def test_the_python_runs_and_gives_what_is_shown(page, tmp_path):
    found = list(outputs(page, tmp_path))
    shown = [(printed.split(), text.split()) for printed, text in found if text is not None]
    assert any(printed for printed, _ in found) and len(shown) == len(blocks(page, "text"))
    for printed, text in shown:
        assert printed == text
    figures = set(re.findall(r"figures/(\w+\.png)", page.read_text())) - {
        "report.png",
        "paper.png",
    }  # a browser's
    assert figures <= {figure.name for figure in tmp_path.glob("*.png")}


@pytest.mark.slow
def test_the_commands_run(tmp_path, monkeypatch):
    shutil.copytree(ROOT / "examples", tmp_path / "examples")
    monkeypatch.chdir(tmp_path)
    lines = [line for page in PAGES for block in blocks(page, "sh") for line in block.splitlines()]
    commands = [shlex.split(line)[1:] for line in lines if line.startswith("jaxlife ")]
    assert len(commands) >= 5
    for command in commands:
        assert main(command + ["--no-cache"] * (command[0] == "fit")) == 0, command


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:More than 20 figures")
def test_docstring_examples():
    names = [
        module.name
        for module in pkgutil.walk_packages(jl.__path__, "jaxlife.")
        if "__main__" not in module.name
    ]
    results = [doctest.testmod(importlib.import_module(name)) for name in names]
    plt.close("all")
    assert sum(result.failed for result in results) == 0 < sum(result.attempted for result in results)


def test_links_lead_somewhere_and_every_family_is_listed():
    for page in PAGES:
        for link in re.findall(r"\]\(([^)#]+)", page.read_text()):
            assert (page.parent / link).exists(), (page.name, link)
    listed = (ROOT / "docs" / "families.md").read_text()
    for name in jl.families.__all__:
        assert f"| `{name}` | {', '.join(getattr(jl.families, name).parameters)} |" in listed


def test_the_citation_has_this_version():
    assert f"\nversion: {jl.__version__}\n" in (ROOT / "CITATION.cff").read_text()


def test_every_scheme_and_loss_is_listed():
    schemes, methods = ((ROOT / "docs" / page).read_text() for page in ("schemes.md", "methods.md"))
    assert [name for name in jl.schemes.__all__ if f"`{name}(" not in schemes] == ["Scheme", "Staged"]
    exported = {name: getattr(jl, name) for name in jl.__all__}
    losses = [name for name, each in exported.items() if isinstance(each, type) and issubclass(each, jl.Loss)]
    assert [name for name in losses if f"| `{name}(" not in methods] == ["Loss"]


def public_callables():
    """Yield the name and the object of every function, class and method that the API reference shows."""
    members = runpy.run_path(ROOT / "docs" / "reference.py")["MEMBERS"]
    for name in jl.__all__:
        top = getattr(jl, name)
        for each in [getattr(top, own) for own in top.__all__] if inspect.ismodule(top) else [top]:
            if isinstance(each, jl.Family) or (inspect.isclass(each) and issubclass(each, Exception)):
                continue
            yield each.__name__, each
            for method in members.get(each.__name__, "").split():
                if inspect.isroutine(getattr(each, method)):
                    yield f"{each.__name__}.{method}", getattr(each, method)


def test_every_public_name_explains_its_arguments_and_has_an_example():
    results = runpy.run_path(ROOT / "docs" / "reference.py")["RESULTS"]
    # Users write these methods and do not call them, so the example is in the docstring of their class.
    written_by_users = ("Loss.estimate", "Loss.risk", "Scheme.censor", "Staged.")
    found = dict(public_callables())
    assert len(found) > 200
    for name, each in found.items():
        text = inspect.cleandoc(each.__doc__)
        explained = ", ".join(re.findall(r"^    (\w[\w, ]*): ", text, re.MULTILINE)).split(", ")
        arguments = () if name in results else inspect.signature(each).parameters
        assert set(arguments) - {"self"} <= set(explained), name
        assert ">>> " in text or name.startswith(written_by_users), name
