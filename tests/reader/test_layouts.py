"""Files in other programs' layouts. All the numbers are made up, and the rows that they mean are worked out by hand."""

import datetime as dt
import gc
import io
import json
import pickle
import re
import tracemalloc
import warnings
import zipfile

import numpy as np
import openpyxl
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import jaxlife as jl
from jaxlife.cli import main

pytestmark = pytest.mark.quick
INF = np.inf


def rows_of(data):
    """Without the counts of 1, entries of 0 and horizons of inf at a row's end."""
    rows = np.stack([data.lower, data.upper, data.count, data.entry, data.horizon], 1).round(8).tolist()
    for row in rows:
        for usual in (INF, 0, 1):
            if row[-1] != usual:
                break
            row.pop()
    return [tuple(row) for row in rows]


def read(text, **options):
    return rows_of(jl.read_data(io.BytesIO(text if isinstance(text, bytes) else text.encode()), **options))


def workbook(rows, merge=(), formats=None, **cells):
    book = openpyxl.Workbook()
    for row in rows:
        book.active.append(row)
    for address, value in cells.items():
        book.active[address] = value
    for address, shown in (formats or {}).items():
        book.active[address].number_format = shown
    for cells_range in merge:
        book.active.merge_cells(cells_range)
    book.save(content := io.BytesIO())
    return content.getvalue()


def with_sheet_xml(content, change):
    with zipfile.ZipFile(io.BytesIO(content)) as old, zipfile.ZipFile(changed := io.BytesIO(), "w") as new:
        for name in old.namelist():
            new.writestr(name, change(old.read(name).decode()) if "worksheets/" in name else old.read(name))
    return changed.getvalue()


