"""Trades through the books, against the Code des assurances and against edited files."""

import datetime

import polars as pl
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from perenne.climate.sectors import acpr_sector
from perenne.company.trade import ceded_scales, trade
from perenne.company.value import value
from perenne.errors import InputError
from tests.steering.insurers import Example, codes, trades

col = pl.col
TAX = 0.2583
STILL = {"investment.method": "buy_only", "opening.equity": None}
QUOTA_SHARE = {
    "treaties.ceded": {"kind": "quota_share", "share": 0.3, "reinsurer": "R", "credit_step": 1}
}


def first_year(fund, **inputs):
    accounts = value(*fund.assembled(**inputs)).valued.projections[1].explained.accounts
    return {name: float(amounts[0, 0]) for name, amounts in accounts.items()}


def round_trip(fund, holding, gain, changes=None, **columns):
    """A line that stands at this gain is sold and bought back, so only the books change. Returns
    the first year's accounts, and their change."""
    is_it, price = col("holding_id") == holding, fund.line(holding)["market_value"]
    columns["book_value"] = price - gain
    assets = fund.assets.with_columns(
        pl.when(is_it).then(pl.lit(cell)).otherwise(name).alias(name)
        for name, cell in columns.items()
    )
    # With this much cash, the year sells nothing of its own accord.
    assets = assets.with_columns(
        col("market_value", "book_value") * (1 + 9 * (col("asset_type") == "cash"))
    )
    inputs = {"assets": assets, "assumptions": fund.assuming(STILL | (changes or {}))}
    both = trades("holding_id,amount", f"{holding},{-price}", f"{holding},{price}")
    before, after = first_year(fund, **inputs), first_year(fund, trades=both, **inputs)
    return after, {name: after[name] - before[name] for name in after}


def test_a_bonds_gain_goes_to_the_capitalisation_reserve_net_of_notional_tax(fund):
    # R343-14 and A343-3-1.
    _, change = round_trip(fund, "BOND-0001", 1000.0)
    assert change["capitalisation_transfer"] == pytest.approx(1000)
    assert change["capitalisation_reserve"] == pytest.approx(1000 * (1 - TAX))


def test_a_bonds_loss_is_taken_from_the_reserve_only_as_far_as_it_lasts(fund):
    after, change = round_trip(fund, "BOND-0001", -1000.0, {"opening.capitalisation_reserve": 400})
    assert (change["bond_sale_result"], after["capitalisation_transfer"]) == pytest.approx(
        (-1000, -400)
    )
    # The rest is a charge, of which the bond's lower cost gives a little back in the year.
    assert change["financial_income"] - change["bond_income"] == pytest.approx(-600, abs=2)


def test_a_sale_of_the_oldest_lot_realises_that_lots_gain(fund):
    # A343-3-1. Half of the line was bought first, for 500 less than its price today.
    line, before = fund.line("BOND-0001"), fund.assembled()[0]
    half = line["market_value"] / 2
    listed = trades("holding_id,amount,book_value_sold", f"BOND-0001,{-half},{half - 500}")
    after, deals = trade(before, listed, {"general": 1.0})
    assert deals["realised_gain"].item() == pytest.approx(500)
    assert after.main_fund.books.to_date["bond_sale_result"] == pytest.approx(500)
    left = after.holdings.filter(holding_id="BOND-0001")
    assert left["book_value"].item() == pytest.approx(line["book_value"] - (half - 500))
    assert left["nominal"].item() == pytest.approx(line["nominal"] / 2)
    for amount, lots, words in (
        (5, 5, "only for the sale"),
        (-half, 1e9, "and else less"),
        (-2 * half, 5, "if all is sold"),
    ):
        wrong = trades("holding_id,amount,book_value_sold", f"BOND-0001,{amount},{lots}")
        with pytest.raises(InputError, match=f"row 2, column book_value_sold.*{words}"):
            trade(before, wrong, {"general": 1.0})


def test_a_floating_bonds_gain_is_income(fund):
    # R343-14 leaves floating-rate bonds out of the reserve.
    _, change = round_trip(fund, "BOND-0001", 1000.0, asset_type="floating_bond", coupon_rate=0.005)
    assert change["capitalisation_transfer"] == pytest.approx(0, abs=1e-6)
    assert change["financial_income"] - change["bond_income"] == pytest.approx(1000, abs=2)


