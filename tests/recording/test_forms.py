"""Every form gives the clean file's scans, or a refusal that names the cause."""

import gzip
import io
import math
import re
import zipfile
from contextlib import suppress
from datetime import UTC, datetime, timedelta
from itertools import pairwise
from types import SimpleNamespace

import openpyxl
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from edge_app.errors import InputError
from edge_app.recording import spool, table
from edge_app.recording.readings import SENTINELS
from tests.recording.tools import (
    CLEAN,
    FLOWS,
    ISO,
    TIMES,
    lines,
    read,
    rows_of,
    said,
    same_as,
    site_of,
    wide,
)

HEADER, *LINES = wide().splitlines()
LONG = wide("tag,time,value", f"FT1,{ISO},{{a}}\nFT2,{ISO},{{b}}")


def stamped(form, header="time"):
    return wide(f"{header},FT1,FT2", form + ",{a},{b}")


def tagged(header, cells):
    """One row a reading: its stamp, its tag, and `cells` with the value in place of {0}."""
    return wide(header, f"{ISO},FT1,{cells.format('{a}')}\n{ISO},FT2,{cells.format('{b}')}")


def continental(text):
    return text.translate(str.maketrans(",.", ";,"))


def zipped(**members):
    with zipfile.ZipFile(data := io.BytesIO(), "w", zipfile.ZIP_DEFLATED) as archive:
        for name, content in members.items():
            archive.writestr(name, content)
    return data.getvalue()


def workbook(header, cells):
    book = openpyxl.Workbook()
    book.active.append(["Notes on FT1"])
    sheet = book.create_sheet("Readings")
    sheet.append(header)
    for time, flows in zip(TIMES, FLOWS, strict=True):
        sheet.append([*cells(time.replace(tzinfo=None)), *flows])
    book.save(data := io.BytesIO())
    return data.getvalue()


