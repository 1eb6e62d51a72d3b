"""Covariates, samples and causes from a file, in Python and on the command line."""

import io
import json

import numpy as np
import openpyxl
import pandas as pd
import pytest
from support import ROOT

import jaxlife as jl
from jaxlife.cli import main

MOTORS = ROOT / "examples" / "motor_insulation.csv"
MODES = "Hours,Mode\n10,wear\n20,\n30,<b>seal</b>\n40,wear\n50,unknown\n60,Suspended\n"


def read(text, **options):
    return jl.read_data(io.StringIO(text), **options)


@pytest.fixture
def run(capsys, tmp_path):
    def run(source, *arguments):
        if isinstance(source, str):
            (path := tmp_path / "data.csv").write_text(source)
        status = main(
            ["fit", str(path if isinstance(source, str) else source), *map(str, arguments), "--no-cache"]
        )
        out, err = capsys.readouterr()
        return (json.loads(out) if "--json" in arguments else out) if status == 0 else err

    return run


def test_covariates_are_numbers_or_factors_and_take_no_other_role():
    text = "Trial 4\n\nHours;Status;Age;Weight;Coating\n12,5;F;30;1,5;none\n20;S;;2;zinc\n8;F;41;3;zinc\n"
    data = read(text, covariates=["age", 4, "Coating"])
    assert data.lower.tolist() == [12.5, 20, 8] and data.n == 3
    expected = {"Age": [30, np.nan, 41], "Weight": [1.5, 2, 3], "Coating": ["none", "zinc", "zinc"]}
    pd.testing.assert_frame_equal(data.covariates, pd.DataFrame(expected))


def test_covariates_of_a_workbook_and_of_a_frame(tmp_path):
    book = openpyxl.Workbook()
    for row in (["time", "volts", "lot"], [5, 0.1, "A"], [7, 2, "B"]):
        book.active.append(row)
    book.save(tmp_path / "test.xlsx")
    found = jl.read_data(tmp_path / "test.xlsx", covariates=["volts", "lot"]).covariates
    assert found.to_dict("list") == {"volts": [0.1, 2], "lot": ["A", "B"]}
    frame = pd.DataFrame({"time": [5, 7], "lot": pd.Categorical([1, 2], [2, 1])}, index=[9, 3])
    assert jl.read_data(frame, covariates="lot").covariates["lot"].cat.categories.tolist() == [2, 1]


def test_a_slip_in_a_covariate_is_not_a_level():
    with pytest.raises(jl.DataError, match="Line 8: the covariate 'volts' is '2O'"):
        read("time,volts\n" + "1,20\n" * 6 + "2,2O\n", covariates="volts")
    with pytest.warns(jl.InferenceWarning, match="read as a factor"):
        read("time,volts\n1,20\n2,2O\n", covariates="volts")
    with pytest.warns(jl.InferenceWarning, match="'Zinc' and 'zinc' differ only in their letter case"):
        read("time,coat\n1,Zinc\n2,zinc\n", covariates="coat")


@pytest.mark.parametrize(
    ("text", "options", "expected"),
    [
        (MODES, {"cause": "Mode"}, ["wear", "", "<b>seal</b>", "wear", "?", ""]),
        ("time,status\n1,1\n2,0\n3,2.0\n", {"cause": "status"}, ["1", "", "2"]),
        ("time,status,mode\n1,F,C\n2,S,S\n3,F,?\n4,S,-\n", {"cause": "mode"}, ["C", "", "?", ""]),
        ("time,mode\n1,A\n2,C\n", {"cause": "mode", "failed": ["A"]}, ["A", ""]),
        ("time,mode\n1,A\n2,C\n", {"cause": "mode", "event": "none"}, ["A", "C"]),
        ("from,to,mode\n1,2,A\n2,,\n", {"cause": "mode"}, ["A", ""]),
    ],
)
def test_causes(text, options, expected):
    data = read(text, **options)
    assert data.cause.tolist() == expected and (data.upper == np.inf).tolist() == [
        not cause for cause in expected
    ]


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("time,mode\n1,A\n2,C\n", "is 'C' a cause or a survivor"),
        ("time,status,mode\n1,F,A\n2,F,\n", "Line 3: the failure has no cause"),
        ("time,status,mode\n1,F,A\n2,S,B\n", "Line 3: the unit has not failed"),
    ],
)
def test_doubtful_causes(text, message):
    with pytest.raises(jl.DataError, match=message):
        read(text, cause="mode")


