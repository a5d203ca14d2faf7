"""Derivatives from S.08.01, and the special holdings of S.06.02. The lists are fictional."""

import pytest

from perenne.errors import InputError
from perenne.formats.insurer.assets import derivatives, holdings
from perenne.studies.core.recognition import read_any
from tests.formats.writing import text, zipped

POSITIONS = [
    "C0040,C0080,C0131,C0140,C0170,C0240",
    "CAP,2,600,1,1,12",
    "CAP,2,400,1,1,8",
    "SWAP,2,500,3 - FX-FL: Deliver fixed-for-floating,1,-7",
    "CALL,2,200,Seller,1,-3",
    "FWD,2,300,2,1,1.5",
    "SWPN,2,100,Buyer,1,2",
    "UNITS,1,50,1,1,1",
]
DESCRIPTIONS = [
    "C0040,C0260,C0290,C0310,C0330,C0370,C0380,C0390,C0430",
    "CAP,Branch,AA,1,Bank A,EUR,XTB9,4%,2035-12-31",
    "SWAP,Bank B,A,,,EUR,XTD1,0.025,2040-06-30",
    "CALL,Bank B,,9,,EUR,DEB1,6200,2027-12-17",
    "FWD,Bank B,A,2,,USD,XTE2,1.17,2026-03-31",
    "SWPN,Bank B,A,2,,EUR,XTC6,0.02,2030-12-31",
]
ADDED = [
    "holding_id,book_value,kind,term,strike",
    *("CAP,18,cap,10,", "SWAP,0,,,", "CALL,-2,,,1.1", "FWD,0,,,", "SWPN,1,,10,"),
]
TYPED = text(
    "holding_id,kind,notional,strike,maturity_date,term,market_value,book_value,currency,"
    "counterparty,rating",
    "CAP,cap,1000,0.04,2035-12-31,10,20,18,EUR,Bank A,1",
    "SWAP,payer_swap,500,0.025,2040-06-30,,-7,0,EUR,Bank B,A",
    "CALL,equity_call,-200,1.1,2027-12-17,,-3,-2,EUR,Bank B,unrated",
    "FWD,currency_forward,300,1.17,2026-03-31,,1.5,0,USD,Bank B,2",
    "SWPN,receiver_swaption,100,0.02,2030-12-31,10,2,1,EUR,Bank B,2",
)


def archive(*tables):
    return zipped(**{f"{n}.csv": "\n".join([*rows, ""]) for n, rows in enumerate(tables)})


def test_the_list_of_open_derivatives_is_recognised_and_gives_the_typed_table():
    kind, found = read_any(archive(POSITIONS, DESCRIPTIONS, ADDED))
    typed_kind, typed = read_any(TYPED)
    assert kind is typed_kind is derivatives.KIND
    assert found.table.drop("row").to_dicts() == typed.table.drop("row").to_dicts()


def test_a_derivative_that_cannot_be_priced_is_refused_by_name():
    tables = (
        [*POSITIONS, "CDS-1,2,100,1,1,2"],
        [*DESCRIPTIONS, "CDS-1,Bank B,A,2,,EUR,XTF1,,2030-12-31"],
    )
    with pytest.raises(InputError, match=r"CDS-1.*is not a derivative that Perenne can price"):
        derivatives.KIND.read(archive(*tables, ADDED))


def test_what_the_template_lacks_is_asked_for():
    with pytest.raises(InputError) as raised:
        derivatives.KIND.read(archive(POSITIONS, DESCRIPTIONS))
    for column in ("book_value", "kind", "term", "strike"):
        assert f"add a column {column}" in str(raised.value)


@pytest.mark.parametrize(
    ("cic", "infrastructure", "participation", "expected", "code"),
    [
        ("FR22", 1, 1, ["corporate", "type1"], "convertible_without_equity_share"),
        ("FR64", 1, 1, ["securitisation"], "securitisations_not_sts"),
        ("FR28", 1, 1, ["corporate"], "calls_not_given"),
        ("FR21", 19, 1, ["infrastructure"], "infrastructure_qualifying"),
        ("FR21", "Infrastructure non-qualifying", 1, ["corporate"], "infrastructure_not_favoured"),
        (
            "XL31",
            "Qualifying infrastructure corporate",
            1,
            ["infrastructure_corporate"],
            "infrastructure_qualifying",
        ),
        ("XL31", 1, 2, ["type2"], "participations_not_strategic"),
        ("XL31", 1, "Strategic participation", ["strategic_type2"], "participations_strategic"),
        ("FR31", "Not an infrastructure investment", "Not a participation", ["type1"], None),
    ],
)
def test_the_list_of_assets_recognises_special_holdings(
    cic, infrastructure, participation, expected, code
):
    found = holdings.KIND.read(
        text(
            "C0040,C0090,C0140,C0170,C0200,C0280,C0290,C0300,C0310,C0340,C0390,book_value,coupon_rate",
            f"A,2,100,110,Issuer,EUR,{cic},{infrastructure},{participation},2,2032-01-31,100,0.02",
        )
    )
    assert found.table["category"].to_list() == expected
    codes = {kind.split()[1] for kind in found.document.get("caveat_kinds", ())}
    assert codes - {"bonds_taken_as_fixed"} == ({code} if code else set())
