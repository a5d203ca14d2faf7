"""Two valuations of one date."""

import polars as pl
import pytest

from perenne import change
from perenne.change import walk
from perenne.change.keys import changes_in
from tests.change.closings import first_closing, movements, opening

col = pl.col


def test_a_single_change_is_read_from_the_two_runs_with_no_valuation(monkeypatch):
    base, variant = opening(), first_closing().assuming({"tax.corporate": 0.3}).valued()
    monkeypatch.setattr(walk, "value", None)
    gap = variant.metrics["scr"] - base.metrics["scr"]
    moves = movements(change.analyse(base, variant), "scr")
    assert moves == {"assumptions: assumptions.tax.corporate": pytest.approx(gap)}


def test_causes_come_in_their_order_and_each_is_valued_on_top_of_those_before():
    seeded = first_closing().setting({"scenarios.seed": 3})
    variant = seeded.assuming({"profit_sharing.policy": "competitor", "expenses.fixed": 1e5})
    factor = pl.when(col("asset_type").is_in(["equity", "property"])).then(0.8).otherwise(1.0)
    result = change.analyse(
        opening(), variant.editing("assets", col("market_value") * factor).valued()
    )
    moves = movements(result)
    assert list(moves) == [
        "model: scenarios.seed",
        "assumptions: assumptions.expenses.fixed",
        "markets: equity",
        "markets: property",
        "management: assumptions.profit_sharing.policy",
    ]
    dearer = seeded.assuming({"expenses.fixed": 1e5}).valued().metrics["own_funds"]
    cost = dearer - seeded.valued().metrics["own_funds"]
    assert moves["assumptions: assumptions.expenses.fixed"] == pytest.approx(cost)
    assert sum(moves.values()) == pytest.approx(result.metrics["change_in_own_funds"])
    assert result.metrics["unexplained_own_funds"] == 0


def test_keys_that_are_valid_only_together_make_one_step():
    laws = {"dynamic_lapses.alpha": -0.008, "dynamic_lapses.beta": -0.005, "tax.corporate": 0.3}
    variant = first_closing().assuming(laws | {"investment.reinvestment_term": 5})
    result = change.analyse(opening(), variant.valued())
    both = "assumptions.dynamic_lapses.alpha + assumptions.dynamic_lapses.beta"
    assert f"assumptions: {both}" in movements(result)
    assert [finding.code for finding in result.findings] == ["changes_valued_together"]


def test_a_term_that_changes_in_many_products_is_one_step():
    keys = {("assumptions", "products", f"p{n}", "fee"): 0.01 for n in range(12)}
    keys["assumptions", "products", "p0", "lapse"] = [0.1]
    details = [each.detail for each in changes_in(keys)]
    assert details == ["assumptions.products.*.fee", "assumptions.products.p0.lapse"]