def test_an_equitys_gain_is_shared_with_policyholders_and_the_rest_is_taxed(fund):
    # A132-11 and A132-14: 85% of the part that their provisions fund.
    after, change = round_trip(fund, "EQUITY-0001", 1000.0)
    assert change["financial_income"] == pytest.approx(1000)
    assert change["distributable"] == pytest.approx(850 * after["policyholders_share"])
    shared = change["credited"] + change["ppe"]
    assert shared > 0
    kept = (
        1000
        + change["realised_gains"]
        - change["realised_losses"]
        + change["shareholders_gains"]
        - shared
    )
    assert (change["tax"], change["net_result"]) == pytest.approx((TAX * kept, (1 - TAX) * kept))


@pytest.mark.parametrize("changes", [{}, QUOTA_SHARE], ids=["plain", "reinsured"])
def test_purchases_give_what_the_next_mornings_files_would(fund, changes):
    assumptions = fund.assuming(changes | {"investment.target": {}, "opening.equity": None})
    bond = {"holding_id": "NEW", "asset_type": "fixed_bond", "nominal": 4100.0, "coupon_rate": 0.03}
    bond |= {"maturity_date": "2033-06-30", "category": "corporate", "rating": "BBB"}
    cap = {
        "holding_id": "CAP",
        "kind": "cap",
        "strike": 0.03,
        "maturity_date": "2030-12-31",
        "rating": "A",
    }
    listed = pl.DataFrame(
        [
            bond | {"amount": 4000.0},
            {"holding_id": "EQUITY-0002", "amount": 2000.0},
            cap | {"amount": 100_000.0, "premium": 1000.0},
        ]
    )
    is_cash = col("asset_type") == "cash"
    paid = 7000 * is_cash * col("market_value") / col("market_value").filter(is_cash).sum()
    edited = fund.assets.with_columns(
        col("market_value", "book_value") - paid + 2000 * (col("holding_id") == "EQUITY-0002")
    )
    edited = pl.concat(
        [edited, pl.DataFrame([bond | {"market_value": 4000.0, "book_value": 4000.0}])],
        how="diagonal",
    )
    hedge = pl.DataFrame(
        [cap | {"notional": 100_000.0, "market_value": 1000.0, "book_value": 1000.0}]
    )
    traded, filed = (
        value(*fund.assembled(assumptions=assumptions, **inputs)).figures
        for inputs in ({"trades": listed}, {"assets": edited, "derivatives": hedge})
    )
    assert (traded.scr.gross, traded.eligible.total) == pytest.approx(
        (filed.scr.gross, filed.eligible.total), rel=1e-9
    )


@pytest.fixture(scope="module")
def whole(tmp_path_factory):
    """The company at a quarter's end, with each line that can be sold."""
    company = Example(tmp_path_factory.mktemp("quarter"), "company", datetime.date(2026, 9, 30))
    assembled = company.assembled()[0]
    lines = company.assets.filter(
        col("asset_type") != "cash", ~col("category").fill_null("").str.starts_with("strategic")
    )
    hedges = company.inputs["derivatives"].table
    return (
        company,
        assembled,
        [
            *lines["holding_id", "euro_fund", "market_value"].rows(),
            *hedges["holding_id", "euro_fund", "notional"].rows(),
        ],
    )


@settings(max_examples=15)
@given(st.data())
def test_any_list_conserves_value_but_for_its_costs_and_keeps_the_books_balanced(whole, data):
    company, before, lines = whole
    chosen = data.draw(st.lists(st.sampled_from(lines), min_size=1, max_size=8, unique=True))
    shares = [data.draw(st.sampled_from([-1.0, -0.3, 0.001])) for _ in chosen]
    rows = [
        f"{name},{fund or ''},{share * size},0.0001"
        for (name, fund, size), share in zip(chosen, shares, strict=True)
    ]
    listed = trades("holding_id,euro_fund,amount,dealing_cost", *rows)
    after, _ = trade(before, listed, ceded_scales(before, company.inputs["assets"]))

    def worth(each):
        tables = [
            t for f in each.funds.values() for t in (f.holdings, f.derivatives) if t is not None
        ]
        return sum(table["market_value"].sum() for table in tables)

    assert worth(before) - worth(after) == pytest.approx(
        0.0001 * listed.table["amount"].abs().sum(), abs=1e-6
    )
    for name, fund in after.funds.items():
        old, new = before.funds[name].books, fund.books
        assert new.assets - old.assets == pytest.approx(
            new.result_to_date - old.result_to_date, abs=1e-6
        )


