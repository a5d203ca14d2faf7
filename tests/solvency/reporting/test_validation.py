import polars as pl
import pytest

from perenne.solvency.reporting import eiopa
from perenne.solvency.reporting.validation import rules_check, rules_of, validate
from perenne.solvency.reporting.validation.expressions import parsed
from tests.solvency.reporting.test_templates import EVERYTHING, MORE
from tests.solvency.small_fund import M, position

FILES = {"2.8.2": "2.8.2-hotfix", "2.10.0": "2.10.0"}
SHEET, FUNDS = "S.02.01.01.01", "S.23.01.01.01"


def outcome(name, cells, taxonomy="2.8.2"):
    rule = next(rule for rule in rules_of(taxonomy) if rule.name == name)
    return rule.verdict({tuple(address.split()): value for address, value in cells.items()})


@pytest.mark.parametrize("taxonomy", FILES)
def test_the_rules_carried_are_eiopas_and_mean_the_same(taxonomy, shared):
    path = shared / f"data/eiopa-reporting/validation_rules_{FILES[taxonomy]}.csv"
    official = pl.read_csv(path).filter(~pl.col("expression").str.contains("S.29", literal=True))
    carried = {rule.name: rule for rule in rules_of(taxonomy)}
    assert sorted(carried) == sorted(official["rule"])
    grids = eiopa.grids(taxonomy).values()
    addresses = [(table, *crossing) for grid in grids for crossing, table in grid.items()]
    cells = {
        address: "9" if address[2] == "C0010" and "26" in address[0] else float(n % 17)
        for n, address in enumerate(addresses)
    }
    for name, scope, expression in official["rule", "scope", "expression"].rows():
        verdict = carried[name].verdict(cells)
        assert verdict == parsed(expression, scope or "").verdict(cells)
        assert (verdict.reason == "needs_xbrl") == ("isNull(dim(" in expression)


def test_a_sum_is_tested_to_the_euro_with_empty_cells_as_zero():
    cells = {f"{SHEET} R0110 C0010": 7e8, f"{SHEET} R0100 C0010": 7e8}
    assert outcome("BV318_1-1", cells).outcome == "passed"
    cells[f"{SHEET} R0120 C0010"] = 1.0
    assert outcome("BV318_1-1", cells) == ("failed", None, "C0010", 7e8, 7e8 + 1)


@pytest.mark.parametrize(
    ("name", "cells"),
    [
        ("BV1076-1", {"S.25.01.01.03 R0590 C0109": eiopa.YES, "S.25.01.01.04 R0600 C0120": 0.0}),
        ("BV83-1", {f"{FUNDS} R0400 C0010": 4.0}),
        ("BV1773", {"S.25.01.01.02 R0210 C0100": 3.0}),
        ("BV716-8", {f"{SHEET} R0410 C0010": 0.0}),
        ("BV542-1", {f"{FUNDS} R0540 C0020": 8.0, f"{FUNDS} R0540 C0030": 3.0}),
        ("BV832-2", {"S.12.01.01.01 R0030 C0020": 1.0}),
        ("BV589_1-4", {"S.26.03.01.04 R0430 C0060": 2.0, "S.26.03.01.01 R0430 C0050": 1.0}),
        ("BV587_1-4", {"S.26.03.01.03 R0040 C0010": "9", "S.26.03.01.04 R0410 C0060": 2.0}),
        ("BV1735", {"S.01.03.01.01 C0040 C0050": "A fund"}),
    ],
)
def test_a_wrong_return_fails_its_rule(name, cells):
    assert outcome(name, cells).outcome == "failed"


def test_the_later_taxonomy_has_rules_over_many_cells_and_with_a_margin():
    flows = {"S.13.01.01.01 R0010 C0011": 1.0, "S.13.01.01.01 R0070 C0015": -1.0}
    assert outcome("BV2538", flows, "2.10.0")[:3] == ("failed", None, "R0070 C0015")
    for reported, expected in ((99.5, "passed"), (98.5, "failed")):
        cells = {"S.28.01.01.04 R0240 C0050": reported, "S.12.01.01.01 R0090 C0070": 100.0}
        assert outcome("BV439-1", cells, "2.10.0").outcome == expected


@pytest.mark.parametrize(
    ("name", "cells", "expected"),
    [
        ("BV318_1-1", {}, ("not_evaluated", "no_cell_filled")),
        (
            "BV318_1-1",
            {f"{SHEET} R0100 C0010": 0.0, f"{SHEET} R0110 C0010": eiopa.UNKNOWN},
            ("not_evaluated", "cell_not_calculated"),
        ),
        ("BV886-2", {f"{FUNDS} R0290 C0030": 1.0}, ("not_evaluated", "cell_not_calculated")),
        ("BV557-1", {"SR.02.01.01.01 R0410 C0010": 1.0}, ("not_evaluated", "needs_xbrl")),
        ("BV711-8", {f"{SHEET} R0670 C0010": 0.0}, ("not_applicable", "condition_not_met")),
    ],
)
def test_a_rule_that_tests_nothing_never_passes(name, cells, expected):
    assert outcome(name, cells)[:2] == expected


def test_only_a_rule_that_blocks_a_filing_fails_the_check():
    warned = rules_check(
        validate({None: {(SHEET, "R0410", "C0020"): 0.0, (SHEET, "R0410", "C0010"): 0.0}}, "2.8.2")
    )
    assert (warned.passed, warned.figures["warnings"]) == (True, 1)
    assert not rules_check(validate({None: {(SHEET, "R0410", "C0010"): 1.0}}, "2.8.2")).passed


@pytest.mark.parametrize("regime", ["2026", "2027"])
def test_every_option_in_use_breaks_no_rule(regime):
    choices = EVERYTHING | {"transitional": {"gap": 16 * M}, "capital_add_on_type": "c"}
    rules = position(MORE, regime=regime, **choices).tables["validation_rules"]
    assert rules.filter(outcome="failed")["rule"].to_list() == []
    passed = set(rules.filter(outcome="passed")["rule"])
    assert {"BV1076-1", "BV83-1", "BV1773", "BV719-6", "BV929-1", "BV652_1-1"} <= passed
    # The parts of health were not supplied, nor non-life business by line.
    assert {"BV631_1-1", "BV1434"} <= set(rules.filter(reason="cell_not_calculated")["rule"])