LIVES = [(40, 40), (366, INF), (17, 17)]
CHART = [(0, 1, 2), (1, 2, 5), (2, 3, 7), (3, INF, 386), (1, 2, 6), (2, INF, 494), (0, 1, 4), (1, INF, 296)]
NEVADA = {"layout": "nevada"}
LAYOUTS = {
    "weibull++ intervals": (
        "Number in State,Last Inspected (hr),State F or S,State End Time (hr),Subset ID\n"
        "2,0,F,50,A\n3,50,F,90,A\n1,70,F,70,A\n4,90,S,90,A\n6,90,S,120,A\n5,,S,130,A",
        {},
        [(0, 50, 2), (50, 90, 3), (70, 70), (90, INF, 4), (120, INF, 6), (130, INF, 5)],
    ),
    "weibull++ times": (
        "Number in State,State F or S,State End Time (hr)\n1,F,13\n7,S,40",
        {},
        [(13, 13), (40, INF, 7)],
    ),
    "weibull++ conditions": (
        "Last Inspected,Condition F or S,Time to F or S\n10,F,13\n40,S,40",
        {},
        [(10, 13), (40, INF)],
    ),
    "minitab": ("Start,End,Frequency\n*,50,3\n50,90,7\n90,*,2", {}, [(0, 50, 3), (50, 90, 7), (90, INF, 2)]),
    "minitab with codes": ("Start,End,Status\n*,50,F\n50,90,F\n90,*,S", {}, [(0, 50), (50, 90), (90, INF)]),
    "start and end with a survivor's equal ends": (
        "Start,End,Status,Count\n0,100,F,2\n100,200,F,3\n200,200,S,4",
        {},
        [(0, 100, 2), (100, 200, 3), (200, INF, 4)],
    ),
    "min and max": ("Min,Max,Freq\n0,100,2\n200,,5", {}, [(0, 100, 2), (200, INF, 5)]),
    "interval start and end": ("Interval Start,Interval End\n50,100\n100,200", {}, [(50, 100), (100, 200)]),
    "a mark of left censoring": (
        "Time,Status,Left Censored\n10,F,1\n20,F,0\n30,S,0",
        {},
        [(0, 10), (20, 20), (30, INF)],
    ),
    "cdisc with ages": ("AGE,AVAL,CNSR\n55,40,0\n61,366,1\n48,17,0", {}, LIVES),
    "an unknown unit in one column": ("Time\n40 kWh\n17 kWh", {}, [(40, 40), (17, 17)]),
    "a header with a digit": ("Lot 2,Hours\n5,10\n9,25", {}, [(10, 10), (25, 25)]),
    "round inspections in the range of dates": (
        "Start,End\n40000,45000\n45000,50000",
        {},
        [(40000, 45000), (45000, 50000)],
    ),
    "sides of one time": (
        "hours,event,count\n4,Right,9\n10,Left,4\n12,Failure,1",
        {},
        [(4, INF, 9), (0, 10, 4), (12, 12)],
    ),
    "sides of two times": (
        "lower,upper,event\n25,25,Left\n25,50,Interval\n60,60,Exact\n99,99,Right",
        {},
        [(0, 25), (25, 50), (60, 60), (99, INF)],
    ),
    "sides with blanks": (
        "Start,End,Kind of record\n25,,left-censored\n25,50,interval censored\n60,,exact\n99,,right-censored",
        {},
        [(0, 25), (25, 50), (60, 60), (99, INF)],
    ),
    "sides as letters": ("From,To,Censoring\n,25,L\n25,50,I\n99,,R", {}, [(0, 25), (25, 50), (99, INF)]),
    "truncation with its side": (
        "hours,truntime,truntype\n3,100,Right\n40,20,Left\n50,,",
        {},
        [(3, 3, 1, 0, 100), (40, 40, 1, 20), (50, 50)],
    ),
    "truncation on both sides": (
        "Time,Left truncation time,Right truncation time\n3,1,9\n40,,",
        {},
        [(3, 3, 1, 1, 9), (40, 40)],
    ),
    "tl and tr": ("x,tl,tr\n3,1,9\n4,0,8", {}, [(3, 3, 1, 1, 9), (4, 4, 1, 0, 8)]),
    "truncation that can only be right": (
        "Time,Truncation\n3,9\n4,8",
        {},
        [(3, 3, 1, 0, 9), (4, 4, 1, 0, 8)],
    ),
    "cdisc": (
        "USUBJID,PARAMCD,STARTDT,ADT,AVAL,CNSR,EVNTDESC\nA-1,OS,2023-01-01,2023-02-09,40,0,Death\n"
        "A-2,OS,2023-01-01,2024-01-01,366,3,Lost\nA-3,OS,2023-03-01,2023-03-17,17,0,Death",
        {},
        LIVES,
    ),
    "iso dates": (
        "Start,End,Status\n2023-01-01,2023-02-10,Failed\n2023-06-30,2024-06-30,Running\n2024-02-20,2024-03-08,Failed",
        {},
        LIVES,
    ),
    "dates still running": (
        "Asset,Installed,Removed\n812,2023-01-01,2023-02-10\n377,2023-06-30,\n590,2024-02-20,2024-03-08",
        {"as_of": dt.date(2024, 6, 30)},
        LIVES,
    ),
    "day first": (
        "Install date,Failure date\n01/01/2023,10/02/2023\n30/06/2023,\n20/02/2024,08/03/2024",
        {"as_of": "2024-06-30"},
        LIVES,
    ),
    "month first with two digits": (
        "Start,End,Status\n1/1/23,2/10/23,F\n6/30/23,6/30/24,S\n2/20/24,3/8/24,F",
        {},
        LIVES,
    ),
    "named months under unknown headers": (
        "Ausbau,Einbau,Status\n10 Feb 2023,01JAN2023,1\n30-Jun-24,30 June 2023,0\nMar 8 2024,Feb 20th 2024,1",
        {},
        LIVES,
    ),
    "serial dates": (
        "Pump,Start date,End date,Status\nA,44927,44967,F\nB,45107,45473,S\nC,45342,45359,F",
        {},
        LIVES,
    ),
    "times of day and zones": (
        "Start,End\n2023-01-01T06:00:00Z,2023-01-02T20:00:00+02:00\n2023-01-01 12:00 AM,2023-01-01 6:00 PM",
        {},
        [(1.5, 1.5), (0.75, 0.75)],
    ),
    "dated inspections and entries": (
        "Installed,Observed from,Last inspected,End,Status\n2023-01-01,2023-01-06,2023-01-11,2023-01-21,F\n"
        "2023-02-01,2023-01-06,2023-02-03,2023-02-09,S",
        {},
        [(10, 20, 1, 5), (8, INF)],
    ),
    "dates beside the hours": (
        "Start,End,Hours\n2023-01-01,2023-02-10,5\n2023-01-01,2023-02-11,8",
        {},
        [(5, 5), (8, 8)],
    ),
    "durations": (
        "Time,Status\n12:30:00,F\n127:15:36,S\n1 days 02:00:00,F\nPT1H30M,F",
        {},
        [(12.5, 12.5), (127.26, INF), (26, 26), (1.5, 1.5)],
    ),
    "units": ("Time,Status\n40 h,F\n366 hrs,S\n17h,F", {}, LIVES),
    "units in one column": ("Failure time\n40 cycles\n366 cycles+\n17 cycles", {}, LIVES),
    "units of intervals": ("From,To\n0,1 day\n1 day,2 days\n2 days,", {}, [(0, 1), (1, 2), (2, INF)]),
    "an unknown unit": ("Time,Status\n40 lifts,F\n366 lifts,S\n17 lifts,F", {}, LIVES),
    "a rule under the header": ("Dauer,Status\n-----,--\n40,F\n366,S\n17,F", {}, LIVES),
    "a rule under an unknown header": ("Dauer\n-----\n40\n366+\n17\n-----", {}, LIVES),
    "an empty count": ("Time,Status,Count\n40,F,\n366,S,\n17,F,", {}, LIVES),
    "harmless columns": (
        "Serial no,Operator,Lot,Temperature,Hours,Status,Comment\n7,AB,1,150,40,F,seal\n3,CD,1,150,366,S,"
        "still running\n9,AB,12,170,17,F,",
        {},
        LIVES,
    ),
    "harmless columns of a complete sample": (
        "Hours,Operator,Side\n40,AB,Left\n17,CD,Right\n9,AB,Left",
        {},
        [(40, 40), (17, 17), (9, 9)],
    ),
    "nevada": (
        "Month,Shipped,2023-12,2024-01,2024-02\n2023-11,400,2,5,7\n2023-12,500,,0,6\n2024-01,300,,,4",
        NEVADA,
        CHART,
    ),
    "nevada with totals and zeros": (
        "Quantity In-Service,Date In-Service,Dec-23,Jan-24,Feb-24,Total\n400,Nov-23,2,5,7,14\n500,Dec-23,0,,6,6\n"
        "300,Jan-24,0,0,4,4\n90,Feb-24,0,0,0,0\n1290,Total,2,5,17,24",
        NEVADA,
        CHART,
    ),
    "nevada without years": ("Lot,Sold,Dec,Jan,Feb\nNov,400,2,5,7\nDec,500,,0,6\nJan,300,,,4", NEVADA, CHART),
    "nevada by the ends of months": (
        "Date,Qty,31/12/2023,31/01/2024,29/02/2024\n30/11/2023,400,2,5,7\n31/12/2023,500,,0,6\n31/01/2024,300,,,4",
        NEVADA,
        CHART,
    ),
    "nevada with its lots last": (
        "Dec,Jan,Feb,Sold,Lot\n2,5,7,400,Nov\n,0,6,500,Dec\n,,4,300,Jan",
        NEVADA,
        CHART,
    ),
    "nevada with remarks": (
        "Lot,Sold,Dec,Jan,Feb,Remark\nNov,400,2,5,7,total loss\nDec,500,,0,6,\nJan,300,,,4,\nAll,1200,2,5,17,",
        NEVADA,
        CHART,
    ),
    "nevada by age": ("Lot,Shipped,1,2,3\nA,400,2,5,7\nB,500,0,6,\nC,300,4,,", NEVADA, CHART),
    "nevada by numbers": ("Week,Shipped,2,3,4\n1,400,2,5,7\n2,500,,0,6\n3,300,,,4", NEVADA, CHART),
    "nevada with a month of no shipments": (
        "Month,Shipped,2024-02,2024-03,2024-04\n2024-01,40,1,0,0\n2024-03,30,,,2",
        NEVADA,
        [(0, 1), (3, INF, 39), (0, 1, 2), (1, INF, 28)],
    ),
}


