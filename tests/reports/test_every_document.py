"""Every kind of run as PDF, Word and Excel: nothing meant for a machine reaches its reader."""

import datetime
import io
import itertools
import pkgutil
import re
import tomllib
import zipfile
from functools import cache

import pytest

from perenne.datasets import Source
from perenne.examples import ExampleOptions, example_files
from perenne.formats.settings import encode
from perenne.results import no_progress
from perenne.studies.core.kinds import study_kind_names
from perenne.studies.core.study import Study
from perenne_api import reports
from perenne_api.reports import InputView, kinds
from perenne_api.reports.assembly import report_of
from perenne_api.reports.content import Waterfall
from perenne_api.reports.documents import board_paper
from perenne_api.reports.documents.closing import Appetite, ClosingView
from perenne_api.reports.page.charts import plotly_figure
from perenne_api.reports.words.language import ENGLISH, spoken
from perenne_api.services import analysis_of_change, what_if
from tests.contract import outputs
from tests.reports.reading import TECHNICAL, flat, pdf_pages, word_lines
from tests.reports.views import Page, view_of

RUN = "a2f8abed6cd6"
KINDS = [*study_kind_names(), "by cause", "by input", what_if.KIND]


def valuation(volatility):
    files = example_files(ExampleOptions(policies=20, bonds=5), ["valuation"])
    values = tomllib.loads(files["valuation.toml"].decode())
    values["scenarios"] |= {"count": 8, "years": 5, "equity": {"volatility": volatility}}
    return Study.with_inputs(values, lambda kind, name: kind.read(Source(name, files[name])))


def bridged(by):
    """A fall in the volatility of equities, at one date."""
    study, inputs = {"kind": analysis_of_change.KIND, "by": by}, {}
    for side, (own, read) in (("opening", valuation(0.25)), ("closing", valuation(0.18))):
        figures = {"source_hash": "5a" * 32, "metrics": own.calculate(read).metrics}
        study[side] = {"run": RUN, "study": own.to_values(), **figures}
        inputs |= {f"{side}.{role}": dataset for role, dataset in read.items()}
    return study, inputs, analysis_of_change.calculate(study, inputs, no_progress)


def asked():
    own, inputs = valuation(0.18)
    question = {"changes": [{"assumptions.tax.corporate": 0.31}], "stress": "equity_down_25"}
    study = own.to_values() | {"kind": what_if.KIND, "base": {"run": RUN, "source_hash": "5a" * 32}}
    study["question"] = encode(what_if.question_of({"question": question}))
    return study, inputs, what_if.calculate(study, inputs, no_progress)


@cache
def view(kind):
    if kind.startswith("by "):
        study, inputs, result = bridged(kind.removeprefix("by "))
    elif kind == what_if.KIND:
        study, inputs, result = asked()
    else:
        result = next(result for name, result in outputs.results() if name == kind)
        study, inputs = result.study, result.inputs
    named = [InputView(role, "given", 1, dataset.digest) for role, dataset in inputs.items()]
    return view_of(study["kind"], result, study=study, inputs=named, run=RUN, source_hash="5a" * 32)


def numbers(cells):
    found = (cell for cell in cells if re.fullmatch(r"[−+-]?\d[\d,]*(\.\d+)?", cell))
    return {float(cell.replace("−", "-").replace(",", "")) for cell in found}


def test_no_kind_of_report_escapes():
    modules = {module.name for module in pkgutil.iter_modules(kinds.__path__)}
    assert modules <= {*KINDS, analysis_of_change.KIND}


@pytest.mark.parametrize("found", ["set scenarios.count", RUN, "3.5e-12", "3,5E-12"])
def test_the_guard_finds_what_it_should(found):
    assert TECHNICAL.search(found)
    assert not TECHNICAL.search("S.02.01, Art. 142, policies.csv, 1,234.5 and 100000000000000")


