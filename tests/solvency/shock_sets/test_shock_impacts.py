"""Recalibrations beside the regulatory SCR, from supplied charges and by revaluing a fund."""

import tomllib

import numpy as np
import polars as pl
import pytest

from perenne.climate.allocation import sector_weights, with_allocation
from perenne.climate.published import SHOCK_SET
from perenne.datasets import Source
from perenne.errors import InputError
from perenne.examples import ExampleOptions, example_files
from perenne.formats.insurer.assets.holdings import read_holdings
from perenne_api.reports import render
from tests.calibration.running import refusal, run
from tests.reports.views import Page, view_of

approx = pytest.approx
HEADER = "shock,risk,selector,key,size,scope,effect\n"
EQUITY = {"equity_type1": 35.98, "equity_type2": 17.60}


def charges(result, shock, column="gross"):
    return dict(result.tables["shock_impact_charges"].filter(shock=shock)["risk", column].rows())


def equity_set(sizes):
    return HEADER + "".join(f"{size},equity,,,{-size / 100},,replace\n" for size in sizes)


def test_the_published_equity_impacts_need_a_negative_adjustment():
    sizes = (22.65, 34.45, 51, 59, 69, 48.58, 56.58, 66.58)
    printed = np.array([-31.08, -8.73, 23.23, 38.81, 58.36, 18.53, 34.09, 53.62])

    def gaps(adjustment):
        given = EQUITY | {"equity_type1": 39 + 100 * adjustment}
        result = run(
            "capital", {"shocks": equity_set(sizes)}, charges=given, symmetric_adjustment=adjustment
        )
        found = result.tables["shock_impact_charges"].filter(risk="equity")["gross_change"]
        return result.metrics["scr_equity"], np.abs(100 * found.to_numpy() - printed).max()

    assert gaps(-0.0302) == (approx(50.539, abs=1e-3), approx(0, abs=0.01))
    assert gaps(0.0302)[1] > 0.3


def test_the_built_in_index_shocks_give_their_published_impacts(shared):
    printed = pl.read_csv(shared / "data/sustainability-scr/equity_recalibration_results.csv")
    result = run(
        "capital",
        {"shocks": "builtin:sustainability-equity"},
        charges=EQUITY,
        symmetric_adjustment=-0.0302,
    )
    found = result.tables["shock_impact_charges"].filter(risk="equity")["gross_change"][:8]
    assert (100 * found).to_list() == approx(printed["equity_scr_change_pct"].to_list(), abs=0.6)
    assert any("eight yearly returns" in warning for warning in result.warnings)
    assert any("are alternatives for equity" in warning for warning in result.warnings)


def bonds(*lines):
    head = "holding_id,market_value,rating,duration,category,sfdr_article,asset_type,"
    head += "book_value,nominal,coupon_rate,maturity_date\n"
    return head + "".join(f"{line},fixed_bond,100,100,0.03,2040-12-31\n" for line in lines)


def with_holdings(shocks, assets, given, **settings):
    return run(
        "capital",
        {"shocks": shocks, "assets": assets},
        valuation_date="2022-12-31",
        charges=given,
        **settings,
    )


@pytest.mark.parametrize(
    ("line", "standard", "recalibrated"),
    [
        ("BBB,7", 15.5, 6.93),
        ("unrated,12", 25.9, 12 * 1.584),
        ("AAA,3", 2.7, 0.594),
        ("CCC,15", 61, 100),
    ],
)
def test_bond_charges_under_the_published_factors(line, standard, recalibrated):
    assets = bonds(f"B,100,{line},corporate,", "S,500,,9,sovereign_eea,")
    result = with_holdings("builtin:sustainability-spread", assets, {"spread": standard})
    assert charges(result, "spread_msci_2015_2022")["spread"] == approx(recalibrated)


# Fitted stand-ins for Tutélaire: QIS4 costs these bonds 70.2% of today's table, and the market
# charges give the published quadratic form.


