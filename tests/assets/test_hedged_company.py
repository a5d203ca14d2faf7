"""Derivatives through `value`, `stress` and `age`, and in the studies."""

import polars as pl
import pytest

import perenne
from perenne.company.shock_rows import stress_of
from perenne.company.stress.assets import repriced
from perenne.errors import InputError
from perenne.fund.explanation.checks import book_imbalance
from perenne.fund.model import FundModel
from perenne.fund.roll_forward.fund import roll_forward
from perenne.fund.roll_forward.year import RealWorldYear
from perenne.market.curve import Curve
from perenne.solvency.risks.tree import basic_scr
from perenne.solvency.rules.regime import regime_for
from tests.fund.funds import DATE, bond, derivative, holding, insurer, policy, shock, valued
from tests.fund.generated import generated
from tests.reports.views import view_of
from tests.web import untranslated

QUICK = {"scenarios.count": 32, "scenarios.years": 15, "engine.threads": 1}
PLAIN = {"products": {"plain": {}}}
FLAT = Curve.flat(0.03)


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    return perenne.example(tmp_path_factory.mktemp("hedged") / "e", policies=100, bonds=20)


@pytest.fixture(scope="module")
def plain(folder):
    return run(folder)


def run(folder, *hedges, study="valuation.toml", changes=(), **inputs):
    if hedges:
        rows = [{"holding_id": f"D{number}"} | row for number, row in enumerate(hedges)]
        inputs["derivatives"] = pl.DataFrame(rows, infer_schema_length=None, strict=False)
    return perenne.run(folder / study, QUICK | dict(changes), inputs=inputs)


def put(plain, **columns):
    notional = 0.03 * plain.metrics["assets"]
    return derivative("equity_put", notional, 0.9, 3, 0.06 * notional, **columns)


def gain(result, shock_name):
    rows = result.tables["shock_holdings"].filter(shock=shock_name, asset_class="derivative")
    return -rows["loss"].sum()


def test_a_put_lowers_the_scr_and_the_report_says_what_it_is_worth(folder, plain):
    hedged = run(folder, put(plain), derivative("payer_swap", 1000, 0.04, 5, -70, 0))
    metrics = hedged.metrics
    assert [check.name for check in hedged.checks if not check.passed] == []
    assert metrics["scr_equity"] < plain.metrics["scr_equity"] - 0.5 * gain(hedged, "equity_type1")
    assert metrics["scr_without_hedges"] == pytest.approx(plain.metrics["scr"], rel=0.03)
    assert metrics["solvency_ratio_from_hedges"] > 0.02
    sheet = dict(hedged.tables["balance_sheet"].select("item", "economic").rows())
    assert sheet["derivative_assets"] == pytest.approx(put(plain)["market_value"])
    assert sheet["derivative_liabilities"] == pytest.approx(70)
    asked = untranslated.drawn(view_of("valuation", hedged))
    assert "The hedges are worth {points}" in asked
    assert untranslated.lacking(["Equity put", "Payer swap", "Recognised in the SCR"]) == []


def test_a_hedge_counts_only_as_far_as_the_law_allows(folder, plain):
    short = {"maturity_date": "2026-03-31", "market_value": 100, "book_value": 100}
    variants = [
        put(plain, rolled=True) | short,
        put(plain) | short,
        put(plain, rating="BBB"),
        put(plain, rating="BB"),
        put(plain, rating="unrated"),
        put(plain, qualifies=False),
    ]
    result = run(folder, *variants)
    rows = result.tables["shock_holdings"].filter(shock="equity_type1", asset_class="derivative")
    losses = dict(rows.select("holding_id", "loss").rows())
    assert set(losses) == {"D0", "D1", "D2"}
    assert losses["D1"] == pytest.approx(losses["D0"] / 4)


def test_a_derivatives_loss_counts_whatever_its_rating(folder):
    result = run(folder, derivative("payer_swap", 1e5, 0.025, 10, 0, rating="B"))
    assert gain(result, "interest_down") < -3000
    assert gain(result, "interest_up") == 0


def test_a_hedges_default_charge_counts_what_it_saves(folder, plain):
    hedged = run(folder, put(plain, counterparty="Dealer", collateral=1000))
    tree = hedged.tables["scr_tree"].filter("leaf")
    market = tree.filter(pl.col("parent").is_in(["market", "interest", "equity"]))
    gross, net = (dict(market.select("risk", side).rows()) for side in ("gross", "net"))
    for name in ("equity_type1", "interest_up", "interest_down"):
        gross[name] += gain(hedged, name) * bool(gross[name])
    saved = basic_scr(gross, regime_for(DATE), net).gross - hedged.metrics["scr_market"]
    # Without the put, lapses would also move the guaranteed provisions a little.
    assert saved == pytest.approx(
        plain.metrics["scr_market"] - hedged.metrics["scr_market"], rel=0.2
    )
    claim = hedged.tables["default_claims"].row(by_predicate=pl.col("name") == "Dealer", named=True)
    # Art. 192(3), with the effect of Art. 196 from the market charge without its gain.
    expected = 0.9 * (claim["value"] + saved - 1000)
    assert claim["loss_given_default"] == pytest.approx(expected, rel=0.005)
    assert hedged.metrics["scr_default"] > plain.metrics["scr_default"]