STAMPS = [
    "{t:%Y-%m-%dT%H:%M:%SZ}",
    "{t:%Y-%m-%dT%H:%M:%S.000+00:00}",
    "{t:%Y/%m/%d %H:%M:%S.%f}",
    "{t:%d/%m/%Y %H:%M:%S}",
    "{t:%d.%m.%y %H.%M.%S}",
    "{t:%m/%d/%Y %I:%M:%S %p}",
    "{t:%d-%b-%y %H:%M:%S}",
    "{t:%d%b%Y:%H:%M:%S}",
    '"{t:%a, %d %b %Y %H:%M:%S} GMT"',
    '"{t:%B %d, %Y %I:%M:%S %p}"',
    "{t:%Y%m%dT%H%M%S}",
    "{t:%Y%m%d%H%M%S}",
    "{t:%Y}年{t:%m}月{t:%d}日 {t:%H:%M:%S}",
    "{t:%H:%M:%S %d/%m/%Y}",
    "{t:%a %b %d %H:%M:%S %Y}",
    "{s:.0f}",
    "{s:.0f}000",
    "{days:.5f}",
    "{days}",
]
FORMS = {
    "bom": wide().encode("utf-8-sig"),
    "utf-16 with tabs": wide().replace(",", "\t").encode("utf-16"),
    "utf-16 without a mark": wide().encode("utf-16-le"),
    "crlf": wide().replace("\n", "\r\n"),
    "cr": wide().replace("\n", "\r"),
    "no last line end": wide().strip(),
    "sep": "sep=;\n" + wide().replace(",", ";"),
    "decimal comma": continental(wide()),
    "quoted decimal comma": re.sub(r"(\d+)\.(\d+)", r'"\1,\2"', wide()),
    "thousands commas": wide(row=ISO + ',"{a:,}",{b}'),
    "thousands points": wide("time;FT1;FT2", ISO + ";{a:,};{b}").translate({44: 46, 46: 44}),
    "thousands spaces": continental(wide(row=ISO + ",{a:_},{b}")).replace("_", "\u202f"),
    "exponents and padding": wide(row=ISO + " , {a:.6E} , {b} "),
    "aligned with spaces": wide("time  FT1  FT2", "{t:%Y-%m-%dT%H:%M:%S}  {a}   {b}"),
    "title": "Report of FT1, FT2\nExported,2026-04-01 10:00\nTags,FT1,FT2\n\n" + wide(),
    "title with dates": "From,2026-03-01,To,2026-04-01\n" + wide(),
    "row of units": wide("time,FT1,FT2\n,kg/h,T/hr", ISO + ",{a}e3,{b}"),
    "units above": wide(",kg/h,t/h\ntime,FT1,FT2", ISO + ",{a}e3,{b}"),
    "units in brackets": wide("time,FT1 (kg/hr),FT2 [t/h]", ISO + ",{a}e3,{b}"),
    "units after the names": wide('time,"FT1, kg/h",FT2 t/h', ISO + ",{a}e3,{b}"),
    "units above, one left out": wide("Unit,kg/h,-\ntime,FT1,FT2", ISO + ",{a}e3,{b}"),
    "units below ranges": wide("time,FT1,FT2\nMax,2e6,50\nUnit,kg/h,t/h", ISO + ",{a}e3,{b}"),
    "columns of units": wide("time,FT1,Unit,FT2,FT2 unit", ISO + ",{a}e3,kg/h,{b},t/h"),
    "a plant's unit": wide("time,FT1,FT2,Unit", ISO + ",{a},{b},Cracker 2"),
    "AM and PM apart": stamped("{t:%m/%d/%Y,%I:%M:%S,%p}", "Date,Time,AM/PM"),
    "stamps as formulas": stamped(f'="{ISO}"'),
    "a value and its copy": tagged("DateTime,TagName,Value,vValue,Interval", "{0},{0},30"),
    "a value for each type": tagged("t_stamp,tagpath,intvalue,floatvalue", ",{0}"),
    "a unit of measure": tagged("time,tag,value,Unit of Measure", "{0}e3,kg/h"),
    "an engineering unit": tagged("time,tag,value,EU", "{0}e3,kg/h"),
    "other case and spaces": wide("TIMESTAMP, ft1 ,Ft2"),
    "index column": wide(",time,FT1,FT2", "{k}," + ISO + ",{a},{b}"),
    "time last": wide("FT2,FT1,time", "{b},{a}," + ISO),
    "spreadsheet's leftovers": wide("time,FT1,FT2,,", ISO + ",{a},{b},,\n,,,,"),
    "totals and a repeated header": lines(HEADER, *LINES[:9], HEADER, *LINES[9:], "Total,5,6"),
    "date and time apart": stamped("{t:%d/%m/%Y},{t:%H:%M:%S}", "Date,Time"),
    "serial date and time apart": wide("Date,Time,FT1,FT2", "D{t:%d},{t:%H:%M:%S},{a},{b}")
    .replace("D12", "46093")
    .replace("D13", "46094"),
    "newest first": lines(HEADER, *LINES[::-1]),
    "overlapping exports": lines(HEADER, *LINES[20:], *LINES[:25]),
    "one row twice": lines(HEADER, *LINES[:9], *LINES[8:]),
    "last line cut between cells": wide() + "2026-03-13 00:10:00,125",
    "last line cut in a number": wide() + "2026-03-13 00:10:00,1250.1,1",
    "last line cut in its stamp": wide() + "2026-03-13 00:1",
    "gzip": gzip.compress(wide().encode()),
    "zip": zipped(readings=wide()),
    "xlsx": workbook(["time", "FT1", "FT2"], lambda t: [t]),
    "xlsx, date and time": workbook(["Day", "Time", "FT1", "FT2"], lambda t: [t.date(), t.time()]),
    "a row a reading": LONG,
    "a row a reading, by tag": lines("tag,time,value", *sorted(LONG.splitlines()[1:])),
    "a row a reading, no header": LONG.partition("\n")[2],
    "a row a reading, under a title": "From,2026-03-01,To,2026-04-01\n" + LONG,
    "a row a reading, polled in turn": wide(
        "Timestamp,Name,Reading,Unit",
        f"{ISO},FT1,{{a}}e3,kg/h\n{ISO}.1,PT1,3,bar\n{ISO}.2,FT2,{{b}},t/h",
    ),
    "hundredths after a space": stamped(ISO + " 00"),
    "a timer before the clock": wide("Cycle timer,time,FT1,FT2", "{k},{s},{a},{b}"),
    "a timer that shows minutes": wide("Step timer,time,FT1,FT2", "0:{k:02}:00,{s},{a},{b}"),
    "odd stamps beside plain ones": wide(
        "Local time,UTC,FT1,FT2", "{t:%Y %j %H %M %S},{s},{a},{b}"
    ).replace("UTC", "Unix time"),
    "Campbell": wide(
        '"TOA5","Skid","CR1000X"\nTIMESTAMP,RECORD,FT1,FT2\nTS,RN,kg/h,t/h\n,,Min,Avg',
        f'"{ISO}",{{k}},{{a}}e3,{{b}}',
    ),
    "captions that are no units": wide("time,FT1,FT2\n,Feed,Product\n,Avg,Avg\n,float,float"),
    "a unit in the title": "Flows in kg/h\n" + wide(row=ISO + ",{a}e3,{b}e3"),
    "a unit in the title over tags": "Flows (kg/h)\n" + tagged("time,tag,value", "{0}e3"),
    "a setting with its own unit": "Range,0 to 2e6 (kg/h)\n" + wide(),
    "a line for the unit": "Unit:,kg/h\n" + wide(row=ISO + ",{a}e3,{b}e3"),
    "a row of units over tags": tagged("time,tag,value\n,,kg/h", "{0}e3"),
    "comments on some rows": wide("time,FT1,FT2,Comment").replace("0\n", "0,checked\n"),
    "comments on most rows": re.sub(r"(?<!0)\n", ",checked\n", wide("time,FT1,FT2")),
    "empty cells that end early": lines(
        HEADER + ",,", *(line + ",," for line in LINES[:30]), *LINES[30:]
    ),
    "a later export with a column less": lines(
        HEADER + ",PT1", *(line + ",3" for line in LINES[:30]), HEADER, *LINES[30:]
    ),
    "a field of a device that is renamed": re.sub(
        r"(03-13.*)old", r"\1new", tagged("_time,_field,_value,host", "{0},old")
    ),
    "tags with a name that comes and goes": re.sub(
        r"(:30,.*)run", r"\1idle", tagged("time,tag,value,State name", "{0},run")
    ),
    "a tag that is also a device": wide(
        "time,tag,value,device", f"{ISO},FT1,{{a}},FT1\n{ISO},rho,800,FT1\n{ISO},FT2,{{b}},FT2"
    ),
    "a row a reading, and a total": LONG + "Total,,50480\n",
    "a remark of two lines": wide("time,FT1,FT2,remark", ISO + ',{a},{b},"all\nwell"'),
    "a column of stamps each": wide("Time,FT1,Time,FT2", f"{ISO},{{a}},{ISO}.2,{{b}}"),
} | {form: stamped(form) for form in STAMPS}


