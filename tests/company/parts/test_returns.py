"""The templates of whole companies."""

import fastexcel
import polars as pl
import pytest

import perenne
from perenne.examples import ExampleOptions, example_files, write
from perenne_api import reports
from perenne_api.cli import main
from tests.company.parts.companies import REINSURER, SAVINGS, STILL, run, savings_fund
from tests.fund.funds import policy
from tests.reports.views import Page, view_of
from tests.solvency.reporting.test_workings import FIGURES, recalculated
from tests.web import untranslated

SMALL = {"scenarios.count": 8, "scenarios.years": 12, "engine.threads": 1}


def example(folder, insurer, changes=None):
    write(example_files(ExampleOptions(insurer, 60, 12), ["valuation"]), folder)
    return perenne.run(folder / "valuation.toml", SMALL | (changes or {}))


@pytest.fixture(scope="module")
def company(tmp_path_factory):
    return example(tmp_path_factory.mktemp("company"), "company")


def total(result, template, row, column):
    """Over the funds, for a fund's form."""
    cells = result.tables["templates"].filter(template=template, row_code=row, column_code=column)
    assert len(cells)
    return cells["value"].sum()


def assert_no_rule_fails(result, but=()):
    rules = result.tables["validation_rules"]
    assert rules.filter(outcome="failed")["rule"].sort().to_list() == list(but)
    assert len(rules.filter(outcome="passed")) > 200
    assert all(check.passed for check in result.checks if check.name.startswith("templates_"))


def test_the_company_passes_every_rule_that_applies(company):
    assert_no_rule_fails(company)
    tested = company.tables["validation_rules"].filter(outcome="passed")
    assert set(tested["fund"]) == {None, "per", "(remaining part)"}


@pytest.mark.parametrize(
    ("insurer", "changes"),
    [
        ("standard", {}),
        ("savings", {}),
        ("mixed", {}),
        ("company", {"regime": "2027", "volatility_adjustment": True}),
    ],
)
def test_every_example_passes_every_rule_that_applies(insurer, changes, tmp_path):
    assert_no_rule_fails(example(tmp_path, insurer, changes))


def test_the_pension_fund_is_only_warned_that_it_holds_no_cash(tmp_path):
    result = example(tmp_path, "pension")
    assert_no_rule_fails(result, but=("BV716-6", "BV716-8"))
    assert "BV716" in Page(reports.render(view_of("valuation", result))).text


@pytest.mark.parametrize(
    ("template", "row", "column"),
    [
        *(("02.01", row, "C0010") for row in ("R0500", "R0900", "R1000")),
        *(("02.01", row, "C0020") for row in ("R0500", "R0900", "R1000")),
        ("12.01", "R0030", "C0150"),
        ("12.01", "R0370", "C0150"),
        *(("25.01", row, "C0100") for row in ("R0130", "R0150", "R0200", "R0460")),
    ],
)
def test_the_parts_add_up_to_the_company(company, template, row, column):
    whole = total(company, f"S.{template}", row, column)
    assert total(company, f"SR.{template}", row, column) == pytest.approx(whole)


def test_its_workings_give_its_figures(company):
    assert recalculated(company) == pytest.approx({n: company.metrics[n] for n in FIGURES})


def test_its_report_and_workbook_show_the_workings_the_rules_and_each_fund(company):
    view = view_of("valuation", company)
    page = Page(reports.render(view))
    assert ["C", "Future discretionary benefits", "A − B", "24, 25"] in [r[:4] for r in page.rows]
    assert "Rules not evaluated" in page.text
    assert "Adjustment for ring-fenced funds" in untranslated.drawn(view)
    book = fastexcel.read_excel(reports.workbook(view))
    assert {"S.01.03", "S.26.04", "workings", "validation_rules"} <= set(book.sheet_names)
    first = book.load_sheet("SR.25.01", header_row=None, dtypes="string").to_polars().to_series()
    assert {"per", "Remaining part"} <= set(first)


def test_the_command_writes_the_cells_as_a_flat_file(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("PERENNE_HOME", str(tmp_path / "home"))
    for name in ("PERENNE_DATABASE_URL", "PERENNE_FILES_URL", "PERENNE_TOKEN"):
        monkeypatch.delenv(name, raising=False)
    write(example_files(ExampleOptions("savings", 60, 12), ["valuation"]), tmp_path)
    main(["run", "valuation.toml", *(f"--set={key}={value}" for key, value in SMALL.items())])
    assert main(["report", "latest", "-o", "cells.csv"]) == 0
    cells = pl.read_csv("cells.csv", infer_schema=False)
    assets = cells.filter(table_code="S.02.01.01.01", row_code="R0410", column_code="C0010")
    assert float(assets["value"].item()) == pytest.approx(13.92e6)
    assert set(cells["taxonomy"]) == {"2.8.2"}


@pytest.mark.parametrize(("rate", "gains"), [(0.0, True), (0.08, False)])
def test_expected_profit_is_what_provisions_gain_without_premiums(rate, gains):
    product = SAVINGS | {"premium_years": 5, "premium_loading": 0.04}
    assets = savings_fund()[1]
    paying, paid_up = (
        run(
            [policy(euro_reserve=1e4, premium=p, guaranteed_rate=rate)],
            assets,
            {"products": {"plain": product}},
            STILL,
        )
        for p in (500.0, 0.0)
    )
    rise = paid_up.metrics["best_estimate"] - paying.metrics["best_estimate"]
    assert (rise > 0) == gains
    assert total(paying, "S.23.01", "R0790", "C0060") == pytest.approx(max(0.0, rise))
    assert total(paid_up, "S.12.01", "R0370", "C0020") == 0


def test_a_quota_share_recovers_its_share_before_the_reinsurers_default():
    treaty = {"kind": "quota_share", "share": 0.25, **REINSURER}
    result = run(*savings_fund(), {"treaties": {"savings": treaty}}, STILL)
    gross, before, after, surrenderable = (
        total(result, "S.12.01", row, "C0020") for row in ("R0030", "R0040", "R0080", "R0220")
    )
    assert before == pytest.approx(0.25 * gross)
    assert after < before
    assert surrenderable == pytest.approx(gross)
    # On a flat curve at 3%, the yearly flows discount to the best estimate and the recoverable.
    flows = result.tables["templates"].filter(template="S.13.01")
    year = pl.col("row_code").str.slice(1).cast(pl.Int64) // 10
    values = flows.group_by("column_code").agg((pl.col("value") / 1.03 ** (year - 0.5)).sum())
    value = dict(values.rows())
    assert value["C0011"] + value["C0015"] + value["C0020"] == pytest.approx(gross, rel=1e-4)
    assert value["C0290"] == pytest.approx(after, rel=1e-4)