def test_a_regression_and_its_report(run, tmp_path):
    formula, report = "arrhenius(Oven (C))", tmp_path / "report.html"
    options = "--family", "lognormal", "--at", "Oven (C)=130", "--at", "Oven (C)=150", "--json"
    found = run(MOTORS, "--formula", formula, *options, "--report", report)
    estimates = found["fits"][0]["estimates"]
    assert estimates["Q(0.5) at Oven (C)=130"]["estimate"] == pytest.approx(
        47135.13408
    )  # as survreg predicts
    assert estimates[f"mu:{formula}"]["p"] < 1e-20 and "Q(0.1) at Oven (C)=150" in estimates
    assert found["data"]["groups"][0] == {"condition": "Oven (C)=150", "units": 10, "failed": 0}
    assert all(
        caption in report.read_text()
        for caption in ("Life against Oven (C)", "Cox-Snell", "Weibull probability paper")
    )
    assert "Oven (C) = 130 is outside the tested range of 150 to 220" in report.read_text()
    assert "= 150 is outside" not in report.read_text()
    for other in (["--formula", f"mu={formula}"], ["--aft", "arrhenius(`Oven (C)`)"]):
        assert run(MOTORS, *other, *options)["fits"][0]["loglik"] == pytest.approx(-148.5373062)


@pytest.mark.slow
def test_causes_and_their_report(run, tmp_path):
    options = (
        "--cause",
        "Mode",
        "--family",
        "exponential",
        "--survival",
        30,
        "--report",
        tmp_path / "report.html",
    )
    (fit,) = run(MODES, *options, "--json")["fits"]
    assert fit["params"]["wear:rate"] == pytest.approx(4 / 210 * 2 / 3)
    assert fit["estimates"]["I(30) of wear"]["estimate"] == pytest.approx(-2 / 3 * np.expm1(-30 * 4 / 210))
    page = (tmp_path / "report.html").read_text()
    assert "each cause has ended" in page and "&lt;b&gt;seal" in page and "<b>seal" not in page


@pytest.mark.slow
def test_samples_and_their_report(run, tmp_path):
    options = "--by", "Lot", "--family", "exponential", "--mean", "--prior", "rate=Gamma(2,1)", "--json"
    (fit,) = run("time,Lot\n1,10\n3,10\n8,9\n", *options, "--report", tmp_path / "report.html")["fits"]
    assert (
        fit["params"] == pytest.approx({"9:rate": 1 / 8, "10:rate": 1 / 2})
        and "mean of 9" in fit["estimates"]
    )
    assert fit["posterior"]["estimates"]["10:rate"]["mean"] == pytest.approx(4 / 5, rel=1e-4)
    assert "each sample" in (tmp_path / "report.html").read_text()


@pytest.mark.slow
def test_labels_that_look_like_numbers_and_wrapped_headers(run):
    text = 'time,"Lot\n(no)"\n' + "1,1.1\n2,1.10\n3,10\n4,2\n5,2.0\n6,2A\n"
    levels = ["1.1", "1.10", "2", "10", "2A"]
    assert read(text, factors="Lot (no)").covariates["Lot (no)"].cat.categories.tolist() == levels
    by_sample = run(text, "--by", "Lot (no)", "--family", "exponential", "--json")
    assert [group["sample"] for group in by_sample["data"]["groups"]] == levels
    by_factor = run(
        text,
        "--formula",
        "C(Lot (no))",
        "--at",
        "Lot (no)=1.10",
        "--mean",
        "--family",
        "exponential",
        "--json",
    )
    assert by_factor["fits"][0]["estimates"]["mean at Lot (no)=1.10"]["estimate"] == pytest.approx(2)


def test_a_header_or_a_cell_is_never_run(run, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    code = "open('ran'+'.txt'.upper() if 1 else 0).write(1)"
    text = f"time,{code},lot\n" + "".join(f"{t},{t % 3},{code if t % 2 else 'b'}\n" for t in range(1, 9))
    (fit,) = run(text, "--aft", f"{code} + lot", "--family", "exponential", "--json")["fits"]
    assert list(fit["params"]) == ["rate", f"aft:{code}", f"aft:lot[T.{code}]"]


@pytest.mark.parametrize(
    ("options", "message"),
    [
        (["--aft", "volt"], "Unknown column 'volt'"),
        (["--formula", "1"], "name none of the columns"),
        (["--aft", "gap"], "Line 3: the covariate 'gap' is missing"),
        (["--aft", "volts", "--mean"], "Add --at 'volts=...'"),
        (["--aft", "volts", "--at", "volt=3"], "Unknown covariate 'volt'"),
        (["--aft", "volts", "--at", "volts=high"], "volts must be a number"),
        (["--aft", "lot", "--at", "lot=z"], "Unknown level of lot 'z'"),
        (["--formula", "kappa=volts"], "None of the default families has kappa"),
        (["--at", "volts=3"], "--at needs a regression"),
        (["--by", "lot", "--aft", "volts"], "only one of"),
        (["--by", "gap"], "Line 3: 'gap' is missing"),
        (["--shared", "shape"], "--shared needs"),
    ],
)
def test_bad_options(run, options, message):
    assert message in run("time,volts,gap,lot\n5,10,1.5,a\n7,20,,b\n9,30,3,b\n", *options)
