import datetime

import polars as pl
import pytest

from perenne.findings import Finding
from perenne.results import Check, Result
from perenne.studies.core.study import Study
from perenne_api.reports import ApprovalView, InputView, render
from perenne_api.reports.content import (
    Bars,
    Section,
    Series,
    Step,
    Text,
    Value,
    Waterfall,
    verbatim,
)
from perenne_api.reports.page import section_html
from perenne_api.reports.page.charts import plotly_figure
from perenne_api.reports.words.labels import metric_unit
from perenne_api.reports.words.language import ENGLISH, Language
from tests.reports.views import MARKUP, NOW, Page, view_of

FRENCH = Language(
    "fr",
    ",",
    " ",
    "%d/%m/%Y",
    {"Checks": "Contrôles", "€{}\xa0million": "{} M€", "Up to {limit}": "Jusqu'à {limit}"},
)


@pytest.mark.parametrize(
    ("value", "unit", "expected"),
    [
        (1_234_567_890, "euro", "€1,234.6 million"),
        (-2_500_000, "euro", "−€2.50 million"),
        (12_345.6, "euro", "€12,346"),
        (-1e-9, "euro", "€0.00"),
        (2.2449, "ratio", "224.5%"),
        (0.02076, "percent", "2.08%"),
        (0.123, "points", "+12.3 points"),
        (0.0014, "basis_points", "14.0 bp"),
        (1e-9, "basis_points", "0.00001 bp"),
        (2050, "integer", "2050"),
        (100_000, "count", "100,000"),
        (3.5e-12, "number", "< 0.000001"),
        (-3.5e-12, "number", "> −0.000001"),
        (2.5e-5, "number", "0.000025"),
        (1234.5678, "number", "1,234.57"),
        (2e15, "number", "2,000,000,000,000,000"),
        (None, "euro", "–"),
        (float("nan"), "percent", "–"),
        ("adj_tp", "name", "Loss absorbed by provisions"),
        ("adj_tp", "text", "adj_tp"),
    ],
)
def test_a_value_is_written_with_its_unit(value, unit, expected):
    assert ENGLISH.value(Value(value, unit)).replace("\xa0", " ") == expected


@pytest.mark.parametrize(
    ("name", "value", "expected"),
    [
        ("first_breach_year", 2035.0, "2035"),
        ("shock_lee_carter_cohort_low", 0.0357, "3.57%"),
        ("solvency_ratio_today", 1.19, "119.0%"),
        ("ratio_change_risk_margin", 0.034, "+3.4 points"),
        ("change_in_solvency_ratio", -0.05, "−5.0 points"),
        ("change_in_scr", 2500.0, "€2,500"),
        ("equity_shock_observations", 2088.0, "2,088"),
        ("market_beta", 0.96, "0.96"),
    ],
)
def test_a_metric_is_shown_in_its_unit(name, value, expected):
    assert ENGLISH.value(Value(value, metric_unit(name))).replace("\xa0", " ") == expected


def test_a_users_name_is_not_translated():
    steps = [Step(verbatim("Checks"), 500, True), Step("Checks", -50), Step("More", 200)]
    figure = plotly_figure(Waterfall("Bridge", steps, "euro"), FRENCH)
    assert figure["layout"]["xaxis"]["ticktext"] == ["Checks", "Contrôles", "More"]
    assert figure["data"][0]["text"] == ["500", "−50", "+200"]


def test_another_language_changes_words_numbers_and_dates():
    limit = Text("Up to {limit}", {"limit": Value(1_234_500_000, "euro")})
    assert FRENCH.words(limit) == "Jusqu'à 1 234,5 M€"
    assert FRENCH.value(Value(datetime.date(2025, 12, 31))) == "31/12/2025"
    assert "Contrôles" in Page(render(view_of("new_kind", Result()), FRENCH)).text


def test_a_kind_without_a_module_gets_a_generic_report():
    table = pl.DataFrame({"year": range(2026, 2126), "depth": 0.5})
    page = Page(render(view_of("new_kind", Result({"scr": 5e6, "slope": 0.25}, {"path": table}))))
    assert page.row("SCR") == ["scr", "€5.00 million"]
    assert page.row("Slope") == ["slope", "0.25"]
    assert page.row("2026") == ["0.5"]
    assert "The first 25 of 100 rows" in page.text
    assert page.row("Policies") == ["policies.csv", "3", "d" * 64]
    assert page.row("scenarios.count") == ["1000"]
    assert page.row("Approved") == ["reviewer", "2026-01-20 09:30 UTC", "Agreed with the accounts"]


def test_failed_checks_and_serious_findings_come_before_any_figure():
    checks = [Check("sound", True), Check("books_balance", False, {"gap": 12.5})]
    result = Result(
        {"scr": 5e6}, checks=checks, warnings=[Finding("curve", "serious", "Mind the curve.")]
    )
    text = Page(render(view_of("new_kind", result, approvals=[]))).text
    top = text[: text.index("€5.00 million")]
    for expected in ("1 of 2", "✗ Failed Books balance · Gap 12.5", "Mind the curve."):
        assert expected in top
    assert "Not reviewed" in top


def test_users_text_stays_text():
    view = view_of(
        "new_kind",
        Result(tables={"names": pl.DataFrame({MARKUP: [MARKUP]})}, warnings=[MARKUP]),
        author=MARKUP,
        entity=MARKUP,
        run=MARKUP,
        study={MARKUP: MARKUP},
        inputs=[InputView("assets", MARKUP, None, "0")],
        approvals=[ApprovalView("rejected", MARKUP, NOW, MARKUP)],
    )
    page = Page(render(view))
    assert not {"img", "script", "b"} & {tag for tag, _ in page.tags}
    assert page.row("Rejected")[::2] == [MARKUP, MARKUP]


def test_users_text_stays_text_in_a_chart():
    chart = Bars("Losses", [MARKUP, MARKUP], [Series(MARKUP, [2e6, float("inf")])], "euro")
    figure = plotly_figure(chart, ENGLISH)
    assert "<" not in str(figure).replace("<br>", "")
    assert (figure["data"][0]["x"], figure["data"][0]["y"]) == ([2, None], [0, 1])
    assert section_html(Section("losses", "Losses", [chart]), ENGLISH).count("</script>") == 1


def test_the_capital_report_shows_a_published_scr():
    # Helvetia Vita, solvency and financial condition report 2025, in thousands of euros
    modules = {"market": 107306, "default": 3699, "life": 86468}
    others = {"operational": 11723, "adj_tp": -27924, "adj_dt": -2599}
    study = Study.from_values({"kind": "capital", "charges": modules | others})
    html = render(view_of("capital", study.calculate({}), study=study.to_values()))
    page = Page(html)
    assert float(page.row("SCR")[0].replace(",", "")) == pytest.approx(136129, abs=2)
    assert page.row("Loss absorbed by provisions")[0] == "−27,924"
    assert "€" not in page.text
    addresses = [attributes.get("src") or attributes.get("href") for _, attributes in page.tags]
    assert all(address.startswith(("#", "data:")) for address in addresses if address)
