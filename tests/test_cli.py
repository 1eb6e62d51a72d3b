import json
import subprocess
import sys
from html.parser import HTMLParser

import pytest
from support import CASES, DATA, case_data, quietly

import jaxlife as jl
from jaxlife.cli import main
from jaxlife.cli.specs import find_families

FANS = DATA / "cases" / "genfan.csv"


@pytest.fixture
def run(capsys):
    def run(*arguments):
        try:
            status = main([*map(str, arguments), *["--no-cache"] * (arguments[0] == "fit")])
        except SystemExit as stop:
            status = stop.code
        return status, *capsys.readouterr()

    return run


def strict_json(text):
    return json.loads(text, parse_constant=pytest.fail)


@pytest.mark.parametrize("case", CASES, ids=lambda case: case["name"])
def test_each_case_gives_the_same_fit_as_through_data(run, case):
    status, out, err = run("fit", DATA / "cases" / case["file"], "--family", case["family"], "--json")
    if case["name"] == "exact_zero_time":
        assert (
            status == 2
            and out == ""
            and "error: Line 2: a failure at exactly 0" in err
            and err.count("\n") == 1
        )
        return
    with quietly():
        fit = jl.fit(getattr(jl.families, case["family"]), case_data(case["file"]))
    (found,) = strict_json(out)["fits"]
    assert (status, found["status"], found["params"]) == (0, fit.status, fit.params)
    if fit.status == "ok":
        assert (found["se"], found["loglik"]) == (fit.se, fit.loglik)
    else:
        assert set(found["se"].values()) == {None} and "No maximum" in err


def test_the_default_comparison_first_says_how_it_read_the_file(run):
    status, out, _ = run("fit", FANS, "--survival", 8000, "--quantile", 0.1)
    assert status == 0 and out.startswith("genfan.csv: 37 rows, 70 units: 12 failures, 58 censored")
    assert out.count("S(8000)") == out.count("Q(0.1)") == 5
    aics = [fit["aic"] for fit in strict_json(run("fit", FANS, "--json")[1])["fits"]]
    assert aics == sorted(aics)


def test_an_own_family_with_a_fixed_parameter_and_a_prior(run, tmp_path):
    (tmp_path / "my.py").write_text(
        'import jaxlife as jl\nprint("loading")\nmine = jl.Family("mine", logsf=lambda t, k, rate: -(rate * t) ** k)\n'
    )
    (tmp_path / "times.txt").write_text("1, 2, 4+, 3")
    _, out, _ = run(
        "fit",
        tmp_path / "times.txt",
        "--family",
        f"{tmp_path / 'my.py'}:mine",
        "--fix",
        "k=1",
        "--prior",
        "rate=gamma(2, 5)",
        "--json",
    )
    (fit,) = strict_json(out)["fits"]
    assert fit["params"] == pytest.approx({"rate": 0.3})
    assert fit["posterior"]["estimates"]["rate"]["mean"] == pytest.approx(5 / 15)


class Page(HTMLParser):
    def __init__(self, text):
        super().__init__()
        self.tags, self.sources, self.text = set(), [], ""
        self.feed(text)

    def handle_starttag(self, tag, attributes):
        self.tags.add(tag)
        self.sources += [value for name, value in attributes if name in ("src", "href")]

    def handle_data(self, data):
        self.text += data


def test_the_report_is_self_contained_and_keeps_hostile_text_as_text(run, tmp_path):
    path = tmp_path / "<img src=x onerror=alert(1)>.csv"
    path.write_text("<script>alert(1)</script>\n" + "\n".join(map(str, jl.datasets.glass_fibres().lower)))
    assert (
        run("fit", path, "--family", "weibull", "--family", "lomax", "--report", tmp_path / "out.html")[0]
        == 0
    )
    page = Page((tmp_path / "out.html").read_text())
    assert "script" not in page.tags and path.name in page.text and "<script>alert(1)</script>" in page.text
    assert len(page.sources) == 8 and all(source.startswith("data:image/png") for source in page.sources)
    assert "lomax: No maximum exists" in page.text and "5.7807" in page.text


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        (["fit", "missing.csv"], "missing.csv: No such file"),
        (["fit", DATA], "Is a directory"),
        (["fit", FANS, "--family", "weibul"], "Did you mean 'weibull'"),
        (["fit", FANS, "--family", "nowhere.py:f"], "Cannot load nowhere.py"),
        (["fit", FANS, "--fix", "shap=1"], "'shap'"),
        (["fit", FANS, "--fix", "shape=x"], "one number"),
        (["fit", FANS, "--fix", "shape"], "NAME=VALUE"),
        (["fit", FANS, "--time", "age"], "Unknown column 'age'"),
        (["fit", FANS, "--quantile", "10"], "between 0 and 1"),
        (["fit", FANS, "--level", "x"], "invalid float"),
        (["fit", FANS, "--bayes", "nuts"], "no prior for shape"),
        (["fit", FANS, "--prior", "shape=__import__('os')"], "NumPyro distribution"),
        (["fit", FANS, "--prior", "shape=Gamma(-1,1)"], "not valid"),
        (["fit", FANS, "--report", FANS], "overwrite the input"),
        (["fit", FANS, "--report", "no/such/folder.html"], "Cannot write"),
        (["fot"], "invalid choice"),
    ],
)
def test_bad_input_gives_one_line_and_status_2(run, arguments, cause):
    status, out, err = run(*arguments)
    assert (status, out) == (2, "") and cause in err and err.count("\n") == 1


