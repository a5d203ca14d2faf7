"""The board paper of a closing whose figures are round, so that each sentence can be checked."""

import datetime
import io
import zipfile

import docx
import polars as pl
import pytest

from perenne.findings import Finding
from perenne.results import Check, Result
from perenne.solvency.own_funds import breaches
from perenne_api.reports import ApprovalView
from perenne_api.reports.documents import board_paper
from perenne_api.reports.documents.closing import Answer, Appetite, ClosingView
from tests.reports.reading import flat, image, pdf_pages, word_lines
from tests.reports.views import NOW, view_of

DATE, LAST = datetime.date(2025, 12, 31), datetime.date(2025, 9, 30)
SUBMITTED, APPROVED = (ApprovalView(state, "reviewer", NOW) for state in ("submitted", "approved"))
NOISY = Finding("noisy", "serious", "Raise scenarios.count.", about="scenarios.count")
TYPED = '#panic("x") $a^b$ *b* _i_ <w:p/> ]]> &amp; \\n {0} @r // =1+1 a.key 1e-9 "q" --'


def position(ratio):
    metrics = {"own_funds": ratio * 100e6, "scr": 100e6, "solvency_ratio": ratio}
    return metrics | {"mcr": 40e6, "mcr_ratio": ratio * 2.5}


def closing(ratio=1.6, findings=(), checks=(), runs=None, **changes):
    found = [*breaches(ratio, ratio * 2.5), *findings]
    valuation = view_of("valuation", Result(position(ratio), {}, list(checks), found))
    values = {"company": "Fictional Life", "date": DATE, "appetite": Appetite(1.5, 1.8)}
    values |= {"earlier": {LAST: position(1.72)}, "runs": {"valuation": valuation} | (runs or {})}
    return ClosingView(**values | changes)


def stresses(base, **ratios):
    rows = [
        (case, metric, position(ratio)[metric], position(ratio)[metric] - position(base)[metric])
        for case, ratio in ratios.items()
        for metric in ("own_funds", "scr", "solvency_ratio")
    ]
    table = pl.DataFrame(rows, ["sensitivity", "metric", "value", "effect"], orient="row")
    return {
        "sensitivities": view_of("sensitivities", Result(position(base), {"sensitivities": table}))
    }


def first_page(view, language="en"):
    return pdf_pages(board_paper(view, language, "pdf"))[0]


@pytest.mark.parametrize(
    ("ratio", "expected"),
    [
        (1.9, "above the limit of 150.0%. It meets the target of 180.0%. It has risen by 18.0"),
        (1.6, "10.0 points above the limit of 150.0% but short of the target of 180.0%."),
        (1.6, "It has fallen by 12.0 points since 30 Sep 2025."),
        (1.72, "It has not moved since 30 Sep 2025."),
        (1.4, "10.0 points below the limit of 150.0%. At this SCR, €10.00 million more"),
    ],
)
def test_the_first_page_sets_the_ratio_against_the_appetite_and_the_last_closing(
    ratio, expected, undrawn
):
    page = first_page(closing(ratio))
    assert expected in page
    assert "Last closing: 172.0%" in page
    assert ("BREACH" in page) == (ratio < 1.5)
    assert undrawn[0].series[0].values == [1.72, ratio]
    assert [level.value for level in undrawn[0].levels] == [1.5, 1.8]


def test_a_breach_comes_before_any_figure(undrawn):
    top = first_page(closing(0.3)).partition("Solvency ratio")[0]
    for words in ("BREACH", "not cover the SCR", "not cover the MCR", "below the risk appetite"):
        assert words in top
    assert "LIMITE FRANCHIE" in first_page(closing(0.73), "fr")


def test_a_breach_that_rounding_would_hide_shows_one_more_decimal(undrawn):
    assert "149.97%, is below the risk appetite's limit of 150.0%" in first_page(closing(1.4997))


@pytest.mark.parametrize("steps", [[], [SUBMITTED], [APPROVED, SUBMITTED], [SUBMITTED, APPROVED]])
def test_every_page_says_draft_until_the_last_step_is_an_approval(steps, undrawn):
    pages = pdf_pages(board_paper(closing(signatures=steps), "en", "pdf"))
    marked = ["DRAFT" in page.replace(" ", "") for page in pages]
    assert marked == [steps[-1:] != [APPROVED]] * len(pages)


def test_stresses_below_the_limit_are_brought_to_the_first_page(undrawn):
    page = first_page(closing(runs=stresses(1.6, mild=1.55, crash=0.9, bad=1.2)))
    assert "The worst stress is “crash”: it costs 70.0 points, and leaves a ratio of 90.0%." in page
    assert "below the limit of 150.0%: 2 of 3" in page
    assert "SCR uncovered: 1 of 3" in page
    assert "starting ratio" not in page


def test_a_study_that_starts_from_another_ratio_says_so_on_the_first_page(undrawn):
    page = first_page(closing(runs=stresses(2.0, mild=1.9)))
    assert "the starting ratio is 200.0%, not the closing's 160.0%" in page
    assert "for want of an official calculation: Analysis of change, ORSA." in page


