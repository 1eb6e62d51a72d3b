import json
import math
import subprocess
import sys
from html.parser import HTMLParser

import jax
import numpyro.distributions as dist
import pytest
from scipy import integrate, stats
from support import CASES, DATA, case_data, first_and_slow, quietly

import jaxlife as jl
from jaxlife.bayes.priors.stable_pytree import in_order
from jaxlife.cli import main
from jaxlife.cli.arguments import command_parser
from jaxlife.cli.priors import parse_prior
from jaxlife.cli.report.verdict import Life
from jaxlife.cli.specs import find_families
from jaxlife.reports import digits

FANS = DATA / "cases" / "genfan.csv"


@pytest.fixture
def run(capsys):
    def run(*arguments):
        try:
            status = main(list(map(str, arguments)))
        except SystemExit as stop:
            status = stop.code
        return status, *capsys.readouterr()

    return run


def strict_json(text):
    return json.loads(text, parse_constant=pytest.fail)


@pytest.mark.parametrize("case", first_and_slow(CASES, 4), ids=lambda case: case["name"])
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
    answer, evidence = page.text.split("How the file was read")
    # SciPy's Weibull has shape 5.7807 and scale 1.62811, so B10 is 1.1031 and the mean 1.5073.
    assert all(text in answer for text in ("Best family: weibull", "B10 life1.10", "Mean life1.51"))
    assert "For lomax, no best fit exists" in answer and "does not fit these data well" in answer
    assert "lomax: No maximum exists" in evidence and "shape5.8" in evidence and "5.78" not in evidence
    assert (tmp_path / "out.html").read_text().partition("</section>")[0].count("<img") == 1


@pytest.mark.slow
@pytest.mark.parametrize(
    ("text", "family", "expected"),
    [
        ("Hours,Status\n10,S\n20,S", "weibull", ["No family gives an answer", "No unit has failed"]),
        # The mean is 100 / 2, times or divided by exp(1.96 / sqrt(2)).
        (
            "Hours,Status\n10,F\n20,F\n30,S\n40,S",
            "exponential",
            ["50 hours13 to 200", "Only 2 of", "past 40"],
        ),
        ("Hours\n0.01\n0.3\n1\n9\n700", "loglogistic", ["Mean life\u221eno interval", "no finite mean"]),
        ("Hours,Withdrew\n5,\n7,by hand\n9,", "exponential", ["'Withdrew' was not used", "--ignore"]),
    ],
)
def test_the_report_warns_in_plain_words_before_the_evidence(run, tmp_path, text, family, expected):
    (tmp_path / "data.csv").write_text(text)
    assert run("fit", tmp_path / "data.csv", "--family", family, "--report", tmp_path / "out.html")[0] == 0
    answer = Page((tmp_path / "out.html").read_text()).text.partition("How the file was read")[0]
    assert [each for each in expected if each not in answer] == []


@pytest.mark.parametrize(
    ("numbers", "expected"),
    [
        ((3137.24, 1686.2, 5836.9), ("3,100", "1,700", "5,800")),
        ((1.058446, 0.64408, 1.73939), ("1.06", "0.64", "1.74")),
        ((45181.23, 45141.7, 45220.9), ("45,181", "45,142", "45,221")),
        ((0.999981, 0.999872, 0.999997), ("0.999981", "0.999872", "0.999997")),
        ((5.2, 0.00317, 8531.0), ("5.2", "0.0032", "8,500")),
        ((-2.345e-9, -3.1e-9, -1.6e-9), ("\u22122.3e\u22129", "\u22123.1e\u22129", "\u22121.6e\u22129")),
        ((1234.5, math.nan, math.nan), ("1,230", "\u2013", "\u2013")),
    ],
)
def test_the_interval_sets_the_digits(numbers, expected):
    assert digits.with_interval(*numbers) == expected


@pytest.mark.parametrize(
    ("spec", "peer"),
    [
        ("TruncatedNormal(2, 1, low=0)", stats.truncnorm(-2, math.inf, 2)),
        ("truncated_normal(2, 1, 0, 3)", stats.truncnorm(-2, 1, 2)),
        ("TruncatedNormal(loc=2, scale=1, low=0, high=inf)", stats.truncnorm(-2, math.inf, 2)),
        ("TruncatedDistribution(Cauchy(0, 5), low=0)", stats.halfcauchy(0, 5)),
        ("gamma (3, rate=.5,)", stats.gamma(3, scale=2)),
        ("Exponential()", stats.expon()),
    ],
    ids=lambda each: each if isinstance(each, str) else "",
)
def test_priors_as_numpyro_names_them(spec, peer):
    assert float(parse_prior(spec).log_prob(1.5)) == pytest.approx(peer.logpdf(1.5), rel=1e-5)


