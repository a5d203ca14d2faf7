"""A report's content as HTML."""

import base64
import hashlib
import re
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cache
from importlib.resources import files
from typing import Any

import jinja2

from perenne_api.reports.content import (
    AnyChart,
    Cell,
    Column,
    Figures,
    Listing,
    Report,
    Section,
    Table,
    Text,
    Value,
)
from perenne_api.reports.language import Language, scale_of
from perenne_api.reports.page.charts import plotly_figure

_WORDS = ("text", "name")

Link = Callable[[str, Any], str | None]
"""Where a cell leads, from its column's key and its value; a `Figure` has the key `figure`."""


def no_link(key: str, value: Any) -> None:
    """A report on its own leads nowhere."""


@dataclass(frozen=True)
class _Cell:
    text: str
    style: str = ""
    unit: str = ""
    address: str | None = None


@dataclass(frozen=True)
class _Grid:
    headings: list[_Cell]
    rows: list[tuple[str, list[_Cell]]]
    """Each row's style and cells."""


def document(report: Report, language: Language) -> str:
    """The whole page. Its policy lets the browser run its own two scripts and fetch nothing."""
    charted = any(isinstance(b, AnyChart) for section in report.sections for b in section.blocks)
    scripts = [plotly_script(), asset("charts.js")] if charted else []
    digests = (base64.b64encode(hashlib.sha256(s.encode()).digest()).decode() for s in scripts)
    allowed = " ".join(f"'sha256-{digest}'" for digest in digests) or "'none'"
    policy = f"default-src 'none'; style-src 'unsafe-inline'; img-src data:; script-src {allowed}"
    return _rendered(
        "report.html",
        language,
        report=report,
        notice=notice_html(report, language),
        sections=[section_html(section, language) for section in report.sections],
        style=asset("report.css"),
        scripts=scripts,
        policy=policy,
    )


def notice_html(report: Report, language: Language) -> str:
    """The breaches, then the failed checks and the serious findings."""
    return _rendered("notice.html", language, report=report)


def section_html(section: Section, language: Language, link: Link = no_link) -> str:
    """One section, for a page that has `report.css`, Plotly and `charts.js`."""
    return _rendered("section.html", language, link, section=section)


def asset(name: str) -> str:
    return (files(__name__) / name).read_text(encoding="utf-8")


@cache
def plotly_script() -> str:
    """Plotly as its wheel ships it, made safe to stand inside a page."""
    script = (files("plotly") / "package_data" / "plotly.min.js").read_text(encoding="utf-8")
    return re.sub(r"<(?=/script|!--)", r"\\x3C", script, flags=re.I)


@cache
def _environment() -> jinja2.Environment:
    environment = jinja2.Environment(
        loader=jinja2.FunctionLoader(asset),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    environment.tests["figures"] = lambda block: isinstance(block, Figures)
    environment.tests["chart"] = lambda block: isinstance(block, AnyChart)
    return environment


def _rendered(template: str, language: Language, link: Link = no_link, **values: object) -> str:
    def grid(block: Table | Listing) -> _Grid:
        if isinstance(block, Table):
            return _table(block, language, link)
        return _listing(block, language)

    helpers = {
        "code": language.code,
        "say": language.words,
        "show": lambda figure: language.value(Value(figure.value, figure.unit)),
        "grid": grid,
        "link": link,
        "plot": lambda chart: plotly_figure(chart, language),
    }
    return _environment().get_template(template).render(helpers | values)


def _table(table: Table, language: Language, link: Link) -> _Grid:
    """Columns of one unit share one multiple, so that they can be compared."""
    scales = {
        unit: scale_of(
            unit, (cell for c in table.columns if c.unit == unit for cell in table.frame[c.key])
        )
        for unit in {column.unit for column in table.columns}
    }

    def style(column: Column) -> str:
        return "" if column.unit in _WORDS else "number"

    def text(column: Column, cell: Cell) -> str:
        if isinstance(cell, str) and cell in column.words:
            return language.words(column.words[cell])
        return language.cell(cell, column.unit, scales[column.unit])

    headings = [
        _Cell(language.words(c.label), style(c), language.words(scales[c.unit].heading))
        for c in table.columns
    ]
    rows = [
        (
            f"depth-{row.get('depth') or 0}" + (" strong" if row.get("strong") else ""),
            [
                _Cell(
                    text(c, row[c.key]),
                    style(c),
                    address=link(c.key, row[c.key]) if _identifies(c) else None,
                )
                for c in table.columns
            ],
        )
        for row in table.frame.iter_rows(named=True)
    ]
    return _Grid(headings, rows)


def _identifies(column: Column) -> bool:
    """A user's shock may bear the name of one of the product's, and must not lead to it."""
    return column.unit == "name" or column.key.endswith("_id")


def _listing(listing: Listing, language: Language) -> _Grid:
    rows = []
    for row in listing.rows:
        cells = []
        for item in row:
            if isinstance(item, Value):
                digest = re.fullmatch(r"[0-9a-f]{64}", str(item.value))
                style = "digest" if digest else "" if item.unit in _WORDS else "number"
                cells.append(_Cell(language.value(item), style))
            elif isinstance(item, str | Text):
                verdict = {"✓": "passed", "✗": "failed"}.get(str(item)[:1], "")
                cells.append(_Cell(language.words(item), verdict))
            else:
                figures = (
                    f"{language.words(f.label)} {language.value(Value(f.value, f.unit))}"
                    for f in item
                )
                cells.append(_Cell(" · ".join(figures), "detail"))
        rows.append(("", cells))
    first: Sequence[_Cell] = rows[0][1] if rows else [_Cell("")] * len(listing.headings)
    headings = [
        _Cell(language.words(heading), "number" if cell.style == "number" else "")
        for heading, cell in zip(listing.headings, first, strict=True)
    ]
    return _Grid(headings, rows)
