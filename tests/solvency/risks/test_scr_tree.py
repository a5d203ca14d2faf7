import datetime

import numpy as np
import polars as pl
import pytest
from hypothesis import given
from hypothesis import strategies as st

from perenne.errors import InputError
from perenne.solvency.risks import tree
from perenne.solvency.risks.charges import Outcome, aggregate, scenario_charge
from perenne.solvency.risks.tree import Charge, basic_scr
from perenne.solvency.rules.correlation import Correlation
from perenne.solvency.rules.formulas import loss_absorbed_by_provisions
from perenne.solvency.rules.regime import regime_for
from perenne.solvency.valued_fund import Balance

TODAY = regime_for(datetime.date(2026, 12, 31))
REVIEWED = regime_for(datetime.date(2027, 12, 31))
LEAVES = [part for parts in tree.PARTS.values() for part in parts if part not in tree.PARTS]
THESIS = 0.15  # Bellmane (2022) prints millions to one decimal


def charge(name, regime=TODAY, **gross):
    return basic_scr(gross, regime).by_name()[name].gross


def test_gross_and_net_modules_give_the_published_absorption():
    # Banco BPM Vita, SFCR 2025, in thousands of euros
    gross = dict(zip(tree.MODULES, (374191, 4504, 149397, 520, 0), strict=True))
    net = dict(zip(tree.MODULES, (298882, 4504, 42850, 520, 0), strict=True))
    bscr = basic_scr(gross, TODAY, net)
    absorbed = loss_absorbed_by_provisions(bscr.gross, bscr.net, 503281)
    assert (bscr.gross, bscr.net, absorbed) == pytest.approx((437752, 313768, 123984), abs=2)


def test_market_risk_when_rates_fall():
    # jonmaestro10/Actuarial
    charges = dict(zip(tree.PARTS["market"], (100, 100, 50, 80, 20, 30), strict=True))
    assert charge("market", **charges) == pytest.approx(285.745, abs=5e-4)


def test_the_net_charge_picks_the_direction_and_its_correlations():
    # RiskDataScience: the euro's and the dollar's charges, added in each direction
    gross = {"interest_up": 100 + 10, "interest_down": 20 + 80, "spread": 100}
    net = {"interest_up": 10 + 5, "interest_down": 15 + 35}
    charges = basic_scr(gross, REVIEWED, net).by_name()
    assert charges["interest"].binding == "interest_down"
    assert charges["market"].gross == pytest.approx(158.113883, abs=5e-7)


def test_rising_rates_are_independent_of_equities():
    assert charge("market", interest_up=3, interest_down=1, equity=4) == pytest.approx(5)


def test_a_little_type_2_equity_costs_less_than_the_same_in_type_1():
    # Art. 168(4): at the margin type 2 costs 0.75 x 49% = 36.75%, against 39% for type 1.
    def charge(type2):
        falls = {"equity_type1": 0.39 * (100 - type2), "equity_type2": 0.49 * type2}
        return tree.basic_scr(falls, TODAY).gross

    assert charge(0.001) - charge(0) == pytest.approx(0.001 * (0.3675 - 0.39), rel=1e-3)
    assert charge(15) < charge(0) < charge(17)


def test_the_lapse_scenario_with_the_largest_net_charge_gives_the_gross_one():
    bscr = basic_scr({"lapse_up": 9, "lapse_mass": 5}, TODAY, {"lapse_up": 1, "lapse_mass": 2})
    assert (bscr.gross, bscr.net, bscr.by_name()["lapse"].binding) == (5, 2, "lapse_mass")


def test_currencies_add_up_each_in_its_worse_net_direction():
    charges = {
        "currency_down_USD": (10, 4),
        "currency_up_USD": (12, 3),
        "currency_down_GBP": (0, 0),
        "currency_up_GBP": (7, 5),
    }
    outcomes = {name: Outcome(None, None, Charge(name, *pair)) for name, pair in charges.items()}
    currency = aggregate(outcomes, {}, TODAY).by_name()["currency"]
    assert (currency.gross, currency.net) == (17, 9)


def test_health_is_aggregated_from_its_parts():
    # Not similar to life: sqrt(3² + 4²) = 5. Similar: sqrt(6² + 10² + 2 x 0.5 x 6 x 10) = 14.
    health = charge(
        "health",
        health_nslt_premium_reserve=3,
        health_nslt_lapse=4,
        health_slt_disability=6,
        health_slt_expense=10,
        health_catastrophe=2,
    )
    assert health**2 == pytest.approx(25 + 196 + 4 + 5 * 14 + 0.5 * 2 * (5 + 14))


def test_the_intangible_charge_is_not_diversified():
    assert charge("bscr", market=10, intangible=3) == pytest.approx(13)


def balance(assets, best_estimate, guaranteed):
    fdb = {"euro_savings": best_estimate - guaranteed}
    return Balance(assets, {"euro_savings": best_estimate}, fdb, np.empty(0), np.empty(0))


@pytest.mark.parametrize(("best_estimate", "fdb"), [(2066.3, 121.4), (2291.2, 346.3)])
def test_a_loss_that_exhausts_discretionary_benefits_is_reduced_by_them(best_estimate, fdb):
    # Bellmane (2022): the best estimate under each policy, and its guaranteed part
    base, ruined = balance(2534.3, best_estimate, 1944.9), balance(1534.3, 1944.9, 1944.9)
    found = scenario_charge("loss", base, ruined)
    assert found.gross - found.net == pytest.approx(fdb, abs=THESIS)