def spaced_out(text):
    return "\n\n" + text.replace("\n", "\n\n" + "," * text.partition("\n")[0].count(",") + "\n") + "\n\n"


SAVED = {
    "as typed": str.encode,
    "utf-16 with tabs": lambda text: text.replace(",", "\t").replace("\n", "\r\n").encode("utf-16"),
    "cp1252 with semicolons": lambda text: ("Prüfstand\n" + text.replace(",", ";")).encode("cp1252"),
    "upper case": lambda text: text.upper().encode(),
    "lower case": lambda text: text.lower().encode(),
    "empty rows": lambda text: spaced_out(text).encode(),
    "a title": lambda text: f"Life test of pumps, site 4\nExported 2024-07-01\n2024-07-01\n\n{text}".encode(),
    "a workbook": lambda text: workbook(
        [
            [int(cell) if cell.isdecimal() else cell or None for cell in line.split(",")]
            for line in text.split("\n")
        ]
    ),
    "a frame": lambda text: pd.read_csv(io.StringIO(text)),
}


@pytest.mark.parametrize("name", LAYOUTS)
def test_a_layout_reads_alike_however_it_is_saved(name):
    text, options, expected = LAYOUTS[name]
    for way, save in SAVED.items():
        source = save(text)
        found = jl.read_data(io.BytesIO(source) if isinstance(source, bytes) else source, **options)
        assert rows_of(found) == expected, way


def test_columns_parted_by_spaces_keep_their_units_and_clocks():
    assert read("Time Status\n40 h F\n366 h S\n17 h F") == LIVES
    assert read("Life test\nHours Status\n40 F\n366 S\n17 F") == LIVES
    assert read("Hours Status\n4 S\n5 S\n6 F") == read("4 S\n5 S\n6 F") == [(4, INF), (5, INF), (6, 6)]
    assert read("Time Unit\n40 h\n17 h", time="Time") == [(40, 40), (17, 17)]
    assert read("Start End\n2023-01-01 06:00 2023-01-02 18:00") == [(1.5, 1.5)]


