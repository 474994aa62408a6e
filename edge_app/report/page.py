"""A statement as one HTML file, which loads nothing and runs nothing."""

from importlib.resources import files
from xml.etree.ElementTree import Element, tostring

from edge_app.report.blocks import (
    Cell,
    Chart,
    Hashes,
    Heading,
    Notices,
    Phrase,
    StatementPart,
    StatementTable,
    as_phrase,
)
from edge_app.report.charts import Drawing, add
from edge_app.report.layout import layout, title
from edge_app.report.periods import Periods
from edge_app.report.statement import Statement

LEGEND = {  # by the class of what is drawn
    "readings": "readings",
    "scatter": "their range",
    "measured": "measured mean",
    "reconciled": "reconciled mean",
    "factor": "meter factor",
    "band": "95 % band",
    "doubted": "uncertain",
    "partial": "part missing",
    "missing": "no value",
}
LINES = {"readings", "measured", "reconciled", "factor"}


def page(statement: Statement, step: str | None = None) -> str:
    html = Element("html", lang="en")
    head, body = add(html, "head"), add(html, "body")
    add(head, "meta", charset="utf-8")
    add(head, "meta", name="viewport", content="width=device-width, initial-scale=1")
    policy = {"http-equiv": "Content-Security-Policy"}
    add(head, "meta", content="default-src 'none'; style-src 'unsafe-inline'", **policy)
    add(head, "title", title(statement))
    add(head, "style", _style(statement))
    _hatching(body)
    for block in layout(statement, step):
        _block(body, block, statement.periods)
    return f"<!DOCTYPE html>\n{tostring(html, 'unicode', method='html')}\n"


def _style(statement: Statement) -> str:
    """Each printed page says what it belongs to, and whether the chain is broken."""
    footer = title(statement) + ". BROKEN CHAIN: do not rely on this" * bool(statement.broken)
    escaped = "".join(f"\\{ord(c):06x}" for c in footer)
    sheet = files(__package__).joinpath("page.css").read_text("utf-8")
    return f'{sheet}@page {{ @bottom-left {{ content: "{escaped}" }} }}\n'


def _hatching(body: Element) -> None:
    """Gaps are hatched, so that they still show in black and white."""
    svg = add(body, "svg.patterns")
    tile = {"patternUnits": "userSpaceOnUse", "patternTransform": "rotate(45)"}
    for name in "partial", "missing":
        pattern = add(svg, "pattern", id=name, width=5, height=5, **tile)
        add(pattern, "rect", width=5, height=5)
        add(pattern, "rect.stripe", width=1.5, height=5)


def _block(body: Element, block: StatementPart, periods: Periods) -> None:
    match block:
        case Heading(text, level):
            add(body, f"h{level}", text)
        case Phrase(text, tone):
            add(body, f"p.{tone}", text)
        case Notices(items):
            notices = add(body, "ul")
            for text, tone in items:
                add(notices, f"li.{tone}", text)
        case StatementTable():
            _table(body, block)
        case Chart():
            _chart(body, block, periods)
        case Hashes(facts):
            terms = add(body, "dl")
            for term, value in facts.items():
                add(terms, "dt", term)
                add(terms, "dd", value)


def _table(body: Element, table: StatementTable) -> None:
    """The title is in the head, which is printed again on each page. The total is printed once."""

    def row(parent: Element, tag: str, cells: list[Cell] | list[str], kind: str = "") -> None:
        line = add(parent, f"tr.{kind}")
        for k, (text, tone) in enumerate(map(as_phrase, cells)):
            add(line, f"{tag}.{'figure' * (0 < k <= table.figures)}.{tone}", text)

    element = add(add(body, "div.sheet"), "table.sums" if "Remarks" in table.headers else "table")
    head, rows = add(element, "thead"), add(element, "tbody")
    if table.title:
        add(add(head, "tr"), "th.title", table.title, colspan=len(table.headers))
    row(head, "th", [header.replace(", ", "\n") for header in table.headers])
    for cells in table.rows:
        row(rows, "td", cells)
    if table.total:
        row(rows, "td", table.total, "total")


def _chart(body: Element, chart: Chart, periods: Periods) -> None:
    section = add(body, "section")
    legend = add(section, "p.legend")
    for panel in chart.panels:
        figure = add(section, "figure")
        add(figure, "figcaption", panel.title)
        Drawing(figure, panel, chart, periods)
    drawn = {path.get("class") for path in section.iter("path")}
    for name, words in LEGEND.items():
        if name in drawn:
            sample = add(add(legend, "span"), "svg", viewBox="0 0 22 12")
            add(sample, f"path.{name}", d="M0 6H22" if name in LINES else "M0 1H22V11H0z")
            sample.tail = words