def test_the_type_1_equity_shock_of_the_thesis():
    base, shocked = balance(2533.4, 2291.2, 1944.9), balance(2533.4 - 160.7, 2291.2 - 78, 1944.9)
    found = scenario_charge("equity_type1", base, shocked)
    assert (found.gross, found.net) == pytest.approx((160.7, 82.7), abs=THESIS)


@pytest.mark.parametrize("file", ["new_scr", "original_scr_doubled", "seven_year_scr"])
def test_every_published_charge_follows_from_its_net_asset_values(shared, file):
    rows = pl.read_csv(shared / f"data/profit-sharing/shocks_{file}.csv").rows(named=True)
    base, *shocked = (balance(0, -row["nav_with_bel"], -row["nav_with_beg"]) for row in rows)
    found = [scenario_charge("shock", base, after) for after in shocked]
    assert [c.net for c in found] == pytest.approx([r["scr_net"] for r in rows[1:]], abs=THESIS)
    assert [c.gross for c in found] == pytest.approx([r["scr_gross"] for r in rows[1:]], abs=THESIS)


@pytest.mark.parametrize(
    ("name", "parts", "charges", "expected"),
    [
        ("equity", "equity_type1 equity_type2 equity_infrastructure", (160.7, 14.5, 2.4), 173.7),
        (
            "market",
            "interest_down equity property spread currency",
            (7, 173.8, 30.1, 84.3, 31.1),
            279.65,
        ),
        (
            "market",
            "interest_down equity property spread currency",
            (5.1, 166.1, 29.7, 82.5, 30.2),
            268.92,
        ),
        (
            "life",
            "mortality longevity lapse expense catastrophe",
            (1.2, 68.4, 6.3, 38.6, 0.4),
            89.33,
        ),
        ("bscr", "market default life", (279.6, 1.4, 100.6), 320.36),
    ],
)
def test_the_aggregates_of_the_thesis(name, parts, charges, expected):
    # Bellmane (2022)
    found = charge(name, **dict(zip(parts.split(), charges, strict=True)))
    assert found == pytest.approx(expected, abs=0.05)


@pytest.mark.parametrize(
    ("market", "life", "fdb", "net_bscr", "absorbed"),
    [(269.0, 84.4, 121.4, 301.80, 18.6), (133.4, 43.9, 346.3, 150.92, 169.4)],
)
def test_the_absorption_of_the_thesis(market, life, fdb, net_bscr, absorbed):
    gross = {"market": 279.6, "default": 1.4, "life": 100.6}
    bscr = basic_scr(gross, TODAY, {"market": market, "life": life})
    assert bscr.net == pytest.approx(net_bscr, abs=0.005)
    assert loss_absorbed_by_provisions(bscr.gross, bscr.net, fdb) == pytest.approx(
        absorbed, abs=0.05
    )


amounts = st.one_of(st.just(0.0), st.floats(1e-3, 1e9))


@given(st.dictionaries(st.sampled_from(LEAVES), st.tuples(amounts, amounts)), amounts)
def test_the_allocation_adds_up_at_every_level(charges, fdb):
    gross, net = ({name: pair[side] for name, pair in charges.items()} for side in (0, 1))
    bscr = basic_scr(gross, TODAY, net)
    absorbed = loss_absorbed_by_provisions(bscr.gross, bscr.net, fdb)
    table = tree.tree_table(tree.total_scr(bscr, {"operational": 5.0, "adj_tp": -absorbed}))
    assert tree.allocation_check(table).passed
    for parent in table.filter(~pl.col("leaf")).iter_rows(named=True):
        for side in ("gross_allocated", "net_allocated"):
            parts = table.filter(parent=parent["risk"])[side].sum()
            assert parts == pytest.approx(parent[side], rel=1e-9, abs=1e-5)


def test_the_allocation_is_each_charge_times_its_marginal_effect():
    charges = {name: 10.0 + 7 * rank for rank, name in enumerate(LEAVES)}
    bscr = basic_scr(charges, TODAY)
    for name, allocated in tree.tree_table(bscr).filter("leaf")["risk", "gross_allocated"].rows():
        bumped = basic_scr(charges | {name: charges[name] * (1 + 1e-6)}, TODAY)
        assert allocated == pytest.approx((bumped.gross - bscr.gross) / 1e-6, abs=1e-3)


def test_the_allocation_check_fails_when_a_leaf_is_lost():
    table = tree.tree_table(basic_scr({"market": 3, "life": 4}, TODAY))
    assert not tree.allocation_check(table.filter(pl.col("risk") != "life")).passed


def test_bad_charges_are_all_refused_by_name():
    with pytest.raises(InputError) as refusal:
        basic_scr({"market": 1, "equity_type1": 1, "life": -1, "sprad": 1}, TODAY, {"default": 1})
    assert [fault.column for fault in refusal.value.faults] == [
        "market",
        "life",
        "sprad",
        "default",
    ]


@pytest.mark.parametrize(
    ("matrix", "flaw"),
    [
        ([[1, 0.5], [0.4, 1]], "not symmetric"),
        ([[1, 0], [0, 0.9]], "diagonal"),
        ([[1, 50], [50, 1]], "between -1 and 1"),
        ([[1, np.nan], [np.nan, 1]], "between -1 and 1"),
        ([[1]], "2 rows"),
    ],
)
def test_a_matrix_that_is_no_correlation_is_refused(matrix, flaw):
    with pytest.raises(InputError, match=f"mine: is not a correlation matrix: .*{flaw}"):
        Correlation("mine", ("a", "b"), np.array(matrix))