def test_a_frames_index_and_a_plus_in_a_cells_format():
    frame = pd.DataFrame({"time": [40, 366, 17], "status": [1, 0, 1]})
    assert (
        rows_of(jl.read_data(frame.set_index("status")))
        == rows_of(jl.read_data(frame.set_index("time")))
        == LIVES
    )
    assert read(workbook([["Hours"], [40], [366], [17]], formats={"A3": '0"+"'})) == LIVES


def test_no_header():
    assert read("40 h, 366 h+, 17 h") == read("40 h,F\n366 h,S\n17 h,F") == LIVES
    assert read("2023-01-01,2023-02-10\n2024-02-20,2024-03-08") == [(40, 40), (17, 17)]
    assert read("2024-01-05\n40,1\n366,0\n17,1") == LIVES
    assert read("*,50,3\n50,90,7\n90,*,2") == [(0, 50, 3), (50, 90, 7), (90, INF, 2)]
    assert read("Time\n1,200.5 km\n950 km") == [(1200.5, 1200.5), (950, 950)]


PULLED = "From,To,Pulled\n0,50,0\n100,100,1\n70,70,0"
# A text, what the error or warning must say, the advice that it gives, and the rows once that is followed.
ADVISED = [
    ("Hours,Status (0=failure)\n40,0\n366,1\n17,0", "ambiguous", {"failed": 0}, LIVES),
    ("Hours,Status (censored=1)\n40,0\n366,1\n17,0", "ambiguous", {"failed": 0}, LIVES),
    ("Hours,Operating Status\n40,0\n366,1\n17,0", "as failed", {"censored": 2}, LIVES),
    ("Frequency (Hz),Hours\n10,40\n20,17", "number of units", {"count": "none"}, [(40, 40), (17, 17)]),
    ("Units,Hours\n101,5\n102,7\n103,9", "serial numbers", {"count": "none"}, [(5, 5), (7, 7), (9, 9)]),
    ("Hours,Sample Size\n40,2\n17,30", "how many", {"count": 2}, [(40, 40, 2), (17, 17, 30)]),
    ("MilesL,MilesU\n5,9\n7,12", "could each be", {"lower": 1, "upper": 2}, [(5, 9), (7, 12)]),
    ("Von,Bis\n5,9\n7,12", "Which column", {"lower": 1, "upper": 2}, [(5, 9), (7, 12)]),
    (
        "Start,End,Status,Count\n0,9,F,2\n9,20,F,3",
        "age at entry",
        {"lower": 1, "upper": 2},
        [(0, 9, 2), (9, 20, 3)],
    ),
    (
        "Install date,Failure date,Repair hours\n2024-01-01,2024-01-11,2",
        "Took 'Repair",
        {"start": 1, "end": 2},
        [(10, 10)],
    ),
    (
        "Start date,End date\n20240620,99991231\n20240101,20240103",
        "has no date",
        {"as_of": "2024-06-30"},
        [(10, INF), (2, 2)],
    ),
    ("Start,End\n2024-06-20,2099-12-31", "has no date", {"as_of": "2024-06-30"}, [(10, INF)]),
    (PULLED, "'Pulled' may say", {"censored": "Pulled"}, [(0, 50), (100, INF), (70, 70)]),
    (PULLED, "'Pulled' may say", {"ignore": "Pulled"}, [(0, 50), (100, 100), (70, 70)]),
    ("Hours,EOT\n40,0\n366,1\n17,0", "'EOT' may say", {"censored": "EOT"}, LIVES),
    (
        "Start,End\n01/02/2023,03/02/2023",
        "Line 2.*'01/02/2023' is ambiguous.*1 February 2023 or 2 January 2023",
        {"date_order": "dmy"},
        [(2, 2)],
    ),
    ("Start,End\n01/02/2023,03/02/2023", "ambiguous", {"date_order": "mdy"}, [(59, 59)]),
    ("Start,End\n2024-06-20,\n2024-01-01,2024-01-03", "Line 2", {"as_of": "2024-06-30"}, [(10, INF), (2, 2)]),
    ("Start,End\n2024-06-20,9999-12-31", "has no date", {"as_of": "2024-06-30"}, [(10, INF)]),
    (LAYOUTS["nevada"][0], "Nevada warranty chart", NEVADA, CHART),
    (LAYOUTS["nevada by age"][0], "Nevada warranty chart", NEVADA, CHART),
    (LAYOUTS["nevada by numbers"][0], "Nevada warranty chart", NEVADA, CHART),
    ("Time,Unit\n5,h\n90,min", "'Unit' has mixed units", {"ignore": "Unit"}, [(5, 5), (90, 90)]),
    (
        "lower,upper,event\n5,9,0\n2,8,1",
        "Line 2.*two times",
        {"entry": "lower", "time": "upper"},
        [(9, INF, 1, 5), (8, 8, 1, 2)],
    ),
    (
        "Start,End\n08:00,17:30\n09:00,11:00",
        "times of day",
        {"lower": "Start", "upper": "End"},
        [(8, 17.5), (9, 11)],
    ),
    ("Start,End\n44927,44967", "spreadsheet's dates", {"start": "Start", "end": "End"}, [(40, 40)]),
    ("Start,End\n44927,44967", "spreadsheet's dates", {"lower": "Start", "upper": "End"}, [(44927, 44967)]),
    ("Start date,End date,Q\n2023-01-01,2023-02-10,7", "Took 'Q'", {"start": 1, "end": 2}, [(40, 40)]),
    ("time,status\n4,left\n9,died", "Took 'left'", {"failed": "died"}, [(4, INF), (9, 9)]),
    (
        "time,status,Stk\n4,1,1\n5,1,1\n9,0,12",
        "'Stk'.*how many",
        {"count": "Stk"},
        [(4, 4), (5, 5), (9, INF, 12)],
    ),
    ("time,status,Pieces\n4,1,2\n9,0,3", "'Pieces'.*how many", {"ignore": "Pieces"}, [(4, 4), (9, INF)]),
    (
        "time,Vorlauf\n40,0\n90,35",
        "'Vorlauf'.*observation",
        {"entry": "Vorlauf", "time": 1},
        [(40, 40), (90, 90, 1, 35)],
    ),
    (
        "time,Cutoff\n40,95\n90,95",
        "'Cutoff'.*had to fail",
        {"horizon": 2},
        [(40, 40, 1, 0, 95), (90, 90, 1, 0, 95)],
    ),
    (
        "time,Zustand\n40,defekt\n366,ok\n17,defekt",
        "'Zustand'.*which units failed",
        {"event": "Zustand", "failed": "defekt"},
        LIVES,
    ),
    ("time,code\n40,0\n366,2\n17,0", "'code'.*which units failed", {"event": "code", "failed": 0}, LIVES),
    (
        "time,status,Censoring\n4,1,Left\n9,0,Right\n7,1,None",
        "'Censoring'.*kinds",
        {"event": "Censoring"},
        [(0, 4), (9, INF), (7, 7)],
    ),
    ("From,To,Q\n0,5,1\n5,9,0\n9,,1", "'Q'.*which units failed", {"ignore": "Q"}, [(0, 5), (5, 9), (9, INF)]),
]