@pytest.mark.parametrize("kind", KINDS)
def test_the_french_pdf_has_every_section_and_no_key_hash_or_exponent(kind):
    french = spoken("fr")
    text = " ".join(pdf_pages(reports.written(view(kind), "pdf", french)))
    assert TECHNICAL.findall(text) == []
    titles = [flat(french.words(section.title)) for section in report_of(view(kind)).sections]
    assert [title for title in titles if title not in text] == []


@pytest.mark.parametrize("kind", KINDS)
def test_the_word_document_has_the_figures_of_the_page_and_no_hairline(kind, undrawn):
    lines = word_lines(reports.written(view(kind), "docx"))
    assert TECHNICAL.findall(" ".join(lines)) == []
    page = Page(reports.render(view(kind)).partition('id="inputs"')[0])
    assert numbers(cell for row in page.rows for cell in row) <= numbers(lines)
    for chart in (chart for chart in undrawn if isinstance(chart, Waterfall)):
        figure = plotly_figure(chart, ENGLISH)
        bars = list(zip(figure["data"][0]["measure"], figure["data"][0]["y"], strict=True))
        levels = list(
            itertools.accumulate(bars, lambda at, b: b[1] + at * (b[0] == "relative"), initial=0)
        )
        low, high = figure["layout"]["yaxis"].get("range", (min(levels), max(levels)))
        assert all(abs(size) > 0.005 * (high - low) for how, size in bars if how == "relative")
        left_out = len(chart.steps) - len(bars)
        assert not left_out or any("Too small to draw" in line for line in lines)


@pytest.mark.parametrize("kind", KINDS)
def test_the_workbook_has_no_key_hash_or_exponent(kind):
    with zipfile.ZipFile(io.BytesIO(reports.workbook(view(kind), spoken("fr")))) as book:
        texts = re.findall(r"<t[^>]*>([^<]*)</t>", book.read("xl/sharedStrings.xml").decode())
        styles = book.read("xl/styles.xml").decode().partition("<cellXfs")[2]
        sheets = "".join(book.read(n).decode() for n in book.namelist() if "worksheets/" in n)
    assert TECHNICAL.findall(" ".join(texts)) == []
    formats = re.findall(r'<xf numFmtId="(\d+)"', styles)
    small = re.findall(r'<c r="\w+"(?: s="(\d+)")?><v>[^<]*[eE]-', sheets)
    assert all(formats[int(style or 0)] != "0" for style in small)  # 0 is the general format.


@pytest.mark.parametrize("change", ["by cause", "by input"])
def test_the_board_paper_of_real_runs_has_its_chapters_in_order(change, undrawn):
    runs = {k: view(k) for k in ("valuation", "sensitivities", "orsa", "stochastic_orsa")}
    metrics = runs["valuation"].result.metrics
    closing = ClosingView(
        company="Fictional Life",
        date=datetime.date(2025, 12, 31),
        runs=runs | {"analysis_of_change": view(change)},
        appetite=Appetite(9.0),
        earlier={datetime.date(2025, month, 30): metrics for month in (6, 9)},
        commentary="A quiet quarter.",
    )
    first, *others = pdf_pages(board_paper(closing, "en", "pdf"))
    assert "BREACH" in first
    assert "Why the ratio moved" in others[0][:100]  # The first page did not overflow.
    titles = ("Why the ratio moved", "The stresses", "The years to come: the ORSA")
    titles += ("The years to come, along random paths", "Commentary", "Annex", "Signatures")
    lines = word_lines(board_paper(closing, "en", "docx"))
    assert [line for line in lines if line in titles] == list(titles)
    assert TECHNICAL.findall(" ".join([first, *others, *lines])) == []
    french = pdf_pages(board_paper(closing, "fr", "pdf"))
    assert "Pourquoi le ratio a varié" in french[1][:100]
    assert not re.search(r"\b(the|is|of|and)\b", french[0])
