import io

import numpy as np
import openpyxl
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from support import CASES, DATA, case_data, columns

import jaxlife as jl
from jaxlife.reader.cells import sheet

pytestmark = pytest.mark.quick
INF = np.inf
CENSORED = [[950, 1200.5, 3000], [950, INF, 3000], [1, 1, 1], [0, 0, 0]]


def read(text, **options):
    return columns(jl.read_data(io.BytesIO(text if isinstance(text, bytes) else text.encode()), **options))


@pytest.mark.parametrize(
    "text",
    [
        "time,event\n950,1\n1200.5,0\n3000,1\n",
        "TIME , Status \r\n 950 , F\r\n1200.5 , S \r\n\r\n3000,f\r\n,\r\n",
        "Hours\tFailed\n950\tyes\n1200.5\tNo\n3000\tYES",
        "time,censored\n950,0\n1200.5,1\n3000,0",
        "time,Is Censored?\n950,FALSE\n1200.5,TRUE\n3000,FALSE",
        "time,censored\n950,F\n1200.5,T\n3000,F",
        "time,event\n950,T\n1200.5,F\n3000,T",
        "time,status\n950,1.0\n1200.5,0.0\n3000,1.0",
        "Unit ID,Time to failure "
        '(h),State,Notes\n7,950,failed,\n8,1200.5,suspended,"ok, so far"\n9,3000,failed,"two\nlines"',
        ",time,event\n0,950,1\n1,1200.5,0\n2,3000,1",
        "Zeit;Status\n950;1\n1.200,5;0\n3.000;1",
        "sep=;\ntime;event\n950;1\n1200,5;0\n3000;1",
        'time,event\n950,1\n"1,200.5",0\n"3,000",1',
        "time;event\n950;1\n1\u00a0200,5;0\n3\u202f000;1",
        "time;event\n950;1\n1'200.5;0\n3'000;1",
        "Pump trial, site 4; 2024\nYear,2024\n\ntime,event\n(h),-\n950,1\n1200.5,0\n3000,1",
        "Life test 7 results\ntime  status\n950   1\n1200.5  0\n3000   1",
        "# exported 2024\ntime,event\n950,1\n# second batch\n1200.5,0\n3000,1",
        "950,1\n1200.5,0\n3000,1",
        "950 F\n1200.5 S\n3000 F",
        "time\n950\n1200.5+\n3000",
        "hours\n950\n1200,5 +\n3000",
        "time\n950\n>1,200.5\n3,000",
        "950, 1200.5+, 3000.",
        "Failure times of 3 pumps:\n950 1200.5+ 3000",
        "c(950, 1200.5+, 3000)",
        "950; 1200,5+; 3000",
        "950, 1,200.5+, and 3,000",
        "lower,upper\n950,950\n1200.5,\n3000,3000",
        "Left,Right\n950,950\n1200.5,NA\n3000,3000",
        "950,950\n1200.5,Inf\n3000,3000",
    ],
)
def test_the_same_data_however_they_are_written(text):
    assert read(text) == CENSORED


@pytest.mark.parametrize(
    "encoding",
    ["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32", "cp1252", "mac_roman", "cp850"],
)
def test_encodings(encoding):
    assert read("Prüfstand Nº 2\nDurée (µs);Status\n950;F\n1200,5;S\n3000;F\n".encode(encoding)) == CENSORED


@pytest.mark.parametrize("file", sorted({case["file"] for case in CASES}))
def test_the_four_columns(file):
    assert columns(jl.read_data(DATA / "cases" / file)) == columns(case_data(file))
    assert columns(jl.read_data(pd.read_csv(DATA / "cases" / file, dtype=str).map(float))) == columns(
        case_data(file)
    )


def test_open_starts_entries_and_pasted_lists():
    assert read("from,to,n\n,5,2\n5,9,3\n9,\u221e,4") == [[0, 5, 9], [5, 9, INF], [2, 3, 4], [0, 0, 0]]
    assert read("start,stop,event\n1,5,1\n0,9,0") == [[5, 9], [5, INF], [1, 1], [1, 0]]
    assert read("time\n<5\n7")[:2] == [[0, 7], [5, 7]]
    assert read("0.55, 0.93, 1.25,\n1.36, 1.49, 1.52,\n1.58")[0] == [0.55, 0.93, 1.25, 1.36, 1.49, 1.52, 1.58]
    assert read("Data\n12 15 22 24 24\n32 32 33 34 38\n")[0] == [12, 15, 22, 24, 24, 32, 32, 33, 34, 38]