@pytest.mark.parametrize(("text", "cause", "options", "expected"), ADVISED)
def test_advice_leads_to_the_right_rows(text, cause, options, expected):
    with pytest.raises((jl.DataError, jl.InferenceWarning), match=cause) as raised:
        read(text)
    assert next(iter(options)) in str(raised.value)
    assert read(text, **options) == expected


@pytest.mark.parametrize(
    ("text", "options", "doubt"),
    [
        ("time,Remark\n4,\n9,still running at the end", {}, "'Remark'.*still running"),
        ("time,status,Exclude\n4,1,0\n9,0,0\n7,1,1", {}, "'Exclude'.*do not belong"),
        ("time,status,Withdrew\n4,1,0\n9,0,0\n7,1,1", {}, "'Withdrew'"),
        ("Start,End\n,44967\n44927,44967", {}, "as ages, since one of the starts is blank"),
        ("Month,Shipped,2024-02,2024-03\n2024-01,40,1,", NEVADA, "'2024-03' on are blank"),
        ("Dauer,Q\n12 h,7\n30 h,9", {}, "'Dauer' may hold it too"),
        ("time1,time2\n2,4\n5,9", {"time": "time2"}, "'time1'.*end of an interval"),
        ("_t0,_t,_d\n3,10,1\n5,20,0", {"time": "_t"}, "'_t0'.*age at entry"),
        ("ageentry,Time\n4,10\n12,25", {}, "'ageentry'"),
        ("Cycles,Specimen condition\n10,Broken\n20,Intact", {}, "says 'intact'"),
        ("Hours,Machine state\n10,Down\n20,Up\n30,Down", {}, "which units failed"),
        ("Hours,Failure date\n10,2024-01-05\n20,", {}, "'Failure date'.*blank"),
        ("Hours,Failure mode\n1,wear\n2,crack\n3,None\n4,seal\n5,leak", {}, "'Failure mode'.*blank"),
        (
            "Start,End,Reason\n2024-01-01,2024-01-11,Failure\n2024-01-01,2024-01-21,Preventive",
            {},
            "'preventive'",
        ),
        ("Failures,Suspensions\n10,15\n20,25", {"time": 1, "count": "none"}, "'Suspensions'"),
        ("Time,Einheit\n5,hours\n9,days", {}, "mixed units"),
        ("STARTDT,ADT\n21915,21925\n21915,", {"as_of": "2020-01-31"}, "as in SAS"),
        ("Start (year),End (year)\n2001,2010\n1999,", {}, "calendar years"),
        ("Start Year,End Year\n2001,2010\n1999,2004", {"lower": 1, "upper": 2}, "calendar years"),
        ("time,Truncated\n4,0\n9,1", {}, "only 0 and 1"),
        ("Last inspected,Hours\n2,4\n5,9", {"time": "Hours"}, "'Last inspected'.*end of an interval"),
        ("AVAL,CNSR\n4,0\n9,1", {"event": "CNSR"}, "CDISC"),
        ("x,c\n4,0\n9,1\n3,-1", {"failed": 0}, "-1 and 1"),
        ("Start,End\n" + "2024-01-01,2024-06-30\n" * 3, {}, "3 end on the last date"),
        ("Month,Shipped,2024-01,2024-02\n2024-01,40,1,2", NEVADA, "period of their shipment"),
        ("Month,Shipped,2024-02,2024-03,Scrapped\n2024-01,40,1,2,5", NEVADA, "'Scrapped'"),
    ],
)
def test_a_file_that_may_mean_more_is_read_with_a_warning(text, options, doubt):
    with pytest.warns(jl.InferenceWarning, match=doubt):
        data = jl.read_data(io.StringIO(text), **options)
    assert re.search(doubt, data.notes[-1])


