"""The clean recording, in the forms that exporters write."""

import gzip
import io
import re
import zipfile

import openpyxl

from tests.recording.tools import (
    FLOWS,
    HEADER,
    ISO,
    LINES,
    TIMES,
    lines,
    wide,
)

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
    "thousands points": wide("time;FT1;FT2", ISO + ";{a:,};{b}").translate(
        str.maketrans(",.", ".,")
    ),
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