@pytest.mark.parametrize("form", FORMS)
def test_a_form_gives_the_clean_scans(tmp_path, form):
    assert rows_of(read(tmp_path, FORMS[form])) == same_as(CLEAN)


@pytest.mark.parametrize(
    ("header", "form"),
    [("t", "{k}*30"), ("time [min]", "{k}*0.5"), ("elapsed_ms", "{k}*30000")]
    + [("X_Value", "{k}*30"), ("t (µs)", "{k}*30000000"), ("Time (relative)", "{k}*30")]
    + [("time", form) for form in ("{t:%M:%S}.0", "{t:%H:%M:%S}", "{t:%I:%M:%S %p}")],
)
def test_times_without_a_date_keep_their_spacing(tmp_path, header, form):
    text = re.sub(r"(\d+)\*([\d.]+)", lambda m: str(int(m[1]) * float(m[2])), stamped(form, header))
    rows = rows_of(read(tmp_path, text))
    shift = CLEAN[0][0] - rows[0][0]
    assert [(time + shift, *rest) for time, *rest in rows] == same_as(CLEAN)


@pytest.mark.parametrize(
    ("name", "encoding"),
    [("Débit", "cp1252"), ("Расход", "cp1251"), ("流量", "gbk"), ("อัตราไหล", "cp874")],
)
def test_the_signals_names_settle_a_code_page(tmp_path, name, encoding):
    content = wide(f"time,{name},FT2").encode(encoding)
    assert rows_of(read(tmp_path, content, site_of(name, "FT2"))) == same_as(CLEAN)


