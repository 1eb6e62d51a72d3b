"""`jaxlife.paper` writes right results that its script reproduces, and harms no file."""

import functools
import html
import runpy
import shutil
import subprocess
import sys
import warnings

import jax.numpy as jnp
import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from numpyro.distributions import Gamma, HalfNormal
from scipy import stats
from support import MODIFIED_WEIBULL, first_and_slow, quietly
from typed import POWER_LINDLEY
from typeset import overfull_boxes

import jaxlife as jl
from jaxlife.cli import main
from jaxlife.cli.paper import parse_scheme
from jaxlife.reports.paper.folder import Folder
from jaxlife.reports.paper.shapes import telling_values

F, D, S = jl.families, jl.datasets, jl.schemes
QUICK = {"replicates": 30, "n": [20, 40], "progress": False}
HOSTILE = '=cmd|<script>_50% & $x^{\\input{a}} """ é\n'


def contents(folder):
    return {path.name: path.read_bytes() for path in folder.iterdir() if path.is_file()}


def assert_reproduced(folder, before):
    again = contents(folder / "reproduced")
    same = {name: content for name, content in again.items() if not name.endswith(".tex")}
    assert len(same) > 10 and same.items() <= before.items() and contents(folder) == before


def assert_compiles(folder, tmp_path):
    shutil.copytree(folder, copy := tmp_path / "compiling")
    assert overfull_boxes((copy / "results.tex").read_text(), copy) == []


@pytest.fixture(scope="module")
def written(tmp_path_factory):
    return jl.paper(
        POWER_LINDLEY, D.carbon_fibres(), tmp_path_factory.mktemp("paper") / "new" / "folder", **QUICK
    )


def test_the_tables_are_those_of_the_public_calls(written):
    def read(name):
        return pd.read_csv(written.folder / f"{name}.csv")

    times = D.carbon_fibres().lower
    weibull = stats.weibull_min(*stats.weibull_min.fit(times, floc=0))
    assert read("comparison").set_index("family").loc["weibull", "nll"] == pytest.approx(
        -weibull.logpdf(times).sum()
    )
    study = read("study")
    assert list(study["estimator"].unique()) == ["MLE", "MPS", "LS", "WLS", "CVM", "AD"]
    truth = dict(study.iloc[0][["alpha", "beta"]])
    assert_allclose(list(truth.values()), read("estimates")["estimate"], rtol=0.05)
    again = jl.simulate(
        POWER_LINDLEY, truth=truth, n=[20, 40], estimators={"WLS": jl.Classical("wls")}, replicates=30
    )
    assert_allclose(
        study.query("estimator == 'WLS'")[["mse", "coverage"]], again.table()[["mse", "coverage"]]
    )
    assert read("bayes_study")["loss"].nunique() == 3 == read("bayes_estimates").shape[1] - 1
    assert written.missing == {} and written.answers["answer"][0] == "Yes."


def test_both_documents_open_with_the_questions_and_have_every_figure(written):
    page, latex = ((written.folder / f"results.{kind}").read_text() for kind in ("html", "tex"))
    for question in written.answers["question"]:
        assert latex.index(question) < latex.index("includegraphics") and page.index(
            html.escape(question)
        ) < page.index("<img")
    figures = sorted(path.name for path in written.folder.glob("*.pdf"))
    assert len(figures) == page.count("<img") == 9 and all(f"{{{name}}}" in latex for name in figures)
    assert "<script" not in page and "http" not in page.replace("http-equiv", "").split("base64")[0]


def test_the_quartiles_have_a_heading_and_as_many_digits_as_the_median(written):
    quartiles = [f"${x:.4f}$" for x in np.quantile(D.carbon_fibres().lower, [0.25, 0.5, 0.75])]
    latex = (written.folder / "results.tex").read_text()
    assert "Lower quartile & Median & Upper quartile" in latex and " & ".join(quartiles) in latex


def test_the_script_makes_the_same_files(written, tmp_path):
    for name in ("reproduce.py", "inputs.pkl"):
        shutil.copy(written.folder / name, tmp_path)
    with quietly():
        runpy.run_path(str(tmp_path / "reproduce.py"))
    original, again = contents(written.folder), contents(tmp_path / "reproduced")
    own = {"results.tex", "results.html", "referee.csv", ".jaxlife-paper.json", "reproduce.py", "inputs.pkl"}
    assert set(original) - set(again) == own and {"study.tex", "comparison.tex"} <= set(again)
    assert [name for name in again if name.endswith(".csv") and again[name] != original[name]] == []
    assert "jaxlife." not in (tmp_path / "reproduce.py").read_text()


def test_a_file_that_it_did_not_make_is_never_replaced(written, tmp_path):
    shutil.copytree(written.folder, edited := tmp_path / "edited")
    (edited / "reproduce.py").write_text("my changes")
    (foreign := tmp_path / "foreign").mkdir()
    (foreign / "study.csv").write_text("mine")
    (foreign / "hazards.pdf").symlink_to(tmp_path / "elsewhere")
    before = contents(edited)
    for folder, names in [(edited, "has reproduce.py, which"), (foreign, "study.csv and hazards.pdf")]:
        with pytest.raises(FileExistsError, match=names):
            jl.paper(POWER_LINDLEY, D.carbon_fibres(), folder)
    assert contents(edited) == before and not (tmp_path / "elsewhere").exists()