def test_an_ambiguous_coding_asks_for_its_flag(run, tmp_path):
    (tmp_path / "coded.csv").write_text("time,status\n5,1\n7,2\n9,2\n")
    assert "--failed" in run("fit", tmp_path / "coded.csv")[2]
    _, out, _ = run("fit", tmp_path / "coded.csv", "--failed", 2, "--family", "exponential", "--json")
    assert strict_json(out)["fits"][0]["params"]["rate"] == pytest.approx(2 / 21)


def test_families_are_listed(run):
    lines = run("families")[1].splitlines()
    assert len(lines) == len(jl.families.__all__) and any(
        "weibull " in line and "shape, scale" in line for line in lines
    )


def modules_after(arguments, **environment):
    code = (
        "import sys\nfrom jaxlife.cli import main\ntry: "
        f"main({arguments!r})\nexcept SystemExit: pass\nprint(*sys.modules)"
    )
    done = subprocess.run(
        [sys.executable, "-c", code], capture_output=True, text=True, check=True, env=environment
    )
    return set(done.stdout.splitlines()[-1].split())


def test_help_needs_no_jax_and_a_plain_fit_no_slow_library(tmp_path):
    assert not {"jax", "numpy"} & modules_after(["fit", "--help"])
    loaded = modules_after(["fit", str(FANS), "--family", "weibull"], XDG_CACHE_HOME=str(tmp_path))
    assert "jax" in loaded and not {"pandas", "numpyro", "matplotlib", "optax", "scipy.stats"} & loaded
    assert any((tmp_path / "jaxlife").iterdir())


def test_the_grammar_of_generators(tmp_path):
    (mine := tmp_path / "my (2).py").write_text(
        "import jaxlife as jl\nf = jl.Family('f', cumhazard=lambda t, a: a * t)"
    )
    specs = [
        " Cure( shifted(weibull) )",
        "step-stress(gamma, time=1.5e2)",
        f"mixture({mine}:f, {mine}:f)",
        f"{mine}:f",
    ]
    cure, step, mixture, _ = find_families(specs)
    assert cure.parameters == ("shape", "scale", "threshold", "cured")
    assert step.law == jl.generators.step_stress(jl.families.gamma, 150).law
    first, second = mixture.law.recipe.bases
    assert first.law == second.law


@pytest.mark.parametrize(
    ("spec", "message"),
    [
        ("shifted(weibull", "Cannot read the family"),
        ("shifted()", "Cannot read the family"),
        ("shifted", "Write shifted(FAMILY)"),
        ("shiftd(weibull)", "Did you mean 'shifted'"),
        ("weibull(shape=2)", "use --fix"),
        ("mixture(weibull)", "Write mixture(FAMILY, FAMILY)"),
        ("step_stress(weibull, 1+1)", "must be a number"),
        ("cure(print('x'))", "Unknown generator 'print'"),
        ("cure(" * 50 + "weibull" + ")" * 50, "at most 8"),
    ],
    ids=lambda text: text[:25],
)
def test_a_family_that_the_grammar_refuses(run, spec, message):
    status, out, err = run("fit", FANS, "--family", spec)
    assert (status, out) == (2, "") and message in err


@pytest.mark.slow
def test_generators_in_a_report(run, tmp_path):
    file, families = (
        DATA / "models" / "bone_marrow_platelets.csv",
        ["--family=cure(lognormal)", "--family=shifted(weibull)"],
    )
    status, out, _ = run(
        "fit", file, *families, "--mean", "--quantile", 0.9, "--json", "--report", tmp_path / "a.html"
    )
    best = strict_json(out)["fits"][0]
    assert (status, best["params"]["cured"]) == (0, pytest.approx(0.4082335489))
    assert (
        best["estimates"]["mean"]["estimate"] is None and (tmp_path / "a.html").read_text().count("<img") == 8
    )
    status, out, _ = run(
        "fit", DATA / "models" / "aids_children.csv", "--family=weibull", "--report", tmp_path / "b.html"
    )
    assert status == 0 and "37 right-truncated" in out