def test_a_holding_and_its_perfect_hedge_have_no_charge_between_them(folder):
    assets = pl.read_csv(folder / "assets.csv", infer_schema_length=0)
    line = {"holding_id": "US", **holding("equity", "50000", currency="USD")}
    assets = assets.with_columns(currency=pl.lit("EUR"))
    assets = pl.concat([assets, pl.DataFrame([line])], how="diagonal")
    forward = derivative("currency_forward", 50000, None, 2, 0, currency="USD")
    assert run(folder, assets=assets).metrics["scr_currency"] > 10000
    hedged = run(folder, forward, assets=assets).metrics
    assert [hedged["scr_currency"], hedged["net_scr_currency"]] == pytest.approx([0, 0], abs=1e-3)


def test_a_securitisation_has_its_own_rows_in_the_templates(folder):
    line = bond(50000, 50000, 50000, 0.03, 9, category="securitisation", rating="AAA", duration=5)
    line = {name: str(value) for name, value in line.items()} | {"holding_id": "ABS"}
    assets = pl.read_csv(folder / "assets.csv", infer_schema_length=0)
    result = run(folder, assets=pl.concat([assets, pl.DataFrame([line])], how="diagonal"))
    assert [c.name for c in result.checks if c.name.startswith("templates") and not c.passed] == []
    cells = result.tables["templates"].select("template", "row_code", "column_code", "value").rows()
    cells = {cell[:3]: cell[3] for cell in cells}
    assert cells["S.02.01", "R0170", "C0010"] == cells["S.26.01", "R0450", "C0020"] == 50000
    assert cells["S.26.01", "R0450", "C0040"] == pytest.approx(50000 * (1 - 0.625))
    charges = [cells["S.26.01", row, "C0080"] for row in ("R0410", "R0450", "R0400")]
    assert charges[0] + charges[1] == pytest.approx(charges[2])
    assert "spread_securitisation_step_0" in [finding.about for finding in result.findings]


def test_a_derivative_of_an_unknown_fund_is_refused(folder, plain):
    with pytest.raises(InputError, match=r"row 2, column euro_fund.*is not a fund"):
        run(folder, put(plain, euro_fund="pensions"))


def test_a_put_softens_the_stress_on_equities(folder, plain):
    def loss(*hedges):
        event = pl.DataFrame([{"shock": "crash", "risk": "equity", "size": -0.3}])
        return run(folder, *hedges, shocks=event).tables["shock_costs"]["asset_loss"].item()

    assert loss() - loss(put(plain)) > 0.1 * put(plain)["notional"]


@pytest.mark.parametrize("seed", [4, 5, 6, 13, 14, 22])
def test_the_morning_after_has_the_assets_of_the_shock(seed):
    fund = valued(**generated(seed))
    rows = shock(
        {"risk": "equity", "size": -0.3},
        {"risk": "assets", "selector": "currency", "key": "USD", "size": -0.2},
    )
    model = fund.model
    after = repriced(model, stress_of(rows, model), keeps_plan=True)
    case = FundModel(after, model.scenarios, model.basic, 1).base_case
    assert case.assets == pytest.approx(fund.revalue(rows).assets)


@pytest.mark.parametrize("seed", [seed for seed in range(400, 432) if seed % 8 >= 4])
def test_an_aged_fund_keeps_its_books_balanced_and_can_be_valued(seed):
    arguments = generated(seed) | {"years": 6}
    fund = insurer(**{k: v for k, v in arguments.items() if k not in ("curve", "count", "market")})
    for rates, equities in (((0.03, 0.05), -0.3), ((0.05, 0.01), 0.2), ((0.01, 0.03), 0.0)):
        curves = [Curve.flat(rate) for rate in rates]
        fund, _ = roll_forward(fund, RealWorldYear(*curves, equities, 0.02, 0.02, 0.02))
        books = fund.books
        owed = books.reserves + books.ppe.sum() + books.liquidity_reserve
        assert books.assets == pytest.approx(owed + books.capitalisation_reserve + books.equity)
    scenarios = valued(**arguments).model.scenarios
    model = FundModel(fund, scenarios, scenarios.curve, 1)
    assert book_imbalance(model.base.explained.accounts) < 1e-9


def aged(hedges, equity_return=0.0, closing=FLAT):
    fund = insurer([policy()], [holding("cash", 110)], PLAIN, hedges=hedges)
    return roll_forward(fund, RealWorldYear(FLAT, closing, equity_return, 0.0, 0.02, 0.02))


def test_a_year_pays_a_caps_flow_amortises_its_premium_and_reprices_the_rest():
    fund, accounts = aged([derivative("cap", 100, 0.02, 4, 4.2, 2)], closing=Curve.flat(0.06))
    assert accounts["hedge_income"] == pytest.approx(1 - 0.5)
    line = fund.derivatives.row(0, named=True)
    assert (line["years"], line["book_value"]) == pytest.approx((3, 1.5))
    assert line["market_value"] == pytest.approx(4 * sum(1.06**-n for n in (1, 2, 3)), rel=0.01)


@pytest.mark.parametrize("rolled", [False, True])
def test_a_put_that_expires_pays_and_is_bought_again_only_if_it_is_rolled(rolled):
    row = derivative("equity_put", 100, 0.9, 1, 2.5, dividend_yield=0, rolled=rolled)
    fund, accounts = aged([row], equity_return=-0.3)
    assert accounts["hedge_income"] == pytest.approx(20 - 2.5)
    if rolled:
        terms = fund.derivatives.select("years", "strike", "market_value", "book_value").row(0)
        assert terms == pytest.approx((1, 0.9, 2.5, 2.5))
    else:
        assert fund.derivatives is None