def test_a_second_run_replaces_its_own_files_alone(tmp_path):
    (tmp_path / "notes.txt").write_text("mine")
    Folder(tmp_path, ["a", "b"]).write({"a": b"1", "b": b"1"})
    Folder(tmp_path, ["a", "b"]).write({"a": b"2"})
    assert {name: content for name, content in contents(tmp_path).items() if name[0] != "."} == {
        "a": b"2",
        "notes.txt": b"mine",
    }
    later = Folder(tmp_path, ["a", "b"])
    (tmp_path / "b").write_text("made meanwhile")
    with pytest.raises(FileExistsError):
        later.write({"a": b"3", "b": b"3"})


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"family": jl.Samples({"a": F.weibull, "b": F.weibull})}, "about one Family"),
        ({"data": [1, -2]}, "row 2"),
        ({"truth": {"shape": 1}}, "scale"),
        ({"n": [20, 0]}, "n must be"),
        ({"scheme": S.TypeII(30), "n": 20}, "waits for 30"),
        ({"priors": {"shape": Gamma(1, 1)}}, "no prior for scale"),
        ({"rivals": ["gamma"]}, "rivals must be"),
        ({"replicates": 1}, "replicates must be"),
    ],
)
def test_a_mistake_is_named_before_anything_is_written(changes, message, tmp_path):
    with pytest.raises((TypeError, ValueError), match=message):
        jl.paper(**{"family": F.weibull, "data": [1, 2, 4], "folder": tmp_path / "out"} | changes)
    assert not (tmp_path / "out").exists()


KNOWN_SHAPES = [
    (F.exponentiated_weibull, {"increasing", "decreasing", "bathtub", "upside-down bathtub", "constant"}),
    (F.lognormal, {"upside-down bathtub"}),
    (POWER_LINDLEY, {"increasing", "decreasing", "decreasing-increasing-decreasing"}),
    (F.lomax, {"decreasing"}),
    (F.chen, {"increasing", "bathtub"}),
    (F.kumaraswamy, {"increasing", "bathtub"}),
    (F.gamma, {"increasing", "decreasing", "constant"}),
]


@pytest.mark.parametrize("case", first_and_slow(KNOWN_SHAPES, 2))
def test_the_hazard_shapes_are_those_that_the_literature_proves(case):
    family, shapes = case
    found = telling_values(family)
    assert shapes - {"constant"} <= {*found.hazards, *found.unshown_hazards} <= shapes


def test_a_slight_peak_is_not_called_decreasing():
    family = jl.generators.marshall_olkin(F.nadarajah_haghighi)
    found = telling_values(family)
    for values, shape in zip(found.values, found.densities, strict=True):
        assert (shape == "decreasing") == (family(**values).mode() < 1e-9), values


def test_a_plan_on_the_command_line_may_repeat_its_zeros():
    assert parse_scheme("Progressive([3] + [0] * 2 + [1])").removed == (3, 0, 0, 1)
    for spec in ("Progressive([0] * 10**9)", "Progressive([0] * 1000000000)", "TypeI(2 * 3)"):
        with pytest.raises(ValueError, match="a name with numbers"):
            parse_scheme(spec)


def test_a_shape_that_no_figure_can_show_is_given_by_its_values():
    # The hazard's slope has the sign of a quadratic in t^alpha, which has two positive roots in just this region.
    alpha, beta = telling_values(POWER_LINDLEY).unshown_hazards["decreasing-increasing-decreasing"].values()
    assert 0.5 < alpha < 1 and beta < (2 * alpha - 1) ** 2 / (4 * alpha * (1 - alpha))


@pytest.mark.slow
def test_the_latex_compiles_and_fits(written, tmp_path):
    assert_compiles(written.folder, tmp_path)


@functools.cache
def five_papers():
    return {
        "modified Weibull": (MODIFIED_WEIBULL, D.guinea_pigs(), "Yes.", "Yes.", "−390.42"),  # noqa: RUF001
        "Gompertz extension": (
            F.gompertz_extension,
            D.carbon_fibres(),
            "No.",
            "Not by these data.",
            "-141.529",
        ),
        "interval Weibull": (F.weibull_power, D.interval_weibull(), "Yes.", "Yes.", "regular maximum"),
        "Kumaraswamy": (
            F.kumaraswamy_inverse_exponential,
            D.carbon_fibres(),
            "Yes, but it is not unique.",
            "No.",
            "ridge",
        ),
        "extended exponential": (
            F.modified_extended_exponential,
            D.air_conditioning(),
            "Yes, with a caution.",
            "Only weakly.",
            "-151.460",
        ),
    }


