import numpy as np
import polars as pl
import pytest

from perenne.solvency.reporting.template_checks import check_templates
from perenne.solvency.reporting.templates import TITLES
from tests.solvency.small_fund import (
    HOLDINGS,
    M,
    SmallFund,
    holding,
    position,
    setting,
    solvency_position,
)

EVERYTHING = {
    "intangible_assets": 1 * M,
    "other_assets": 2 * M,
    "capital_add_on": 3 * M,
    "charges": {"health_slt": 4 * M, "health_nslt": 1 * M, "non_life": 2 * M},
    "non_life": {"best_estimate": 3 * M, "risk_margin": 0.2 * M, "linear_mcr": 1 * M},
    "surplus_funds": {"method": "flat"},
    "deferred_tax": {"net_liability": 3 * M, "demonstrated_asset": 2 * M},
    "liabilities": {"provisions": 1 * M, "bank_debts": 2 * M, "other": 1 * M},
    "own_funds": {
        "share_capital": 20 * M,
        "own_shares": 1 * M,
        "foreseeable_dividends": 2 * M,
        "subordinated_tier1": 30 * M,
        "subordinated_tier3": 2 * M,
        "subordinated_other": 1 * M,
        "ancillary_tier2": 4 * M,
    },
    "counterparties": [
        {
            "name": "Re",
            "kind": "reinsurance",
            "value": 9 * M,
            "book_value": 8 * M,
            "credit_step": 1,
        },
        {
            "name": "Re",
            "kind": "reinsurance",
            "value": 2 * M,
            "unit_linked": True,
            "credit_step": 1,
        },
        {"name": "Dealer", "kind": "derivative", "value": -1 * M, "credit_step": 2},
        {"name": "Homes", "kind": "mortgage", "value": 5 * M},
        {"name": "Late", "kind": "defaulted_loan", "value": 1 * M},
        {"name": "Friend", "kind": "commitment", "value": 7 * M, "credit_step": 3},
    ],
}
LINEAR_LIFE = 0.037 * 691 - 0.052 * 175.5 + 0.007 * 188 + 0.0007 * 10
MORE = (
    *HOLDINGS,
    holding("sister", "equity", "strategic_type2", 10, currency="GBP"),
    holding("road", "bond", "infrastructure", 10, duration=3.0, credit_step=3),
)


@pytest.fixture(scope="module")
def full():
    return position(MORE, adjusted=True, **EVERYTHING)


def cell(result, template, row, column):
    cells = result.tables["templates"]
    return cells.filter(template=template, row_code=row, column_code=column)["value"].item() / M


def test_the_templates_agree_with_every_option_in_use(full):
    assert [check.name for check in full.checks if not check.passed] == []


def test_every_cell_is_unique_and_has_its_official_labels(full, shared):
    cells = full.tables["templates"]
    company = [name for name in TITLES if not name.startswith(("SR", "S.01.03"))]
    assert cells["template"].unique(maintain_order=True).to_list() == company
    assert cells.select("template", "row_code", "column_code").is_unique().all()
    official = pl.read_csv(
        shared / "data/eiopa-reporting/cells_2.8.2-hotfix.csv", infer_schema=False
    )
    codes = ("row_code", "row_label", "column_code", "column_label")
    assert set(cells.select("table_code", *codes).rows()) <= set(
        official.select("table", *codes).rows()
    )


@pytest.mark.parametrize(
    ("template", "row", "column", "expected"),
    [
        ("S.02.01", "R0090", "C0010", 10),
        ("S.02.01", "R0110", "C0020", 90),
        ("S.02.01", "R0140", "C0010", 700),
        ("S.02.01", "R0130", "C0010", 810),
        ("S.02.01", "R0220", "C0010", 200),
        ("S.02.01", "R0270", "C0010", 11),
        ("S.02.01", "R0500", "C0010", 1220 + 1 + 2 + 1 + 11 + 5 + 1),
        ("S.02.01", "R0650", "C0020", 840),
        ("S.02.01", "R0670", "C0010", 900 - 24.5),
        ("S.02.01", "R0790", "C0010", 1),
        ("S.02.01", "R0850", "C0010", 33),
        ("S.12.01", "R0090", "C0050", 188),
        ("S.12.01", "R0240", "C0020", 700),
        ("S.23.01", "R0070", "C0020", 24.5),
        ("S.23.01", "R0140", "C0030", 30),
        ("S.23.01", "R0730", "C0060", 44.5),
        ("S.25.01", "R0070", "C0040", 0.8),
        ("S.25.01", "R0460", "C0100", 175.5),
        ("S.25.01", "R0660", "C0130", -2),
        ("S.26.01", "R0300", "C0020", 80),
        ("S.26.01", "R0300", "C0050", 1090 - 12),
        ("S.26.01", "R0300", "C0060", 8),
        ("S.26.01", "R0300", "C0080", 20),
        ("S.26.01", "R0270", "C0040", 7.8),
        ("S.26.01", "R0261", "C0040", 2 * 0.51),
        ("S.26.01", "R0413", "C0040", 10 * (1 - 3 * 0.0167)),
        ("S.26.01", "R0620", "C0080", 2.5),
        ("S.26.03", "R0420", "C0080", 6),
        ("S.26.03", "R0430", "C0070", 1100),
        ("S.28.01", "R0210", "C0050", 691),
        ("S.02.01.02", "R0140", "C0010", 700),
        ("S.12.01.02", "R0090", "C0050", 188),
        ("S.23.01.02", "R0390", "C0040", 4),
        ("S.25.01", "R0211", "C0100", 3),
        ("S.26.02", "R0110", "C0050", 20),
        ("S.26.02", "R0110", "C0060", 0.0005 / M),
        ("S.26.02", "R0120", "C0050", 7),
        ("S.26.02", "R0130", "C0050", 0.5 * 11),
        ("S.26.02", "R0300", "C0080", 0.15 * 5),
        ("S.26.04", "R0800", "C0080", 4),
        ("S.26.04", "R1700", "C0280", (4**2 + 1 + 2 * 0.5 * 4) ** 0.5),
        ("S.26.06", "R0130", "C0020", 0.0045 * 875.5 + 0.03 * 3),
        ("S.26.06", "R0340", "C0020", 0.0045 * 875.5 + 0.03 * 3 + 0.25 * 2),
        ("S.28.02", "R0500", "C0150", LINEAR_LIFE),
        ("S.28.02", "R0550", "C0140", 2.7),
    ],
)
def test_cells_match_the_calculation_by_hand(full, template, row, column, expected):
    assert cell(full, template, row, column) == pytest.approx(expected)