HUNDREDTHS = st.integers(-(10**9), 10**9).filter(lambda n: n / 100 not in SENTINELS)


@given(
    st.lists(st.tuples(*[st.none() | HUNDREDTHS] * 2), min_size=1, max_size=20),
    st.fixed_dictionaries(
        {
            "stamp": st.sampled_from([s for s in STAMPS if '"' not in s and "days" not in s]),
            "separator": st.sampled_from(",;\t|"),
            "marks": st.sampled_from([".", ",", ".,", ",.", ", ", ".'"]),
            "encoding": st.sampled_from(["utf-8", "utf-8-sig", "utf-16", "utf-32"]),
            "line_end": st.sampled_from(["\n", "\r\n", "\r"]),
            "missing": st.sampled_from(["", "Bad", "I/O Timeout", "#N/A", "NaN"]),
            "title": st.sampled_from(["", "March report"]),
            "order": st.sampled_from([1, -1]),
            "step": st.sampled_from([1, 7, 60, 3600]),
            "long": st.booleans(),
            "quoted": st.booleans(),
            "packed": st.booleans(),
        }
    ),
)
@settings(max_examples=300)
def test_a_table_in_any_dialect_reads_back_equal(tmp_path_factory, hundredths, dialect):
    d = SimpleNamespace(**dialect)

    def number(n):
        marks = {ord("."): d.marks[0], ord(","): d.marks[1:]}
        return d.missing if n is None else f"{n / 100:,.2f}".translate(marks)

    def line(cells):
        return d.separator.join(f'"{c}"' if d.quoted or d.separator in c else c for c in cells)

    table, expected = [], []
    for k, row in enumerate([(125, 250), *hundredths]):
        t = TIMES[-1] + timedelta(seconds=k * d.step)
        stamp, cells = d.stamp.format(t=t, s=t.timestamp()), list(map(number, row))
        table += (
            [["FT1", stamp, cells[0]], ["FT2", stamp, cells[1]]] if d.long else [[stamp, *cells]]
        )
        expected.append((t.timestamp(), d.step, *(math.nan if n is None else n / 100 for n in row)))
    header = ["tag", "time", "value"] if d.long else ["time", "FT1", "FT2"]
    text = d.line_end.join([d.title, line(header), *map(line, table[:: d.order]), ""])
    content = gzip.compress(text.encode(d.encoding)) if d.packed else text.encode(d.encoding)
    assert rows_of(read(tmp_path_factory.getbasetemp(), content)) == same_as(expected)


@given(st.sampled_from(sorted(FORMS)), st.lists(st.tuples(st.integers(0), st.binary(max_size=3))))
@settings(max_examples=200)
def test_a_damaged_file_is_read_in_order_or_refused(tmp_path_factory, form, damage):
    content = bytearray(FORMS[form] if isinstance(FORMS[form], bytes) else FORMS[form].encode())
    for place, junk in damage:
        content[place % len(content) : place % len(content) + 1] = junk
    with suppress(InputError):
        scans = list(read(tmp_path_factory.getbasetemp(), bytes(content)))
        assert all(0 < a.span <= b.time - a.time + 1e-6 for a, b in pairwise(scans))


@pytest.mark.parametrize(("fraction", "seconds"), [("42", 0.42), ("7", 0.07), ("250", 0.25)])
def test_digits_after_a_space_are_a_fraction_of_a_second(tmp_path, fraction, seconds):
    rows = rows_of(read(tmp_path, stamped(f"{ISO} {fraction}")))
    assert rows == same_as([(time + seconds, *rest) for time, *rest in CLEAN])