@pytest.mark.slow
@pytest.mark.parametrize("name", five_papers())
def test_it_finds_the_ridges_and_boundaries_of_the_five_papers(name, tmp_path):
    family, data, exists, is_identified, words = five_papers()[name]
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", jl.InferenceWarning)
        paper = jl.paper(family, data, tmp_path / "out", **QUICK)
    answers = paper.answers
    assert list(answers["answer"][:2]) == [exists, is_identified] and words in " ".join(
        answers["evidence"][:2]
    )
    assert len(caught) == (name in ("Gompertz extension", "Kumaraswamy")) and paper.missing == {}
    assert (answers["answer"][4] == "Yes.") == (len(family.parameters) == 3)  # many replicates fail
    assert_compiles(paper.folder, tmp_path)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("scheme", "sizes", "estimators"),
    [
        (S.Progressive([1] * 10 + [0] * 10), [30], 4),
        (S.HybridTypeI(40, 9000), [50, 100, 200], 2),
        (S.Inspection([2e4, 4e4]), [25, 50, 100, 200], 1),
    ],
)
def test_censored_data_and_a_scheme(scheme, sizes, estimators, tmp_path):
    priors = {"shape": Gamma(2, 1), "scale": HalfNormal(1e5)}
    paper = jl.paper(
        F.weibull, D.generator_fans(), tmp_path, scheme=scheme, priors=priors, replicates=20, progress=False
    )
    study = pd.read_csv(tmp_path / "study.csv")
    assert (list(study["n"].unique()), study["estimator"].nunique(), paper.missing) == (sizes, estimators, {})
    before = contents(tmp_path)
    with quietly():
        runpy.run_path(str(tmp_path / "reproduce.py"))
    assert_reproduced(tmp_path, before)


@pytest.mark.slow
def test_the_other_sections_are_written_if_one_cannot_be(tmp_path):
    with pytest.warns(jl.InferenceWarning, match="could not be made.*outside the family's support"):
        paper = jl.paper(F.kumaraswamy, D.ball_bearings(), tmp_path / "out", **QUICK)
    assert "The P-P plot" in paper.missing and paper.answers["answer"][0] == "Not known."
    assert {"study.csv", "comparison.csv", "hazards.pdf", "reproduce.py"} <= set(contents(paper.folder))
    assert "The P-P plot could not be made" in (paper.folder / "results.html").read_text()
    assert_compiles(paper.folder, tmp_path)


@pytest.mark.slow
def test_users_text_stays_text(tmp_path):
    family = jl.Family(HOSTILE, cumhazard=lambda t, n, risk: jnp.power(t / n, risk))
    paper = jl.paper(family, [1, 2, 4, 4.5], tmp_path / "out", rivals={HOSTILE: F.gamma}, **QUICK)
    assert "<script>" not in (paper.folder / "results.html").read_text() and paper.missing == {}
    assert pd.read_csv(paper.folder / "comparison.csv")["family"].str.startswith("'=").any()
    with quietly():
        assert HOSTILE in runpy.run_path(str(paper.folder / "reproduce.py"))["comparison"].fits
    assert_compiles(paper.folder, tmp_path)


FORMULAS = "import jax.numpy as jnp\n\ndef cdf(t, a, lam):\n    return (1 - jnp.exp(-lam * t)) ** a\n"


@pytest.mark.slow
def test_the_command_and_its_script_in_new_processes(tmp_path):
    (tmp_path / "formulas.py").write_text(FORMULAS)
    (tmp_path / "my.py").write_text(
        "import jaxlife as jl\nfrom formulas import cdf\nfamily = jl.Family('mine', cdf=cdf)\n"
    )
    np.savetxt(tmp_path / "data.csv", D.ball_bearings().lower, header="time", comments="")
    options = (
        "--replicates 20 --n 30 --scheme TypeII(fraction=0.8) --rival weibull --truth a=2 --truth lam=0.1"
    )
    command = [
        sys.executable,
        "-m",
        "jaxlife",
        "paper",
        "my.py:family",
        "data.csv",
        "--out",
        "out",
        *options.split(),
    ]
    done = subprocess.run(command, cwd=tmp_path, capture_output=True, text=True, check=True)
    assert (
        "[4/6] Running the study" in done.stderr
        and "Does the maximum of the likelihood exist? Yes." in done.stdout
    )
    assert pd.read_csv(tmp_path / "out" / "study.csv")["scheme"][0] == "TypeII(fraction=0.8)"
    before = contents(tmp_path / "out")
    (tmp_path / "formulas.py").unlink()
    subprocess.run([sys.executable, "reproduce.py"], cwd=tmp_path / "out", check=True)
    assert_reproduced(tmp_path / "out", before)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        (["--scheme", "TypeI(__import__('os').getcwd())"], "a name with numbers"),
        (["--scheme", "TypeIII(2)"], "Did you mean 'TypeII'"),
        (["--scheme", "TypeI(1, 2)"], "wrong arguments"),
        (["--truth", "shape=big"], "takes a number"),
        (["--out", "data.csv"], "is a file"),
    ],
)
def test_the_command_names_a_mistake(options, message, tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "data.csv").write_text("time\n1\n2\n4\n")
    assert main(["paper", "weibull", "data.csv", "--out", "out", *options]) == 2
    assert message in capsys.readouterr().err
