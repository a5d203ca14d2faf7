"""What the ORSA's later dates take from the plan, the curve and the rules."""

import datetime

import numpy as np
import polars as pl
import pytest

from perenne.orsa import later_markets
from perenne.orsa.stages import next_stage
from perenne.solvency.rules.regime import regime_for
from tests.orsa.small_orsa import HEADER, figure, route_of


def test_with_nothing_given_the_path_is_the_tail_of_the_central_projection(example):
    # Rates beyond ten years are not looked at, and a later curve is quoted at each of those.
    # The fund starts with no bond, and so buys those of a state, which earn no spread.
    quiet = example.write("quiet.csv", HEADER + "baseline,warming,,2100,2\n")
    assets = pl.read_csv(example.folder / "assets.csv").filter(pl.col("maturity_date").is_null())
    text = example.text("assumptions.toml").replace("equity = 70000000", "")
    files = {"inputs__assets": example.write("short.csv", assets.write_csv())}
    files["inputs__assumptions"] = example.write("free.toml", text)
    aged = example.run(inputs__pathways=quiet, horizon=2029, years=[2029], **files)
    central = aged.tables["replays"].filter(replay="central")
    for item in ("reserves", "unit_linked_reserves", "ppe", "equity", "market_assets"):
        found = aged.tables["orsa_accounts"].filter(item=item)["value"].to_list()
        assert found == pytest.approx(central[item][:4].to_list(), rel=1e-7)


def test_the_plan_writes_business_and_pays_dividends(example):
    sales = "policy_id,product,sex,birth_date,euro_reserve,unit_linked_reserve\n"
    sales += "N,multi_fund,F,1975-12-31,8e6,2e6\n"
    plan = {
        "volumes": {"2026": 1.0, "2030": 3.0},
        "acquisition_cost": 0.01,
        "dividends": {"2026": 5e6},
    }
    growing = route_of(example, inputs__new_business=example.write("sales.csv", sales), plan=plan)
    closed = route_of(example)
    ours, theirs = (next_stage(route.start, route.steps[2026]) for route in (growing, closed))
    one, other = (each.company.main_fund.books for each in (ours, theirs))
    # Half are written as the year opens, and some of those leave within it.
    assert ours.company.accounts["general"]["new_euro_reserves"] == pytest.approx(8e6)
    assert 7e6 < one.reserves - other.reserves < 8e6
    first, second = (each.company.accounts["general"] for each in (ours, theirs))
    kept = first["net_result"] - first["dividend"] - second["net_result"] + second["dividend"]
    assert one.equity - other.equity == pytest.approx(kept - 5e6)
    # The acquisition cost, and half a year of the new contracts' own expenses.
    assert 1e5 < first["expenses"] - second["expenses"] < 1e5 + 0.005 * 5e6
    assert (ours.company.solvency.premiums, theirs.company.solvency.premiums) == (8e6, 0)
    later = next_stage(ours, growing.steps[2027])
    assert (later.company.solvency.premiums, later.company.solvency.previous_premiums) == (
        12e6,
        8e6,
    )
    assert later.company.main_fund.lines.filter(pl.col("policy_id").str.starts_with("N"))[
        "age"
    ].to_list() == [52, 51, 51, 50]
    units = theirs.company.main_fund.lines["unit_linked_reserve"].sum()
    assert theirs.company.solvency.unit_linked_expenses == pytest.approx(700_000 * units / 245e6)


def test_a_later_curve_has_the_pathways_rates_and_its_dates_extrapolation(example):
    table = HEADER + "baseline,spot_rate,,2026,0.01\nbaseline,spot_rate,,2027,0.01\n"
    route = route_of(example, inputs__pathways=example.write("low.csv", table))
    old, new = (route.steps[year].year.closing.curves.basic for year in (2026, 2027))
    assert np.append(old.spot[:10], new.spot[:20]) == pytest.approx(0.01, abs=1e-9)
    # Regulation 2015/35, Art. 46: 40 years past the first smoothing point, with alpha at 11%.
    ufr, last = np.log(1.033), np.log(1.01)
    forward = ufr + (last - ufr) * (1 - np.exp(-0.11 * 40)) / (0.11 * 40)
    assert np.log1p(new.spot[59]) == pytest.approx((20 * last + 40 * forward) / 60)
    assert abs(old.spot[59] - new.spot[59]) > 1e-4


def test_on_the_opening_curve_the_fund_meets_the_pathways_only_when_valued(example):
    route = route_of(example, ageing_curve="opening")
    opening = route.start.market.basis.basic
    assert all(step.year.events.closing_curve is opening for step in route.steps.values())
    stop = route.stops[2027].year
    assert (stop.events.opening_curve, stop.events.closing_curve) == (
        opening,
        stop.closing.basis.basic,
    )


def test_the_volatility_adjustment_follows_each_dates_rules(example):
    found = example.run(
        pathways=["baseline"],
        volatility_adjustment=True,
        curve__credit_spread_sensitivity_ratio=1.0,
    )
    # 14 basis points are 65% of the spread, of which the 2027 rules give 85%.
    assert figure(found, "volatility_adjustment") == pytest.approx([0.0014, 0.0014, 0.0018])


def test_the_symmetric_adjustment_can_stay_as_it_opens(example):
    for choice, stays in (("constant", True), ("formula", False)):
        route = route_of(example, later_symmetric_adjustment=choice)
        opening = route.start.company.solvency.symmetric_adjustment
        assert (route.steps[2027].year.symmetric_adjustment == opening) == stays


def test_the_symmetric_adjustment_forgets_its_opening_value_in_three_years():
    regimes = [regime_for(datetime.date(2030, 12, 31))] * 4
    assert later_markets.symmetric_adjustments(0.05, np.ones(4), regimes)[2:] == pytest.approx(
        [-0.04] * 2
    )
    steady = 0.5 * (1 / np.mean(1.1 ** (-np.arange(36) / 12)) - 1.08)
    assert later_markets.symmetric_adjustments(steady, np.full(4, 1.1), regimes) == pytest.approx(
        [steady] * 4, abs=1e-6
    )