@pytest.mark.parametrize(
    ("form", "step"), [("%Y%m%d", 86400), ("%Y%m%d%H", 3600), ("%Y%m%d%H%M", 60)]
)
def test_dates_without_marks_are_no_counts_of_seconds(tmp_path, form, step):
    times = [datetime(2026, 3, 30, tzinfo=UTC) + timedelta(seconds=k * step) for k in range(5)]
    text = lines("date,FT1,FT2", *(f"{time:{form}},1,2" for time in times))
    assert rows_of(read(tmp_path, text)) == [(time.timestamp(), step, 1, 2) for time in times]


def test_labview(tmp_path):
    head = lines(
        "LabVIEW Measurement\t",
        "***End_of_Header***\t",
        "Date\t2026/01/05\t2026/01/05\t",
        "Y_Unit_Label\tkg/h\tt/h\t",
        "X_Dimension\tTime\tTime\t",
        "Delta_X\t30\t30\t",
        "***End_of_Header***\t\t\t",
        "X_Value\tFT1\tFT2\tComment",
    )
    rows = [f"{30 * k:.6f}\t{a}e3\t{b}" for k, (a, b) in enumerate(FLOWS)]
    recording = read(tmp_path, head + lines(*rows))
    assert [row[1:] for row in rows_of(recording)] == same_as([row[1:] for row in CLEAN])
    assert 'time from "X_Value": elapsed s' in said(recording)


def influx(*tables):
    """Each table is a device, a field, and the form of its values."""
    rows = [
        wide("", f",,{k},2026-03-01T00:00:00Z,{{t:%FT%TZ}},{value},{field},skid,{device}").strip()
        for k, (device, field, value) in enumerate(tables)
    ]
    return lines(
        "#datatype,string,long,dateTime:RFC3339,dateTime:RFC3339,double,string,string,string",
        ",result,table,_start,_time,_value,_field,_measurement,device",
        *rows,
    )


OTHER_DEVICES = [(f"PT{k}", "pressure", "3") for k in range(8)]  # more rows than the head has
FIELDS = {
    "InfluxDB": influx(
        *OTHER_DEVICES, ("FT1", "rho", "800"), ("FT1", "flow", "{a}"), ("FT2", "flow", "{b}")
    ),
    "a column of parameters": wide(
        "Time,Meter,Parameter,Value",
        f"{ISO},FT1,rho,800\n{ISO},FT1,flow,{{a}}\n{ISO},FT2,flow,{{b}}",
    ),
    "a row a meter": wide(
        "Time,Meter,rho,Flow (kg/h)", f"{ISO},FT1,800,{{a}}e3\n{ISO},FT2,801,{{b}}e3"
    ),
    "a row a meter, with a column of units": wide(
        "Time,Meter,rho,flow,Unit", f"{ISO},FT1,800,{{a}}e3,kg/h\n{ISO},FT2,801,{{b}}e3,kg/h"
    ),
    "a row a meter, with a row of units": wide(
        "Time,ID,rho,flow,T\n,,kg/m3,kg/h,degC", f"{ISO},FT1,800,{{a}}e3,9\n{ISO},FT2,801,{{b}}e3,9"
    ),
}


@pytest.mark.parametrize("form", FIELDS)
def test_a_signal_names_a_device_and_its_field(tmp_path, form):
    recording = read(tmp_path, FIELDS[form], site_of("FT1.flow", "FT2.flow"))
    assert rows_of(recording) == same_as(CLEAN)


@pytest.mark.parametrize("form", FIELDS)
@pytest.mark.parametrize("signal", ["FT1", "flow"])
def test_half_a_name_is_refused_with_a_whole_one(tmp_path, form, signal):
    with pytest.raises(InputError, match=r'as in "FT1\.(rho|flow)"'):
        read(tmp_path, FIELDS[form], site_of(signal))


@pytest.mark.parametrize("form", [form for form in FORMS if "cut" not in form])
def test_no_result_depends_on_where_a_page_or_a_block_ends(tmp_path, monkeypatch, form):
    monkeypatch.setattr(table, "PAGE", 200)
    monkeypatch.setattr(spool, "RUN", 4)
    monkeypatch.setattr(spool, "PIECE", 2)
    assert rows_of(read(tmp_path, FORMS[form])) == same_as(CLEAN)