def test_a_list_of_failure_codes_does_not_make_a_side_exact():
    text, _, expected = LAYOUTS["sides of two times"]
    assert read(text, failed=["Left", "Interval", "Exact"]) == expected
    assert read("t,event\n4,Right\n9,Left", failed="Left") == [(4, INF), (0, 9)]
    assert read("t,status\n4,stayed\n9,left", failed="left") == [(4, INF), (9, 9)]


@pytest.mark.parametrize(
    ("text", "options", "cause"),
    [
        ("Time\n120 h\n5 days", {}, "Line 3: '5 days' and '120 h' have mixed units"),
        ("Time\n120 h\n5", {}, "Line 3.*mixed units"),
        ("From,To\n1 h,90 min", {}, "mixed units"),
        ("Time\n1:30:00\n12:15", {}, "mixed units"),
        ("From (h),To (min)\n1,90", {}, "different units"),
        ("Time (h)\n90 min\n95 min", {}, "not in the header's unit"),
        ("Hours\n120\nabout 152.5\n200", {}, "Line 3.*'about 152.5', which is not a number"),
        ("120\nabout 152.5\n200", {}, "Line 2.*'about 152.5', which is not a number"),
        ("about 152.5\n120\n200", {}, "Line 1: 'about 152.5' is not a number"),
        ("Dauer\nperhaps 152.5\n120\n200", {}, "Line 2: 'perhaps 152.5' is not a number"),
        ("about 152.5 hours\n120\n200", {}, "Line 1: 'about 152.5 hours' is not a number"),
        ("Hours\n120\n---\n200", {}, "Line 3.*'---'"),
        ("Start,End\n2023-03-01,2023-02-01", {}, "Line 2.*before the start"),
        ("Start,End\n2023-01-01,2023-02-30\n2023-01-01,2023-02-03", {}, "Line 2: '2023-02-30' is not a date"),
        ("Start,End\n13/01/2023,14/01/2023\n01/13/2023,01/14/2023", {}, "Line 3.*order of the others"),
        ("Start,End,Status\n2023-01-01,,F", {"as_of": "2024-01-01"}, "has failed, but 'End' is missing"),
        ("Start,End\n2023-01-01,2024-02-01", {"as_of": "2024-01-01"}, "after as_of"),
        ("Start,End\n2023-01-01,", {"as_of": "soon"}, "In as_of, 'soon' is not a date"),
        ("Start,End\n2023-01-01,2023-02-01", {"time": "End"}, "a date and not an age"),
        ("Failure date\n2023-01-01\n2023-02-01", {}, "needs a start and an end"),
        ("time\n5\n6", {"as_of": "2024-01-01"}, "as_of needs dates"),
        ("time,event\n5,Interval\n6,Right", {}, "Line 2: an interval has two ends"),
        ("lower,upper,event\n2,5,Left\n6,6,Right", {}, "Line 2.*left-censored, but has the two times"),
        ("time,event\n5,Left\n6,Right\n7,Rihgt", {}, "Line 4.*'Rihgt'.*one of the words"),
        ("time,truntime,truntype\n5,9,Right\n6,9,", {}, "Line 3.*Left or Right"),
        ("PARAMCD,AVAL,CNSR\nOS,5,0\nPFS,3,0", {}, "'PARAMCD'.*different events"),
        ("Unit,Hours\nA,5\nB,3\nTotal,9", {}, "Line 4.*'Total'"),
        ("time,n.risk,n.event\n10,5,1\n20,4,0", {}, "'n.risk' seems to count units"),
        ("entry_months,time_years\n1,10\n5,20", {}, "different units"),
        ("Start,End\n1900-01-01,2024-01-01", {}, "placeholder"),
        ("Cumulative returns\nMonth,Shipped,2024-02,2024-03\n2024-01,40,2,3", NEVADA, "running total"),
        ("AVAL,CNSR\n5,0\n3,-1", {}, "Line 3.*'-1'"),
        ("Month,Shipped,2024-02,2024-03\n2024-01,4,2,3", NEVADA, "Line 2: 5 units were returned, of 4"),
        ("Month,Shipped,2024-02,2024-03\n2024-03,4,2,0", NEVADA, "before the lot was shipped"),
        ("Month,Shipped,2024-03,2024-04\n2024-01,40,2,3", NEVADA, "earlier returns are unknown"),
        ("Month,Shipped,2024-02,2024-03,2024-05\n2024-01,40,2,3,1", NEVADA, "equal steps"),
        ("Month,Shipped,2024-02,2024-03\n2024-01,40,2.5,3", NEVADA, "'2.5' under '2024-02'"),
        ("time,status\n5,1", NEVADA, "needs a header such as"),
    ],
)
def test_refusals_name_their_cause(text, options, cause):
    with pytest.raises(jl.DataError, match=cause):
        read(text, **options)