@pytest.mark.slow
def test_a_truncated_prior_serves_the_family_that_has_its_parameter(run, tmp_path):
    (tmp_path / "times.txt").write_text("1, 2, 4+, 3")
    families = "--family", "exponential", "--family", "weibull"
    found = strict_json(
        run(
            "fit",
            tmp_path / "times.txt",
            *families,
            "--prior",
            "rate=TruncatedNormal(1,0.5,low=0.2)",
            "--json",
        )[1]
    )

    def moment(k):
        return integrate.quad(lambda r: r ** (3 + k) * math.exp(-10 * r - 2 * (r - 1) ** 2), 0.2, 9)[0]

    posteriors = {fit["family"]: fit.get("posterior") for fit in found["fits"]}
    assert posteriors["exponential"]["estimates"]["rate"]["mean"] == pytest.approx(
        moment(1) / moment(0), rel=1e-6
    )
    assert posteriors["weibull"] is None and "weibull (shape and scale)" in found["warnings"][0]


def test_the_order_of_a_priors_numbers_does_not_follow_the_hash_seed():
    prior = dist.TruncatedNormal(1.0, 2.0, low=3.0, high=4.0)
    leaves, shape = jax.tree.flatten(in_order([dist.Gamma(5.0, 6.0), prior]))
    assert leaves[:2] == [5, 6] and leaves[-4:] == [1, 2, 4, 3]
    assert jax.tree.unflatten(shape, leaves)[1].log_prob(3.5) == prior.log_prob(3.5)


def test_the_command_deletes_nothing_from_the_cache_of_jax(tmp_path):
    (entry := tmp_path / "jit_of_another_program-0123-cache").write_bytes(bytes(100))
    environment = {"JAX_COMPILATION_CACHE_DIR": str(tmp_path), "JAX_COMPILATION_CACHE_MAX_SIZE": "0"}
    command = [sys.executable, "-m", "jaxlife", "fit", FANS, "--family=weibull"]
    subprocess.run(command, env=environment, capture_output=True, check=True)
    assert entry.read_bytes() == bytes(100)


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
        (["fit", FANS, "--prior", "shape=TruncatedNormal(1,1,lo=0)"], "it takes loc, scale, low and high"),
        (["fit", FANS, "--prior", "shape=TruncatedNormal(1,1,5,2)"], "low must be below high"),
        (
            ["fit", FANS, "--family=lognormal", "--prior=shape=Gamma(2,1)", "--prior=scale=Gamma(2,1)"],
            "another family, such as weibull or loglogistic",
        ),
        (
            ["fit", FANS, "--family=weibull", "--prior=shape=Gamma(2,1)", "--prior=rate=Gamma(2,1)"],
            "weibull has shape and scale. Give priors for those, or choose --family gamma",
        ),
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
    loaded = modules_after(
        ["fit", str(FANS), "--family", "weibull", "--no-cache"],
        JAX_COMPILATION_CACHE_DIR=str(tmp_path),
        JAX_PERSISTENT_CACHE_MIN_COMPILE_TIME_SECS="0",
    )
    assert "jax" in loaded and not {"pandas", "numpyro", "matplotlib", "scipy.stats"} & loaded
    assert not any(tmp_path.iterdir())  # nothing was compiled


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


def test_one_sided_bounds_and_a_forecast(run, tmp_path):
    options = "--family=weibull", "--side=upper", "--level=0.9", "--forecast=1000", "--quantile=0.1"
    found = strict_json(run("fit", FANS, *options, "--json", "--report", page := tmp_path / "r.html")[1])
    fit = jl.fit(jl.families.weibull, data := jl.read_data(FANS))
    bound = found["fits"][0]["estimates"]["Q(0.1)"]
    assert (bound["low"], bound["high"]) == pytest.approx(
        fit.interval(jl.Quantile(0.1), level=0.9, side="upper")
    )
    working = data[data.upper == float("inf")]
    expected = fit.forecast(working.lower, 1000, count=working.count, level=0.9, side="upper").iloc[0]
    assert found["forecast"] == [{"survivors": 58, **expected}]
    assert (
        f"at most {expected['high']:.0f}" in page.read_text()
        and "90% upper bound" in run("fit", FANS, *options)[1]
    )


@pytest.mark.parametrize(
    ("life", "text"),
    [
        (Life(0.958, 0.865695, 1, "lower"), "at least 0.86"),
        (Life(0.958, 0.87, 1, "lower"), "at least 0.87"),
        (Life(70427, 36894, float("inf"), "lower"), "at least 36,000"),
        (Life(-2.49, -float("inf"), -1.96, "upper"), "at most \N{MINUS SIGN}1.9"),
        (Life(0.042, 0, 0.1311, "upper"), "at most 0.14"),
    ],
)
def test_a_one_sided_bound_is_rounded_outwards(life, text):
    assert life.texts[1] == text


def test_an_option_that_replaces_an_earlier_value_warns(capsys):
    options = command_parser().parse_args(["fit", "a.csv", "--by", "oven", "--by", "volts", "--level", "0.9"])
    assert options.by == "volts"
    assert capsys.readouterr().err == "Warning: --by takes one value, so only the last, volts, is used.\n"