def test_the_largest_causes_and_what_is_unexplained_are_named(undrawn):
    moves = {"opening": 0, "time": 0.05, "markets": -0.2, "lapse": 0.01, "unexplained": 0.02}
    rows, ratio = [], 1.72
    for step, (cause, move) in enumerate(moves.items()):
        before, ratio = position(ratio), ratio + move
        rows += [(step, cause, n, x, x - before[n]) for n, x in position(ratio).items()]
    causes = pl.DataFrame(rows, ["step", "cause", "metric", "value", "movement"], orient="row")
    ends = {"opening": position(1.72), "closing": position(1.6)}
    metrics = {f"{side}_{name}": x for side, own in ends.items() for name, x in own.items()}
    run = view_of("analysis_of_change", Result(metrics, {"causes": causes}))
    page = first_page(closing(runs={"analysis_of_change": run}))
    assert "largest fall comes from “Markets” (−20.0 points)" in page
    assert "largest rise comes from “Expected passage of time” (+5.0 points)" in page
    assert "no cause explains is +2.0 points of the ratio, and €2.00 million of own funds" in page
    assert "not the ratios" not in page
    assert "not the ratios" in first_page(closing(1.65, runs={"analysis_of_change": run}))


def test_each_finding_has_its_answer_beside_it_or_says_that_it_has_none(undrawn):
    answers = [Answer("valuation", "noisy:scenarios.count", "Accepted this time.", "analyst")]
    view = closing(1.4, [NOISY], [Check("books_balance", False)], answers=answers)
    tables = docx.Document(io.BytesIO(board_paper(view, "en", "docx"))).tables
    (table,) = (each for each in tables if each.cell(0, 0).text == "Finding")
    rows = [[flat(cell.text) for cell in row.cells] for row in table.rows[1:]]
    assert [answer for _, answer in rows] == [
        *("✗ No answer yet", "Accepted this time. (analyst)", "✗ No answer yet")
    ]
    assert rows[1][0].startswith("Raise “Scenarios › Number of scenarios”.")
    assert "Checks failed: 1 of 1. Serious findings: 3, with 1 answered" in first_page(view)


def test_a_closing_with_no_run_has_a_paper_that_says_so():
    assert "no official valuation" in first_page(ClosingView(company="Life", date=DATE, runs={}))


@pytest.mark.parametrize("form", ["pdf", "docx"])
def test_users_text_stays_text(form):
    typed = TYPED.replace("*b*", "*\x00b\x1b\ud800*")
    view = closing(
        findings=[NOISY],
        runs=stresses(1.6, **{"$a^b$ <b>\x0b#x": 1.55}),
        company=typed,
        commentary=f"{typed}\r\n\r\n{'long' * 100}",
        answers=[Answer("valuation", "noisy:scenarios.count", typed, typed)],
        signatures=[ApprovalView("approved", "reviewer", NOW, typed)],
    )
    content = board_paper(view, "fr", form)
    text = " ".join((pdf_pages if form == "pdf" else word_lines)(content)).replace(" ", "")
    assert text.count(TYPED.replace(" ", "")) >= 5
    assert "long" * 100 in text
    assert text.count("$a^b$<b>#x") >= (4 if form == "pdf" else 3)  # A PDF's charts hold text.


@pytest.mark.parametrize(
    ("logo", "shown"),
    [
        (image(), True),
        (image("JPEG", (3000, 10), "CMYK"), True),
        (image()[:45], False),
        (image("GIF"), False),
        (b"<svg xmlns='http://www.w3.org/2000/svg'/>", False),
        (image(size=(8000, 8000), mode="1"), False),
    ],
    ids=["png", "wide jpeg", "cut short", "gif", "svg", "huge"],
)
def test_a_logo_is_drawn_or_else_left_out_with_a_note(logo, shown, undrawn):
    pdf, word = (board_paper(closing(logo=logo), "en", form) for form in ("pdf", "docx"))
    assert (b"/Subtype/Image" in pdf.replace(b" ", b"")) == shown
    assert len(docx.Document(io.BytesIO(word)).inline_shapes) == 1 + shown
    assert ("logo is left out" in pdf_pages(pdf)[-1]) != shown


def test_the_word_file_is_made_of_styles_and_both_carry_their_font(undrawn):
    view = closing(commentary="One.\n\nTwo.")
    content = board_paper(view, "en", "docx")
    document = docx.Document(io.BytesIO(content))
    styles = {each.text: each.style.name for each in document.paragraphs}
    assert styles["Solvency at 31 December 2025"] == "Title"
    assert [styles[text] for text in ("Commentary", "Two.", "Signatures")] == [
        *("Heading 1", "Normal", "Heading 2")
    ]
    assert "Ruled Table" in {table.style.name for table in document.tables}
    assert document.core_properties.keywords == "a1b2c3"
    assert "word/fonts/Regular.odttf" in zipfile.ZipFile(io.BytesIO(content)).namelist()
    assert b"+SourceSansPro" in board_paper(view, "en", "pdf")


def test_the_same_closing_gives_the_same_pdf():
    assert board_paper(closing(), "en", "pdf") == board_paper(closing(), "en", "pdf")
