"""Causes, totals, doubtful counts and readout sheets. All the numbers are made up, and worked out by hand."""

import io

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import jaxlife as jl
from jaxlife.cli import main

pytestmark = pytest.mark.quick
INF = np.inf


def read(text, **options):
    return jl.read_data(io.StringIO(text), **options)


def rows_of(data):
    return sorted(zip(data.lower.tolist(), data.upper.tolist(), data.count.tolist(), strict=True))


SURVIVORS = (
    "censor",
    "no event",
    "OK",
    "still running",
    "lost to follow-up",
    "No_Failure",
    "Withdrawn",
    "run-out",
)


@pytest.mark.parametrize("mark", SURVIVORS)
def test_words_for_a_survivor_are_no_cause(mark):
    data = read(f"hours,mode\n5,wear\n7,{mark}\n9,crack\n", cause="mode")
    assert data.cause.tolist() == ["wear", "", "crack"] and data.upper.tolist() == [5, INF, 9]
    assert any(repr(mark) in note for note in data.notes)
    assert read(f"hours,status\n5,failed\n7,{mark}\n").upper.tolist() == [5, INF]


def test_such_a_word_is_a_cause_if_the_user_or_the_event_column_says_so():
    text = "days,reason\n5,toxicity\n7,withdrawn\n9,\n"
    causes = ["toxicity", "withdrawn", ""]
    assert read(text, cause="reason", failed=causes[:2]).cause.tolist() == causes
    assert (
        read("days,event,reason\n5,1,toxicity\n7,1,withdrawn\n9,0,OK", cause="reason").cause.tolist()
        == causes
    )


@pytest.mark.parametrize("last", ["9,removed\n8,removed", "9,in Betrieb\n9,in Betrieb"])
def test_a_doubtful_cause_is_named_if_no_unit_survives(last):
    text = f"hours,mode\n5,wear\n7,crack\n{last}"
    with pytest.warns(jl.InferenceWarning, match="may mark the survivors"):
        read(text, cause="mode")
    assert read(text, cause="mode", failed=["wear", "crack"]).kinds["right"] == 2
    assert read(text, cause="mode", event="none").kinds["exact"] == 4


def test_numbered_causes_beside_binary_covariates():
    text = "time,status,sex,ascites\n5,0,1,0\n7,1,0,1\n9,2,1,1\n"
    assert read(text, cause="status").cause.tolist() == ["", "1", "2"]
    with pytest.raises(jl.DataError, match="option cause"):
        read(text)


MODES = "mode,hours,count\nwear,100.25,2\ncrack,250,1\n,400,13\n"


@pytest.mark.parametrize(
    "foot",
    [
        "Total,750.25,16",
        "TOTAL:,5650.5,16",
        "Grand total,,16",
        "Total,750.25,16\nTotal,1500.5,32",
        "Sum,750.3,16\nMean,250.08,\nMax,400,",
        "Average,250.1,",
    ],
)
def test_totals_are_skipped_with_a_note(foot):
    data = read(MODES + foot, cause="mode")
    assert rows_of(data) == [(100.25, 100.25, 2), (250, 250, 1), (400, INF, 13)]
    assert any(note.startswith("Skipped line 5") for note in data.notes)


def test_subtotals_are_skipped():
    text = "lot,hours\nA,5\nA,7\nA Total,12\nB,2\nB,4\nB Total,6\nGrand Total,18"
    assert read(text, covariates="lot").lower.tolist() == [5, 7, 2, 4]


def test_a_level_called_total_is_data():
    text = "hours,event,kind\n5,1,Partial\n7,1,Partial\n13,1,Total\n3,0,Partial\n4,1,Total"
    assert read(text, covariates="kind").n == 5


@pytest.mark.parametrize(
    ("text", "units", "doubt"),
    [
        (MODES + "Total,77,3", 19, "do not summarise"),
        (MODES + "Total,77,16", 16, "only some"),
        (MODES + "Total,750.25,16\nTotal,3,1", 33, "another with its label"),
        ("mode,hours,count\nwear,10,2\ncrack,25,1\nOK,40,13\n,75,16", 32, "holds the sums"),
    ],
)
def test_an_unclear_total_gets_a_warning(text, units, doubt):
    with pytest.warns(jl.InferenceWarning, match=doubt):
        assert read(text, cause="mode").n == units


@pytest.mark.parametrize(
    "text",
    [
        "id,rx,number,time,event\n11,1,3,5,1\n14,2,1,7,0\n15,2,5,9,1",
        "time,event,number\n5,1,3\n5,1,1\n9,0,5",
        "patient,time,event,count\nA,5,1,3\nB,7,1,1\nC,9,0,5",
        "time,event,weights\n5,1,2\n7,1,2\n9,0,5",
    ],
)
def test_a_count_that_may_be_a_covariate_or_a_weight(text):
    with pytest.warns(jl.InferenceWarning, match="count='none'"):
        read(text)
    name = next(word for word in ("number", "count", "weights") if word in text)
    assert (read(text, count="none").n, read(text, count=name).n) == (3, 9)