def case(shocks):
    """One AA bond and one A bond; property, concentration and currency make up the rest."""
    share = (0.702 * 1.1 - 0.25) / (1.03 - 0.25 - 0.702 * 0.3)
    assets = bonds(f"A,{100 * (1 - share)},AA,4,corporate,", f"B,{100 * share},A,4,corporate,")
    assets += "E,100,,,type1,,equity,100,,,\n"
    market = 50.539 / 0.26813**0.5
    spread = market * 0.11145**0.5
    with_equity = (0.97747 / 2 / 0.26813**0.5) * market - 50.539 - 0.75 * spread
    with_spread = (0.56439 / 2 / 0.11145**0.5) * market - spread - 0.75 * 50.539
    building, currency = np.linalg.solve(
        [[0.75, 0.25], [0.5, 0.25]], [with_equity, with_spread]
    ).tolist()
    given = EQUITY | {"spread": spread, "property": building, "currency": currency}
    rest = market**2 - run("capital", {}, charges=given).metrics["scr_market"] ** 2
    given |= {"concentration": rest**0.5, "health_nslt_lapse": 1.0}
    return with_holdings(shocks, assets, given, symmetric_adjustment=-0.0302)


def test_the_published_market_impacts(shared):
    folder = shared / "data/sustainability-scr"
    transition = pl.read_csv(folder / "equity_transition_results.csv")
    result = case(equity_set([22.65, 34.45, *transition["shock_pct"]]))
    found = result.tables["shock_impact_charges"].filter(risk="market")["gross_change"]
    assert (100 * found).to_list() == approx(
        [-15.02, -4.26, *transition["market_scr_change_pct"]], abs=0.015
    )
    result = case("builtin:sustainability-spread")
    assert charges(result, "spread_qis4", "gross_change")["spread"] == approx(-0.298)
    for row in pl.read_csv(folder / "spread_results.csv").to_dicts():
        name = f"spread_{row['index'].split()[0]}_{row['period_consistent_with_factors']}"
        changes = charges(result, name.lower().replace("-", "_"), "gross_change")
        assert 100 * changes["spread"] == approx(row["spread_scr_change_pct"], abs=0.08)
        assert 100 * changes["market"] == approx(row["market_scr_change_pct"], abs=0.03)


@pytest.mark.parametrize(
    ("name", "market", "total"),
    [("", -14.53, -9.88), ("-40", -3.11, -2.28), ("-50", 4.64, 2.95), ("-60", 14.42, 9.64)],
)
def test_the_combined_saving_turns_into_a_cost(name, market, total):
    changes = charges(case(f"builtin:sustainability-combined{name}"), "together", "gross_change")
    assert 100 * changes["market"] == approx(market, abs=0.02)
    assert 0.674 * 100 * changes["market"] - 0.13 == approx(total, abs=0.1)
    assert changes["health_nslt_lapse"] == approx(-0.675)


def test_the_basic_scr_of_five_modules():
    given = {"market": 100, "default": 10, "life": 20, "health": 50, "non_life": 0}
    assert run("capital", {}, charges=given).metrics["bscr"] == approx(133.604, abs=1e-3)


EQUITIES = (
    "holding_id,asset_type,market_value,book_value,category,sector,sfdr_article\n"
    "1,equity,100,90,type1,B05,\n2,equity,200,90,type1,J62,9\n3,equity,400,90,type1,J62,\n"
    "4,equity,50,90,type2,B05,9\n5,equity,100,90,strategic_type1,B05,9\n"
)