def test_wincc_flags_and_markers_are_no_readings(tmp_path):
    recording = read(
        tmp_path,
        lines(
            '"VarName";"TimeString";"VarValue";"Validity";"Time_ms"',
            '"FT1";"21/05/2026 8:00:00";2,75E+01;1;46163333333,3333',
            '"FT1";"21/05/2026 8:01:00";0;0;46163334027,7778',
            '"FT1";"21/05/2026 8:02:00";28;1;46163334722,2222',
            '"$RT_OFF$";"21/05/2026 8:02:20";0;2;46163334953,7037',
            '"$RT_COUNT$";5;;;',
        ),
        site_of("FT1"),
    )
    assert [row[1:] for row in rows_of(recording) if not math.isnan(row[2])] == [
        (60, 27.5),
        (20, 28),
    ]
    assert "1 cell flagged as bad (first at line 3" in said(recording)


@pytest.mark.parametrize("title", ["FT1.PV Quality", "FT1.PV (status)", "FT1.Quality", "Quality"])
@pytest.mark.parametrize(
    ("good", "uncertain", "bad"),
    [
        ("Good; Not Limited", "Uncertain; Sensor Not Accurate", "Bad - Comm Failure"),
        ("No error", "Stale", "Offline"),
        ("192", "80", "24"),
        ("0", "1083179008", "2150694912"),
    ],
)
def test_a_quality_column_flags_its_own_signal(tmp_path, title, good, uncertain, bad):
    text = wide(f"time,FT1.PV,{title},FT2", f"{ISO},{{a}},?,{{b}}")
    text = text.replace("?", bad, 1).replace("?", uncertain, 1).replace("?", good)
    recording = read(tmp_path, text, site_of("FT1.PV", "FT2"))
    assert rows_of(recording) == same_as([(*CLEAN[0][:2], math.nan, CLEAN[0][3]), *CLEAN[1:]])
    assert [scan.doubted for scan in recording] == [set(), {"FT1.PV"}, *[set()] * 38]


def test_an_uncertain_row_of_one_tag_is_doubted_until_its_next(tmp_path):
    text = tagged("time,tag,value,Quality,OPCQuality", "{0},0,192").replace("0,192", "16,64", 1)
    recording = read(tmp_path, text)
    assert rows_of(recording) == same_as(CLEAN)
    assert [scan.doubted for scan in recording] == [{"FT1"}, *[set()] * 39]
    assert "some readings of FT1 are uncertain" in said(recording)


@pytest.mark.parametrize(("later", "missing", "known"), [(192, 400, True), (7, 0, False)])
def test_codes_are_judged_by_the_whole_file(tmp_path, later, missing, known):
    rows = [f"{1.8e9 + k},{k},{later * (k >= 400)}" for k in range(500)]
    recording = read(tmp_path, lines("time,FT1,quality", *rows), site_of("FT1"))
    assert sum(math.isnan(row[2]) for row in rows_of(recording)) == missing
    assert ("are not known" not in said(recording)) == known


def test_an_empty_first_value_does_not_make_its_row_a_header(tmp_path):
    text = lines("Tag,Value,Timestamp", "FT1,,2026-03-02 10:00", "FT1,4,2026-03-02 10:01")
    rows = rows_of(read(tmp_path, text, site_of("FT1")))
    assert [row[1:] for row in rows] == same_as([(60, math.nan), (60, 4)])


def test_what_is_set_aside_is_counted_by_reason(tmp_path):
    cells = ["1,Bad", "2,", "Shutdown,3.4e38", "4,5,6", "7,8"]
    rows = [f"2026-03-02 10:0{k},{pair}" for k, pair in enumerate(cells)]
    report = said(read(tmp_path, lines(HEADER, *rows, "Total,9,9")))
    assert set(re.findall("set aside (.*)", report)) == {
        '3 cells with no number (first at line 2: "Bad")',
        "1 row with more cells than the header (first at line 5)",
        "1 cell left empty (first at line 3)",
        '1 row with no time (first at line 7: "Total")',
    }