def test_fractional_weights_get_the_question():
    with pytest.raises(jl.DataError, match="'weights' may not be the count"):
        read("time,event,weights\n5,1,1\n7,1,2.5")


@pytest.mark.parametrize("mark", [".", "NULL", "?", "#N/A", "\\N", "n.a."])
def test_marks_of_a_missing_covariate(mark):
    data = read(f"hours,lot,volts\n5,A,1\n7,{mark},{mark}\n9,B,3", covariates=["lot", "volts"])
    assert data.covariates.isna().to_numpy().tolist() == [[False] * 2, [True] * 2, [False] * 2]


READ_OUT = [(0, 168, 1), (168, 500, 2), (500, 1000, 4), (500, INF, 7), (1000, INF, 63)]


@pytest.mark.parametrize(
    ("text", "options"),
    [
        ("Hours,Failed,On test\n168,1,77\n500,2,76\n1000,4,67", {}),
        ("Readout (h);No. of failures;Sample size\n0;0;77\n168;1;77\n500;2;76\n1000;4;67\nTotal;7;", {}),
        ("Hours,Failures,Remaining\n168,1,76\n500,2,74\n1000,4,63", {}),
        ("Hours,Cumulative failures,Units on test\n168,1,77\n500,3,76\n1000,7,67", {}),
        ("Hours,Failed,Removed,On test\n168,1,,77\n500,2,7,76\n1000,4,,67", {}),
        ("Hours,Failed,Withdrawn\n168,1,0\n500,2,7\n1000,4,63", {"layout": "readout"}),
        ("t,deaths,at risk\n168,1,77\n500,2,76\n1000,4,67", {"layout": "readout"}),
        (
            "a,b,c\n168,1,77\n500,2,76\n1000,4,67",
            {"layout": "readout", "time": "a", "event": "b", "count": "c"},
        ),
    ],
)
def test_readout_sheets(text, options):
    assert rows_of(read(text, **options)) == READ_OUT


def test_a_readout_of_zeros_and_ones_is_no_list_of_units():
    assert rows_of(read("Hours,Failed,On test\n10,1,20\n20,0,19\n30,1,19")) == [
        (0, 10, 1),
        (20, 30, 1),
        (30, INF, 18),
    ]


def test_a_readout_with_a_leg_for_each_temperature():
    text = "Temp,Hours,Failed,On test\n85,10,0,9\n125,10,2,8\n85,20,1,9\n125,20,3,6"
    data = read(text, covariates="Temp")
    assert rows_of(data) == [(0, 10, 2), (10, 20, 1), (10, 20, 3), (20, INF, 3), (20, INF, 8)]
    assert data.count @ (data.covariates["Temp"] == 125) == 8


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("Hours,Failed,On test\n10,2,50\n20,3,50\n30,5,50", "Line 3.*do not leave 'On test'"),
        ("Hours,Failed,On test\n10,2,50\n20,3,48\n10,5,30", "Line 4.*no later"),
        ("Hours,Failed,On test\n10,2,50\n20,3,", "Line 3.*'On test' is missing"),
    ],
)
def test_readouts_that_do_not_add_up(text, cause):
    with pytest.raises(jl.DataError, match=cause):
        read(text)


@settings(max_examples=40, deadline=None, derandomize=True)
@given(st.lists(st.tuples(st.integers(0, 9), st.integers(0, 9)), min_size=2, max_size=6), st.integers(1, 50))
def test_any_readout_keeps_its_units(steps, spare):
    failed, leaving = np.array(steps).T
    leaving[-1] += spare
    on_test = np.cumsum((failed + leaving)[::-1])[::-1]
    lines = [
        f"{10 * (i + 1)},{f},{w},{n}"
        for i, (f, w, n) in enumerate(zip(failed, leaving, on_test, strict=True))
    ]
    data = read("\n".join(["hours,failed,removed,on test", *lines]))
    expected = [(10 * i, 10 * i + 10, f) for i, f in enumerate(failed) if f]
    assert rows_of(data) == sorted(expected + [(10 * i + 10, INF, w) for i, w in enumerate(leaving) if w])


def test_the_command_counts_failures_found_at_inspections(tmp_path, capsys):
    (file := tmp_path / "readout.csv").write_text("Hours,Failed,On test\n168,1,77\n500,2,76\n1000,4,67")
    assert main(["fit", str(file), "--family", "weibull"]) == 0
    assert (
        "77 units: 7 failures (1 left-censored, 6 interval-censored), 70 censored" in capsys.readouterr().out
    )