@pytest.mark.parametrize(
    ("text", "cause", "options"),
    [
        ("time,status\n950,2\n1200.5,1\n3000,2", "Line 2.*'2'.*ambiguous", {"failed": 2}),
        ("time,cens\n950,1\n1200.5,0\n3000,1", "Line 2.*ambiguous", {"event": "cens"}),
        ("time,kaputt\n950,1\n1200.5,0\n3000,1", "'kaputt' may say", {"event": "KAPUTT"}),
        ("age,hours,event\n1,950,1\n5,1200.5,0\n9,3000,1", "'age' and 'hours'", {"time": "hours"}),
        ("a,b,event\n7,950,1\n5,1200.5,0\n9,3000,1", "Which column", {"time": 2}),
        ("1,950,0\n2,1200.5,1\n3,3000,0", "Line 1.*no header", {"time": 2, "censored": 3}),
    ],
)
def test_ambiguity_is_a_question_that_an_option_answers(text, cause, options):
    with pytest.raises(jl.DataError, match=cause):
        read(text)
    assert read(text, **options) == CENSORED


@pytest.mark.parametrize(
    "text",
    [
        "Number,Hours\n1,10\n2,20\n3,35",
        "Entry,Time\n1,10\n2,20\n3,35",
        "time,weight,status\n10,70,1\n20,82,0\n30,65,1",
        "N,Stress\n1000,50\n3000,40",
        "time,type\n10,F\n20,RC\n30,F",
        "time,Failure mode\n10,Mode1\n20,Censored\n30,Mode2",
        "time,status,cens\n10,1,1\n20,1,0",
        "Hours,Number failed,Suspensions\n10,1,4\n20,3,0",
        "time,failures\n10,3\n20,5\n30,2",
        "time,removed\n1.2,2\n2.5,0\n4,3",
        "time,Status (1=censored)\n10,1\n20,0",
        "time,event-free\n10,1\n20,0",
        "survived_for,age,status,stay\n1,50,1,7\n0,61,0,9",
        "12.5h\n20\n30",
        "~10\n20\n30",
    ],
)
def test_a_reading_that_could_be_wrong_is_refused(text):
    with pytest.raises(jl.DataError):
        read(text)


def test_identifiers_are_not_counts_and_options_are_obeyed():
    assert read("Specimen number,Cycles\n1,10\n2,20\n3,35")[::2] == [[10, 20, 35], [1, 1, 1]]
    assert read("Number,Hours\n1,10\n2,20\n3,35", count="none")[2] == [1, 1, 1]
    assert read("time,failures\n10,3\n20,5", count="failures")[2] == [3, 5]
    assert read("10,1\n20,0\n30,1", event="none")[1] == [10, 20, 30]
    assert read("time\n120,150,180")[0] == [120, 150, 180]
    assert jl.read_data(pd.DataFrame({"time": [1.5, "2,5"]}), decimal=",").lower.tolist() == [1.5, 2.5]
    with pytest.raises(jl.DataError, match="may say which units failed"):
        read("10,1\n20,0\n30,1", time=1)


def test_an_ambiguous_separator_is_not_guessed():
    for text in ("time;event\n950;1\n1.200;0", "time\n950\n1.200", "time\n1,200\n3,400"):
        with pytest.raises(jl.DataError, match=r"Line [23].*ambiguous"):
            read(text)
    assert read("time\n1,200\n3,400", decimal=",")[0] == [1.2, 3.4]
    assert read("time\n1,200\n3,400", decimal=".")[0] == [1200, 3400]
    with pytest.raises(jl.DataError, match=r"Line 1.*decimal"):
        read("1,5\n2,25")
    assert read("1,5\n2,25", decimal=",")[0] == [1.5, 2.25]


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("", "empty"),
        ("time,event\n", "empty"),
        ("time\n5\n\n-3\n", "Line 4.*negative"),
        ("time\n5\nNA\n", "Line 3.*missing"),
        ('time\n5\n""\n7\n', "Line 3.*missing"),
        ("time\ninf\n5\n", "Line 2.*infinite"),
        ("time\nabc\n5\n", "Line 2.*'abc'"),
        ("1O5\n7\n9\n", "Line 1.*'1O5'"),
        ("time,event\n5,1\n7\n", "Line 3.*missing"),
        ("time,event\n5,1\n7,5,0\n", "Line 3.*3 values for 2"),
        ("time,event\n5,1\nTotal,1\n", "Line 3.*'Total'"),
        ("time,event\n5+,1\n", "Line 2.*contradicts"),
        ("time;event\n5,5;1\n7.25;0\n", "Line 3.*decimal mark"),
        ("lower,upper\n1,2\n5,4\n", "Line 3.*greater than upper"),
        ("time,count\n1,2\n5,\n", "Line 3.*count"),
        ('time,event,note\n5,1,"open\n7,0,x\n9,1,y\n', "Line 2.*quotation mark"),
        (b"\x89PNG\r\n\x1a\n\x00\x00\x00\rIHDR", "not a text"),
        (b"PK\x03\x04 torn", "not a readable xlsx"),
        (b"\xd0\xcf\x11\xe0", "old or password"),
    ],
)
def test_no_row_is_dropped_unseen(text, cause):
    with pytest.raises(jl.DataError, match=cause):
        read(text)