def test_date_cells_and_duration_cells():
    day = dt.datetime(2023, 1, 1)
    assert read(workbook([["Start", "End"], [day, day + dt.timedelta(40.25)]])) == [(40.25, 40.25)]
    durations = [["Time"], [dt.timedelta(hours=52.5)], [dt.time(6, 15)], [1.5]]
    assert read(workbook(durations, formats={"A4": "h:mm:ss"})) == [(52.5, 52.5), (6.25, 6.25), (36, 36)]
    frame = pd.DataFrame(
        {"start": pd.to_datetime(["2023-01-01"] * 2), "end": pd.to_datetime(["2023-02-10", None])}
    )
    assert rows_of(jl.read_data(frame, as_of=np.datetime64("2024-01-02"))) == LIVES[:2]
    assert rows_of(jl.read_data(frame.end[:1] - frame.start[:1])) == [(960, 960)]
    months = [dt.date(2023, 11, 1), dt.date(2023, 12, 1), dt.date(2024, 1, 1), dt.date(2024, 2, 1)]
    lots = [[months[0], 400, 2, 5, 7], [months[1], 500, None, 0, 6], [months[2], 300, None, None, 4]]
    assert read(workbook([["Month", "Shipped", *months[1:]], *lots]), **NEVADA) == CHART


def test_units_in_a_cells_format():
    rows = [["Time"], [5], [90]]
    assert read(workbook(rows, formats={"A2": '0 "h"', "A3": '0" h"'})) == [(5, 5), (90, 90)]
    with pytest.raises(jl.DataError, match="mixed units"):
        read(workbook(rows, formats={"A2": '0 "h"', "A3": '0 "min"'}))


def test_a_formula_needs_its_stored_value():
    content = workbook([["Lower", "Upper"], [1, 5], [5, "=A3+4"]])
    no_value = re.compile("<v ?/>|<v></v>")
    for each in (content, with_sheet_xml(content, lambda xml: no_value.sub("<v>0</v>", xml))):
        with pytest.raises(jl.DataError, match="B3 holds a formula with no stored value"):
            read(each)
    assert read(with_sheet_xml(content, lambda xml: no_value.sub("<v>9</v>", xml))) == [(1, 5), (5, 9)]
    blank = with_sheet_xml(content, lambda xml: xml.replace('r="B3"', 'r="B3" t="str"'))
    assert read(blank) == [(1, 5), (5, INF)]
    for rows in (
        [["Hours"], ["=1"], ["=2"]],
        [["Hours"], ["=1"], [2]],
        [["Dauer", "Q"], ["=1", 7], ["=2", 9]],
    ):
        with pytest.raises(jl.DataError, match="A2 holds a formula"):
            read(workbook(rows))
    assert read(workbook([["=TODAY()"], ["Hours"], [5]])) == [(5, 5)]
    with pytest.warns(jl.InferenceWarning, match="B2 holds a formula"):
        assert read(workbook([["Hours", "Log"], [5, "=LN(A2)"]])) == [(5, 5)]


def test_a_merged_cell_holds_for_its_range():
    rows = [
        ["Failure time data"],
        ["Count", "Inspection"],
        [None, "From", "To"],
        [2, 1, 5],
        [None, 5, 9],
        [3, 12],
    ]
    content = workbook(rows, merge=["A1:C1", "A2:A3", "B2:C2", "A4:A5", "B6:C6"])
    assert read(content) == [(1, 5, 2), (5, 9, 2), (12, 12, 3)]
    with pytest.warns(jl.InferenceWarning, match="row 3 are merged over 2 rows"):
        content = workbook([["Hours", "Status"], [5, "F"], [9, "S"]], merge=["A3:A4", "B3:B4"])
        assert read(content) == [(5, 5), (9, INF), (9, INF)]
    assert read(workbook([["Hours"], [5], [], [9]], merge=["A2:A3", "A4:A5"])) == [(5, 5), (9, 9)]