@pytest.mark.parametrize(
    ("rows", "type1"),
    [
        (["equity,,,-0.3,,replace"], 210 + 22),
        (["equity,,,-0.3,responsible,replace"], 60 + 195 + 22),
        (["equity,,,-0.3,,replace", "equity,sector,B,-0.5,,replace"], 50 + 180 + 22),
        (["equity,,,-0.1,,add", "equity,,,0.02,responsible,add"], 245 + 74 + 22),
        (["equity,,,-0.9,,add"], 700 + 22),
        (["equity,category,strategic_type1,-0.3,,replace"], 273 + 30),
    ],
)
def test_the_narrowest_row_wins_and_other_holdings_keep_their_shock(rows, type1):
    shocks = HEADER + "".join(f"s,{row}\n" for row in rows)
    found = charges(
        with_holdings(shocks, EQUITIES, {"equity_type1": 295, "equity_type2": 24.5}), "s"
    )
    assert (found["equity_type1"], found["equity_type2"]) == approx((type1, 24.5))


def test_sets_from_several_inputs_combine_by_name():
    inputs = {
        "shocks": "builtin:sustainability-equity",
        "shocks_2": "builtin:sustainability-transition",
    }
    settings = {"charges": {"equity_type1": 39.0}, "own_funds": {"tier1_unrestricted": 100}}
    both = {"combinations": {"both": ["equity_1973_2022", "transition_50"]}}
    row = (
        run("capital", inputs, impact=both, **settings).tables["shock_impacts"].row(-1, named=True)
    )
    assert (row["scr"], row["ratio_change"]) == approx((56.58, 100 / 56.58 - 100 / 39))
    rivals = {
        "combinations": {"both": ["transition_40", "transition_50"], "slip": ["a", "transition_40"]}
    }
    cause = refusal("capital", inputs, impact=rivals, **settings)
    assert "are alternatives for equity" in cause
    assert "a is not a shock with an effect" in cause


def test_supplied_adjustments_fall_with_the_basic_scr_and_never_rise():
    given = {"equity_type1": 39.0, "adj_tp": -30}
    result = run("capital", {"shocks": equity_set([19.5, 50])}, charges=given)
    assert result.tables["shock_impacts"]["scr"].to_list() == approx([4.5, 20])


def test_a_shock_that_the_charges_cannot_take_is_named():
    assert "needs charges.equity_type1" in refusal(
        "capital", {"shocks": equity_set([30])}, charges={"market": 1}
    )
    assert "inputs.assets" in refusal(
        "capital", {"shocks": "builtin:sustainability-spread"}, charges={"spread": 1}
    )
    assert "an event needs a valuation" in refusal(
        "capital", {"shocks": "builtin:eiopa-2022"}, charges=EQUITY
    )
    mixed = (
        HEADER + "s,equity,,,0.3,,replace\ns,property,,,-0.1,,\nt,interest,,,0.01,responsible,add\n"
    )
    cause = refusal("capital", {"shocks": mixed}, charges=EQUITY)
    for words in (
        "replace a fall by a rise",
        "other rows of this shock",
        "applies only to",
        "assets only",
    ):
        assert words in cause


@pytest.mark.parametrize("name", SHOCK_SET.builtins)
def test_every_built_in_set_carries_a_caveat(name):
    assert SHOCK_SET.builtins[name]().document["caveats"]


@pytest.fixture(scope="module")
def value():
    files = {
        n: c.decode()
        for n, c in example_files(ExampleOptions(policies=150, bonds=20), ["valuation"]).items()
    }
    settings = tomllib.loads(files["valuation.toml"]) | {"scenarios": {"count": 32, "years": 12}}
    inputs = {role: files.get(name, name) for role, name in settings.pop("inputs").items()}

    def valued(overrides="", **more):
        assumptions = inputs["assumptions"] + f"\n[solvency.overrides]\n{overrides}\n"
        return run(inputs=inputs | {"assumptions": assumptions} | more, **settings)

    valued.assets = read_holdings(Source("assets.csv", inputs["assets"].encode()))
    return valued