@pytest.mark.parametrize(("order", "month"), [("dmy", 4), ("mdy", 3)])
def test_an_option_settles_the_date_order(tmp_path, order, month):
    (scan,) = read(tmp_path, lines(HEADER, "03/04/2026 10:00,1,2"), date_order=order)
    assert datetime.fromtimestamp(scan.time, UTC).month == month


@pytest.mark.parametrize(
    ("later", "hints", "expected"),
    [
        ("1,5;2", {}, 1.234),
        ("1,500.5;2", {}, 1234),
        ("1;0,125", {}, 1.234),
        ("1;2", {"decimal": "comma"}, 1.234),
        ("1;2", {"decimal": "point"}, 1234),
    ],
)
def test_a_later_row_or_an_option_settles_a_comma(tmp_path, later, hints, expected):
    text = lines("time;FT1;FT2", "2026-03-02 10:00;1,234;2", f"2026-03-02 10:01;{later}")
    assert rows_of(read(tmp_path, text, **hints))[0][2] == expected


REFUSED = {
    "line 2: .*--date-order": lines(HEADER, "03/04/2026 10:00,1,2", "04/04/2026 10:00,1,2"),
    "line 3: .*day first": lines(HEADER, "13/04/2026 10:00,1,2", "04/14/2026 10:00,1,2"),
    "line 2: .*--decimal": lines("time;FT1;FT2", "2026-03-02 10:00;1,234;2"),
    'no column is "FT2"; the nearest are "FT20"': wide("time,FT1,FT20"),
    'no tag is "FT2"; the nearest are "FT20"': LONG.replace("FT2", "FT20"),
    'columns 2 and 3 are both "FT1"': wide("time,FT1,FT1,FT2", ISO + ",{a},{b},{b}"),
    '"m3/h" does not convert': wide("time,FT1 [m3/h],FT2"),
    "907, 1000 or 1016": wide("time,FT1,FT2\n,ton/h,ton/h"),
    "has 5 cells, but the header has 3": wide().replace(".", ","),
    "line 6: a quotation mark": lines(HEADER, *LINES[:4], '"' + LINES[4], *LINES[5:]),
    "or use --window all": wide("FT1,FT2", "{a},{b}"),
    "no readings below its header": lines(HEADER),
    "no readings that are numbers": wide(row=ISO + ",Bad,"),
    "is empty": "",
    'line 42: is a second header, with "FT1"': wide() + "time,FT2,FT1\n2026-03-13 00:10,1,2\n",
    'line 42: is a second header, with "FT2"': wide() + "time,FT1,FT2 [kg/h]\n",
    'line 3: the unit changes to "kg/h"': wide("time,FT1,Unit,FT2", ISO + ",{a},kg/h,{b}").replace(
        "kg/h", "t/h", 1
    ),
    "old .xls": b"\xd0\xcf\x11\xe0" + bytes(100),
    "cut short": gzip.compress(wide().encode())[:-30],
    "archive of 2 files": zipped(a=wide(), b=wide()),
    "line 2: is longer than": lines(HEADER, "1," * 200_000),
    "line 42: 2099.* days after": wide() + "2099-03-13 00:10:00,1,2\n",
    "1970-01-01 00:00:00 on line 42": wide() + "1970-01-01 00:00:00,1,2\n",
    "line 42: .*not between 1970 and 2100": wide() + "9999-12-31 23:59:59,1,2\n",
}


@pytest.mark.parametrize("cause", REFUSED)
def test_a_refusal_names_its_cause(tmp_path, cause):
    with pytest.raises(InputError, match=cause):
        read(tmp_path, REFUSED[cause])


@pytest.mark.parametrize("pack", [gzip.compress, lambda data: zipped(readings=data)])
def test_padding_that_unpacks_hugely_is_refused(tmp_path, pack):
    with pytest.raises(InputError, match="times its size"):
        read(tmp_path, pack(wide().encode() + b"\n" * 40_000_000))