def test_a_valuation_sets_the_trades_beside_today_and_an_orsa_opens_on_them(fund):
    result = fund.run({"inputs.trades": "trades.csv"})
    today = value(*fund.assembled()).figures.solvency_ratio
    assert result.metrics["solvency_ratio_today"] == pytest.approx(today, rel=1e-12)
    assert result.metrics["solvency_ratio"] > today  # equities were sold for a state's bond
    assert result.tables["trade_values"]["change"].sum() == pytest.approx(
        -result.metrics["dealing_costs"]
    )
    assert "after_proposed_trades" in codes(result)
    large = trades("holding_id,amount", f"BOND-0001,{-fund.line('BOND-0001')['market_value']}")
    assert "trades_leave_the_target" in codes(fund.assembled(trades=large)[0])
    assert [c.name for c in result.checks if not c.passed and "stochastic" not in c.name] == []

    new = trades(
        "holding_id,amount,asset_type,sector", "GAS,3000,equity,B06.2", "EQUITY-0001,-3000,,"
    )
    orsa = fund.run(
        {"kind": "orsa", "horizon": 2026, "pathways": ["baseline"], "granularities": [2]},
        trades=new,
    )
    shares = fund.assets.filter(asset_type="equity")
    is_brown = [acpr_sector(label).climate_class == "brown" for label in shares["sector"]]
    brown = shares.filter(pl.Series(is_brown))
    assert orsa.tables["orsa_figures"].filter(metric="brown_share", year=2025)[
        "value"
    ].item() == pytest.approx((brown["market_value"].sum() + 3000) / shares["market_value"].sum())
    assert all(check.passed for check in orsa.checks if check.name == "opening_equals_valuation")


@pytest.mark.parametrize(
    ("rows", "words"),
    [
        (["NOTHING,-5,,,"], 'row 2, column holding_id: "NOTHING" is not held by the fund general'),
        (["BOND-0001,1,,,", "BOND-0002,-1e9,,,"], "row 3, column amount"),
        (["CASH-0001,-5,,,"], "is cash"),
        (["BOND-0001,1e9,,,"], "more than it sells in the fund general"),
        (["BOND-0001,-5,per,,"], '"per" is not a fund of this company'),
        (["BOND-0001,1,,,", "NEW,5,,fixed_bond,"], "row 3, column nominal: is required for a bond"),
        (["NEW,5,,,cap"], "column premium: is required for a new derivative"),
        (["NEW,5,,infrastructure,"], "gives no weight to infrastructure"),
    ],
)
def test_a_trade_that_cannot_be_done_is_refused_by_row(fund, rows, words):
    assert words in fund.refusal(
        trades=trades("holding_id,amount,euro_fund,asset_type,kind", *rows)
    )


def test_a_participation_is_not_for_sale(company):
    kept = company.assets.filter(category="strategic_type2")["holding_id"][0]
    assert "is not for sale" in company.refusal(
        trades=trades("holding_id,amount,euro_fund", f"{kept},-5,shareholders")
    )


def test_a_side_gives_the_sign_and_is_never_left_in_doubt():
    read = trades("ISIN;Sens;Montant", "A;Vente;1 000,50", "B;Achat;20")
    assert read.table["amount"].to_list() == [-1000.5, 20]
    for lines, words in (
        (["holding_id,side,amount", "A,sell,-5"], "give the sign or the side"),
        (["holding_id,side,amount", "A,sell,5", "B,,5"], "other rows give theirs"),
        (["holding_id,Type d'opération,amount", "A,Vente,5"], "side"),
        (["holding_id,amount", "A,5", "B,1", "C,1", "A,6"], "is repeated"),
    ):
        with pytest.raises(InputError, match=words):
            trades(*lines)