def test_recalibrations_equal_a_valuation_with_the_parameters_overridden(value):
    changes = {
        "equity_shock_type1": ("equity", -0.5, 0.5),
        "property_shock": ("property", -0.1, 0.1),
        "mass_lapse": ("mass_lapse", 0.13, 0.13),
        "longevity_shock": ("mortality", -0.3, -0.3),
        "lapse_down": ("lapse", -0.7, -0.7),
        "expense_shock": ("expense", 0.2, 0.2),
    }
    shocks = HEADER + "".join(
        f"{n},{risk},,,{size},,replace\n" for n, (risk, size, _) in changes.items()
    )
    result, plain = value(shocks=shocks), value()
    assert result.metrics == plain.metrics
    overridden = value("\n".join(f"{name} = {size}" for name, (*_, size) in changes.items()))
    together = result.tables["shock_impacts"].filter(shock="together").row(0, named=True)
    for name in ("scr", "own_funds", "solvency_ratio"):
        assert together[name] == approx(overridden.metrics[name], rel=1e-9)
        assert together[f"regulatory_{name}"] == plain.metrics[name]
    assert charges(result, "together", "net") == approx(
        dict(overridden.tables["scr_tree"]["risk", "net"].rows())
    )
    moved = {
        risk for risk, change in charges(result, "property_shock", "gross_change").items() if change
    }
    assert moved - {"adj_tp", "adj_dt"} == {"property", "market", "bscr", "scr"}
    page = Page(render(view_of("valuation", result)))
    assert page.row("together")[3] == f"{100 * together['solvency_ratio']:.1f}"


def test_an_event_meets_only_the_holdings_in_its_scope(value):
    table = value.assets.table.drop("row", "credit_step")
    equities, bonds = pl.col("asset_type") == "equity", pl.col("category") == "corporate"
    labelled = table.with_columns(
        *(
            pl.lit(None).alias(name)
            for name in ("fund_label", "manager_status", "sustainable_objective")
        ),
        sfdr_article=pl.when(
            (equities & (pl.col("sector") == "C24")) | pl.col("asset_type").str.ends_with("_bond")
        ).then(9),
        duration=pl.when(bonds).then(4.0).otherwise("duration"),
    ).filter(
        bonds
        | (pl.col("category") == "sovereign_eea")
        | ~pl.col("asset_type").str.ends_with("_bond")
    )
    labelled = pl.concat(
        [
            labelled,
            table.join(labelled, "holding_id", "anti").with_columns(
                sfdr_article=None, sustainable_objective=None
            ),
        ],
        how="diagonal_relaxed",
    )
    shocks = HEADER + "fall,equity,,,-0.5,responsible,\nwide,spread_widening,,,0.01,responsible,\n"
    result = value(assets=labelled, shocks=shocks)
    losses = dict(result.tables["shock_costs"]["shock", "asset_loss"].rows())
    assert losses["fall"] == approx(
        0.5 * table.filter(equities, sector="C24")["market_value"].sum()
    )
    assert losses["wide"] == approx(0.04 * table.filter(bonds)["market_value"].sum())
    assert 0 < result.metrics["responsible_share"] < 1


def test_an_allocation_is_valued_beside_todays_holdings(value):
    result = value(allocation="sector,weight\nB06.1,0.4\nB05,0.6\n", shocks="builtin:eiopa-2022")
    assert result.metrics["solvency_ratio_today"] == value().metrics["solvency_ratio"]
    assert result.metrics["assets"] == approx(value().metrics["assets"])
    cost = result.tables["allocation_impacts"].filter(item="net_cost").row(0, named=True)
    assert cost["allocated"] > 1.5 * cost["today"] > 0
    assert "not held, as new lines: B05" in " ".join(result.warnings)
    text = Page(render(view_of("valuation", result))).text
    assert f"Solvency ratio today {result.metrics['solvency_ratio_today']:.1%}" in text