def test_workbooks(tmp_path):
    book, path = openpyxl.Workbook(), tmp_path / "life.xlsx"
    book.active.append(["About this file"])
    page = book.create_sheet("pumps")
    for row in (
        ["Pump trial"],
        [],
        [None, "Hours", "Failed"],
        [None, 950, True],
        [None, 1200.5, False],
        [None, "3000", True],
    ):
        page.append(row)
    book.save(path)
    assert columns(jl.read_data(path)) == CENSORED
    book.create_sheet("fans").append([1.234])
    book.save(path)
    with pytest.raises(jl.DataError, match="pumps and fans"):
        jl.read_data(path)
    assert jl.read_data(path, sheet="fans").lower.tolist() == [1.234]


def test_a_missing_value_in_a_frame_names_its_row():
    with pytest.raises(jl.DataError, match=r"Row 2.*missing"):
        jl.read_data(pd.DataFrame({"time": [1.0, np.nan]}))


def test_the_size_limit(tmp_path):
    path = tmp_path / "large.csv"
    path.write_bytes(b"time\n" + b"1\n" * (sheet.MAX_ROWS + 1))
    with pytest.raises(jl.DataError, match="10,000,000 rows"):
        jl.read_data(path)


@settings(max_examples=200)
@given(
    st.lists(st.tuples(st.floats(1e-6, 1e9), st.booleans()), min_size=1, max_size=8),
    st.sampled_from([(",", "."), (";", ","), ("\t", ","), ("\t", "."), (" ", ".")]),
)
def test_what_pandas_writes_is_read_exactly_or_queried(rows, style):
    frame = pd.DataFrame(rows, columns=["time", "event"])
    text = frame.to_csv(sep=style[0], decimal=style[1], index=False)
    try:
        found = read(text)
    except jl.DataError as error:
        assert "thousands separator" in str(error)
        found = read(text, decimal=style[1])
    assert found == columns(jl.Data.right_censored(frame["time"], frame["event"]))


@settings(max_examples=500)
@given(st.text('01259.,;+-"# \t\nFStimeNA', max_size=30))
def test_any_text_gives_data_or_a_data_error(text):
    try:
        assert len(read(text)[0]) <= sum(character.isdigit() for character in text) + text.count("\n")
    except jl.DataError as error:
        assert str(error)


@pytest.mark.parametrize(
    ("text", "options", "entry"),
    [
        ('"","x"\n"1",5\n"2",8\n"3",9\n', {}, 0),
        (",x,\n1,5,\n2,8,\n3,9,\n", {"time": "x"}, 0),
        ('"time" "status"\n"1" 5 1\n"2" 8 1\n"3" 9 1\n', {}, 0),
        ('"","time","status","age"\n"1",5,1,60\n"2",8,1,71\n"3",9,1,55\n', {}, 0),
        ("start,stop,event,age\n2,5,1,60\n2,8,1,71\n2,9,1,55\n", {}, 2),
        ("start,stop,event,age\n2,5,1,60\n2,8,1,71\n2,9,1,55\n", {"time": "stop"}, 2),
        ("start,stop,event\n2,5,1\n2,8,1\n2,9,1\n", {"time": "stop", "entry": "none"}, 0),
        ("tstart,tstop,status\n2,5,1\n2,8,1\n2,9,1\n", {}, 2),
    ],
)
def test_files_as_r_writes_them(text, options, entry):
    data = jl.read_data(io.StringIO(text), **options)
    assert columns(data) == [[5, 8, 9], [5, 8, 9], [1, 1, 1], [entry] * 3]


def test_a_named_time_is_not_paired_with_the_deaths_unasked():
    with pytest.raises(jl.DataError, match="'recur' may say which units failed"):
        jl.read_data(io.StringIO("rtime,recur,dtime,death\n5,1,7,0\n8,0,8,1\n"), time="rtime")