def test_a_composites_activities_share_the_scr_by_their_linear_mcrs(full):
    # Regulation 2015/35, Art. 252(6)
    expected = (full.metrics["scr"] / M - 3) / (1 + LINEAR_LIFE)
    assert cell(full, "S.28.02", "R0510", "C0140") == pytest.approx(expected)


def test_cash_flows_are_not_discounted(full):
    price = setting(adjusted=True)[0].discount.discount(np.array([9.5]))[0]
    paid = [cell(full, "S.13.01", "R0100", code) for code in ("C0011", "C0015", "C0051", "C0290")]
    assert paid == pytest.approx(np.array([700, 175.5, 190, 11]) / price)
    assert cell(full, "S.13.01", "R0090", "C0011") == 0


def test_each_measure_is_taken_away_in_turn():
    both = position(adjusted=True, transitional={"gap": 16 * M})
    curves, regime, solvency = setting()
    fund = SmallFund(setting(adjusted=True)[0]).unadjusted
    steps = {
        "C0010": both,
        "C0020": position(adjusted=True),
        "C0060": solvency_position(fund, curves, regime, solvency),
    }
    rows = {"R0010": "technical_provisions", "R0050": "own_funds", "R0090": "scr", "R0110": "mcr"}
    for column, result in steps.items():
        found = [cell(both, "S.22.01", row, column) * M for row in rows]
        assert found == pytest.approx([result.metrics[name] for name in rows.values()])
    assert cell(both, "S.22.01", "R0010", "C0030") == pytest.approx(2032 - 2025)
    assert position().tables["templates"].filter(template="S.22.01").is_empty()


def test_securitisations_have_their_own_rows():
    # Art. 178: with no rating, a position loses all its value.
    result = position((*HOLDINGS, holding("pool", "bond", "securitisation", 5, duration=3.0)))
    bonds = 100 * 4 * 0.014
    gross = [cell(result, "S.26.01", row, "C0080") for row in ("R0410", "R0481", "R0450", "R0400")]
    assert gross == pytest.approx([bonds, 5, 5, bonds + 5])


def test_provisions_are_also_given_without_the_volatility_adjustment(full):
    curves = setting(adjusted=True)[0]
    rise = 700 * (((1 + curves.discount.spot[9]) / (1 + curves.basic.spot[9])) ** 10 - 1)
    gap = cell(full, "S.12.01", "R0340", "C0020") - cell(full, "S.12.01", "R0200", "C0020")
    assert gap == pytest.approx(0.4 * rise)
    assert gap > 1


@pytest.mark.parametrize(
    ("template", "row", "column", "check"),
    [
        ("S.02.01", "R0410", "C0020", "s02_balances"),
        ("S.12.01", "R0260", "C0020", "s12_adds_up"),
        ("S.02.01", "R0330", "C0010", "s12_agrees_with_s02"),
        ("S.23.01", "R0010", "C0020", "s23_adds_up"),
        ("S.02.01", "R0870", "C0010", "s23_agrees_with_s02"),
        ("S.25.01", "R0130", "C0100", "s25_adds_up"),
        ("S.23.01", "R0580", "C0010", "s25_agrees_with_s02_s12_s23"),
        ("S.26.03", "R0200", "C0070", "s26_charges_follow_from_balance_sheets"),
        ("S.26.01", "R0200", "C0060", "s26_agrees_with_s25"),
        ("S.28.01", "R0220", "C0050", "s28_agrees_with_s12_s23_s25"),
        ("S.23.01", "R0620", "C0010", "agree_with_metrics"),
    ],
)
def test_each_check_notices_a_wrong_cell(full, template, row, column, check):
    here = pl.concat_str("template", "row_code", "column_code") == template + row + column
    wrong = full.tables["templates"].with_columns(pl.col("value") + 100 * here)
    checks = check_templates(
        wrong, full.metrics | {"best_estimate": 1090 * M, "ceded_fdb": 0.0}, setting()[1], {}
    )
    assert [c.name for c in checks if not c.passed] == [f"templates_{check}"]


def test_the_best_estimate_is_benefits_and_expenses_less_premiums():
    # Bellmane (2022), in euros
    curves, regime, solvency = setting()
    fund = SmallFund(curves, fdb=0.0, guaranteed=2_195_420_859.0)
    flows = {"maturities": 2_121_140_249, "expenses": 115_994_194, "premiums": 41_713_584}
    last = (pl.col("segment") == "euro_savings") & (pl.col("year") == 10)
    fund.cash_flows = fund.cash_flows.with_columns(
        pl.when(last).then(amount).otherwise(name).alias(name) for name, amount in flows.items()
    )
    result = solvency_position(fund, curves, regime, solvency)
    found = [cell(result, "S.12.01", row, "C0020") * M for row in ("R0240", "R0260", "R0270")]
    assert found == pytest.approx(list(flows.values()))
    assert all(check.passed for check in result.checks)