@pytest.mark.parametrize("address", ["XFD1", "XFD7", "XFD1048576"])
def test_a_stray_cell_costs_no_memory(address):
    def peak(**cells):
        content = workbook([["Hours"], *([i + 1] for i in range(300))], **cells)
        gc.collect()
        tracemalloc.start()
        data = jl.read_data(io.BytesIO(content))
        used = tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
        return data, used

    def least_peak(**cells):
        # Any one read may also pay for an import, or for the growth of one of Python's own tables.
        return min((peak(**cells) for _ in range(3)), key=lambda found: found[1])

    (_, usual), (data, used) = least_peak(), least_peak(**{address: "x"})
    assert data.n == 300 and address in " ".join(data.notes) and used < 1.5 * usual


@settings(max_examples=150)
@given(
    st.lists(
        st.tuples(st.dates(dt.date(1990, 1, 1), dt.date(2040, 1, 1)), st.integers(1, 4000)),
        min_size=1,
        max_size=2,
    ),
    st.sampled_from(
        ["%d/%m/%Y", "%m/%d/%Y", "%d.%m.%y", "%m-%d-%y", "%y-%m-%d", "%Y/%m/%d", "%d%b%Y", "%Y%m%d"]
    ),
)
def test_dates_are_read_exactly_or_queried(units, style):
    text = "Start date,End date\n" + "".join(
        f"{day:{style}},{day + dt.timedelta(life):{style}}\n" for day, life in units
    )
    try:
        found = read(text)
    except jl.DataError as error:
        order = re.sub("[^dmy]", "", style.lower())
        assert f"date_order={order!r}" in str(error)
        found = read(text, date_order=order)
    assert found == [(life, life) for _, life in units]


CELLS = [
    "",
    "*",
    "0",
    "1",
    "2",
    "7",
    "45001",
    "F",
    "S",
    "Left",
    "Right",
    "Interval",
    "5 h",
    "1:30",
    "2024-01",
    "---",
]
CELLS += ["2024-02", "2024-01-05", "01/02/2024", "x", "inf", "-3", "1e400"]
HEADERS = [
    "Start",
    "End",
    "time",
    "status",
    "Last inspected",
    "truntime",
    "truntype",
    "CNSR",
    "Shipped",
    "q",
    "",
]
HEADERS += ["2024-02", "2024-03", "Start date"]


@settings(max_examples=400)
@given(
    st.lists(st.sampled_from(HEADERS), max_size=4),
    st.lists(st.lists(st.sampled_from(CELLS), min_size=1, max_size=4), min_size=1, max_size=3),
    st.sampled_from([{}, NEVADA, {"as_of": "2024-06-30"}, {"ignore": 1}, {"start": 1, "end": 2}]),
)
def test_any_table_gives_data_or_a_data_error(header, rows, options):
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", jl.InferenceWarning)
        try:
            assert jl.read_data(io.StringIO("\n".join(map(",".join, [header, *rows]))), **options).n > 0
        except jl.DataError as error:
            assert str(error)


def test_notes_say_what_was_assumed_and_survive_a_pickle():
    data = jl.read_data(io.StringIO(LAYOUTS["day first"][0]), as_of="2024-06-30")
    assert "Took '10/02/2023' as 10 February 2023." in data.notes and "in days" in " ".join(data.notes)
    assert pickle.loads(pickle.dumps(data)).notes == data.notes and jl.Data.exact([1]).notes == ()


def test_the_command_line_gives_its_advice_as_flags(tmp_path, capsys):
    def run(text, *flags):
        (path := tmp_path / "data.csv").write_text(text)
        main(["fit", str(path), "--family", "exponential", "--json", "--no-cache", *flags])
        return capsys.readouterr()

    text = "Start,End\n01/02/2023,03/02/2023\n01/02/2023,"
    assert "Set --date-order 'dmy' or --date-order 'mdy'." in run(text).err
    assert "with --as-of, such as --as-of '2024-06-30'" in run(text, "--date-order", "dmy").err
    found = json.loads(run(text, "--date-order", "dmy", "--as-of", "2023-02-09").out)
    assert found["fits"][0]["params"]["rate"] == pytest.approx(1 / 10)
    assert "--time 1, --event 2" in run("1,950,0\n2,1200.5,1\n3,3000,0").err
    assert "--layout 'nevada'" in run(LAYOUTS["nevada"][0]).err
    (warning,) = json.loads(run("Start,End\n44927,44967\n44927,44930").out)["warnings"]
    assert "--start and --end, or, if they are ages, --lower and --upper" in warning
