"""A report's content as HTML."""

import base64
import hashlib
import re
from functools import cache
from importlib.resources import files

import jinja2

from perenne_api.reports.content import AnyChart, Figures, Report, Section, Value
from perenne_api.reports.layout.grids import Link as Link
from perenne_api.reports.layout.grids import grid_of
from perenne_api.reports.layout.grids import no_link as no_link
from perenne_api.reports.layout.waterfalls import note_of
from perenne_api.reports.page.charts import plotly_figure
from perenne_api.reports.words.language import Language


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
    helpers = {
        "code": language.code,
        "say": language.words,
        "show": lambda figure: language.value(Value(figure.value, figure.unit)),
        "grid": lambda block: grid_of(block, language, link),
        "note": lambda block: note_of(block, language),
        "link": link,
        "plot": lambda chart: plotly_figure(chart, language),
    }
    return _environment().get_template(template).render(helpers | values)
