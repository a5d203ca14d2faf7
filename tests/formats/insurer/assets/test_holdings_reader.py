import pytest

from perenne.formats.insurer.assets.holdings import read_holdings
from tests.formats.writing import faults, places, text

SHARE = {"holding_id": "H", "asset_type": "equity", "market_value": 100, "book_value": 90}
FUND = SHARE | {"asset_type": "fund"}
BOND = SHARE | {
    "asset_type": "fixed_bond",
    "nominal": 100,
    "coupon_rate": 0.02,
    "maturity_date": "2035-05-25",
    "category": "corporate",
    "rating": "A",
}


def source(*rows):
    return text(",".join(rows[0]), *(",".join(map(str, row.values())) for row in rows))


def read(row):
    return read_holdings(source(row)).table.row(0, named=True)


@pytest.mark.parametrize(
    ("rating", "step"),
    # Implementing Regulation 2016/1800, annex; Regulation 2015/35, Art. 4(4)
    [
        *[("AAA", 0), ("Aaa", 0), ("AA-", 1), ("Aa3", 1), ("A+", 2), ("A1", 2), ("Baa3", 3)],
        *[("bbb-", 3), ("Ba1", 4), ("BB", 4), ("B3", 5), ("CCC+", 6), ("Ca", 6), ("D", 6)],
        *[("4", 4), ("unrated", None), ("NR", None), ("Non noté", None)],
        *[("AAA/A", 2), ("BBB / Aaa / AA", 1), ("AA/AA/B", 1), ("NR/BB", 4)],
    ],
)
def test_a_rating_gives_its_credit_step(rating, step):
    assert read(BOND | {"rating": rating})["credit_step"] == step


@pytest.mark.parametrize(
    ("asset_type", "category"),
    [("equity", "type1"), ("infrastructure",) * 2, ("cash", "bank"), ("property", None)],
)
def test_defaults_follow_the_asset_type(asset_type, category):
    row = read(SHARE | {"asset_type": asset_type})
    assert (row["category"], row["issuer"], row["currency"]) == (category, "H", "EUR")


def test_bonds_need_only_what_their_type_has():
    assert read(BOND | {"asset_type": "zero_coupon_bond", "coupon_rate": ""})["coupon_rate"] == 0
    assert read(BOND | {"asset_type": "perpetual_bond", "maturity_date": ""})["nominal"] == 100
    assert read(BOND | {"category": "sovereign_eea", "rating": ""})["credit_step"] is None


def test_a_fund_is_looked_through_only_if_it_gives_a_share():
    assert read(FUND | {"equity_share": "100%"})["bond_share"] == 0
    assert read(FUND)["bond_share"] is None


@pytest.mark.parametrize(
    ("row", "column", "value"),
    [
        (BOND | {"nominal": 0}, "nominal", "0"),
        (BOND | {"nominal": ""}, "nominal", None),
        (BOND | {"book_value": 0}, "book_value", "0"),
        (BOND | {"maturity_date": ""}, "maturity_date", None),
        (BOND | {"maturity_date": "2035-02-30"}, "maturity_date", "2035-02-30"),
        (BOND | {"coupon_rate": ""}, "coupon_rate", None),
        (BOND | {"coupon_rate": 3}, "coupon_rate", "3"),
        (BOND | {"asset_type": "zero_coupon_bond"}, "coupon_rate", "0.02"),
        (BOND | {"category": ""}, "category", None),
        (BOND | {"category": "type1"}, "category", "type1"),
        (BOND | {"rating": ""}, "rating", None),
        (BOND | {"rating": "AAB"}, "rating", "AAB"),
        (BOND | {"rating": "A/7"}, "rating", "A/7"),
        (SHARE | {"currency": "EURO"}, "currency", "EURO"),
        (SHARE | {"asset_type": "property", "category": "bank"}, "category", "bank"),
        (SHARE | {"cash_share": 0.5}, "cash_share", "0.5"),
        (FUND | {"equity_share": 0.5, "cash_share": 0.4}, "holding_id", "H"),
        (FUND | {"equity_share": "half", "cash_share": 0.5}, "equity_share", "half"),
        (FUND | {"bond_share": 1}, "duration", None),
    ],
)
def test_one_slip_gives_one_fault(row, column, value):
    assert places(faults(read_holdings, source(row))) == [(2, column, value)]


def test_a_holding_is_listed_once():
    assert places(faults(read_holdings, source(SHARE, SHARE))) == [(3, "holding_id", "H")]


def test_a_share_named_total_is_a_holding():
    rows = SHARE, SHARE | {"holding_id": "G"}, SHARE | {"holding_id": "TOTAL"}
    assert read_holdings(source(*rows)).table.height == 3


@pytest.mark.parametrize(
    ("row", "column"),
    [
        (BOND | {"category": "sovereign_eea", "currency": "usd", "rating": ""}, "rating"),
        (FUND | {"collateral": 50}, "collateral"),
        (BOND | {"rating": "unrated", "issuer_solvency_ratio": 1.5}, "issuer_solvency_ratio"),
    ],
)
def test_what_would_misstate_a_credit_charge_unseen_is_refused(row, column):
    assert [fault.column for fault in faults(read_holdings, source(row))] == [column]


@pytest.mark.parametrize(("category", "count"), [("corporate", 1), ("sovereign_eea", 0)])
def test_bonds_with_no_issuer_may_hide_a_concentration(category, count):
    bonds = [BOND | {"holding_id": name, "category": category, "currency": "eur"} for name in "AB"]
    caveats = read_holdings(source(*bonds)).document.get("caveats", [])
    assert [caveat.startswith("2 bonds, such as A,") for caveat in caveats] == [True] * count


def test_a_floating_bond_with_its_sensitivity_to_rates_is_warned_of():
    source = text(
        "holding_id,asset_type,market_value,book_value,nominal,coupon_rate,maturity_date,category,"
        "rating,issuer,Sensibilité",
        "SPREAD,floating_bond,100,100,100,0.01,2030-03-15,corporate,A,Maker,3.9",
        "RATES,floating_bond,100,100,100,0.01,2030-03-15,corporate,A,Maker,0.2",
        "STATE,floating_bond,100,100,100,0.01,2030-03-15,sovereign_eea,,Italy,0.2",
    )
    (caveat,) = read_holdings(source).document["caveats"]
    assert caveat.startswith("1 floating bonds, such as RATES,")