def test_todays_own_weights_change_nothing(value):
    weights = sector_weights(value.assets)
    result = value(
        allocation=pl.DataFrame({"sector": list(weights), "weight": list(weights.values())})
    )
    assert result.metrics["solvency_ratio"] == approx(
        result.metrics["solvency_ratio_today"], rel=1e-9
    )


@pytest.mark.parametrize("seed", range(5))
def test_an_allocation_keeps_the_totals_and_reaches_its_weights(seed):
    assets = read_holdings(
        Source("assets.csv", (EQUITIES + "6,equity,50,0,type1,,\n7,property,9,9,,L68,\n").encode())
    )
    weights = dict(
        zip(("B05", "C19", "L68"), np.random.default_rng(seed).dirichlet([1, 1, 1]), strict=True)
    )
    moved = with_allocation(assets, weights)
    assert sector_weights(moved) == approx(weights)
    totals = [
        each.table.select(pl.sum("market_value", "book_value")).row(0) for each in (assets, moved)
    ]
    assert totals[0] == approx(totals[1])
    untouched = pl.col("holding_id").is_in(["5", "7"])
    assert moved.table.filter(untouched).equals(assets.table.filter(untouched))
    assert moved.table["holding_id"].is_unique().all()
    assert moved.table.filter(sector="C19")["market_value"].max() <= 160


def allocated(weights, columns, *rows):
    lines = [f"holding_id,asset_type,market_value,book_value,sector,{columns}", *rows]
    return with_allocation(read_holdings(Source("assets.csv", "\n".join(lines).encode())), weights)


@pytest.mark.parametrize(
    ("not_for_sale", "expected"),
    [("", {"B05": 60, "C19": 40}), ("true", {"B05": 60, "C19": 40}), ("false", {"C19": 100})],
)
def test_an_allocation_sells_long_term_equities_only_if_they_are_for_sale(not_for_sale, expected):
    rows = f"1,equity,60,60,B05,long_term_type1,{not_for_sale}", "2,equity,40,40,J62,type1,"
    moved = allocated({"C19": 1.0}, "category,not_for_sale", *rows)
    for column in ("market_value", "book_value"):
        assert dict(moved.table.group_by("sector").agg(pl.sum(column)).rows()) == approx(expected)
    assert sector_weights(moved) == approx({"C19": 1.0})


def test_a_line_that_an_allocation_cuts_to_a_tenth_keeps_a_tenth_of_its_impairment():
    rows = "1,equity,50,50,B05,30", "2,equity,50,50,J62,"
    moved = allocated({"B05": 0.05, "J62": 0.95}, "impairment", *rows).table
    assert moved.select("book_value", "impairment").row(0) == approx((5, 3))


@pytest.mark.parametrize(
    ("rows", "charge", "left_out"),
    [
        (["sector,C20,-0.6,,replace", ",,-0.3,,replace"], 30, True),
        (["sector,C20,-0.6,,replace", "sector,C21,-0.4,,replace"], 50, False),
        (["sector,C20,-0.1,,add"], 44, False),
        (["sector,C20,-0.1,,add", ",,-0.08,,add"], 47, True),
    ],
)
def test_the_part_of_a_sector_that_no_row_sizes_is_not_free_of_shock(rows, charge, left_out):
    """One equity of 100 in the divisions 20 and 21, whose regulatory shock is 39%."""
    assets = "holding_id,asset_type,market_value,book_value,sector\nE,equity,100,100,C20-C21\n"
    shocks = HEADER + "".join(f"s,equity,{row}\n" for row in rows)
    result = with_holdings(shocks, assets, {"equity_type1": 39})
    assert charges(result, "s")["equity_type1"] == approx(charge)
    assert any("sizes only a part of C20-C21" in text for text in result.warnings) == left_out


def test_a_mass_lapse_of_an_unknown_segment_is_refused(value):
    with pytest.raises(InputError, match="is not a segment; choose from euro_savings"):
        value(shocks=HEADER + "flight,mass_lapse,segment,euro_saving,0.3,,\n")
