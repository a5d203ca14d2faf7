"""Fictional inventories, in the ways that French accountants write them."""

import datetime

import pytest

from perenne.formats.insurer.assets.holdings import read_holdings
from perenne.portfolio.assets.exposures import holding_lines
from tests.formats.writing import faults, mapped, places, text, zipped

BOND = "ISIN;Classe d'actif;VNC;Coupon;Échéance;Catégorie;Notation"
TERMS = "Obligation;97000;2%;25/05/2031;Entreprise;A"


def read(*lines, **reading):
    return mapped(read_holdings, text(*lines), **reading)


def values(dataset):
    return dataset.table.select("market_value", "book_value", "nominal").rows()


@pytest.mark.parametrize(
    ("header", "expected"),
    [
        ("Valeur de réalisation", (99_200, 98_200)),
        ("Valeur de marché (pied de coupon)", (99_200, 98_200)),
        ("Valeur de marché coupon inclus", (98_000, 98_200)),
    ],
)
def test_accrued_interest_is_added_to_the_values_that_leave_it_out(header, expected):
    found = read(f"{BOND};Nominal;{header};ICNE", f"X;{TERMS};100000;98000;1200")
    assert values(found) == [(*expected, 100_000)]
    assert "1,200 euros was added" in found.document["caveats"][0]


def test_accrued_interest_beside_our_own_market_value_needs_a_choice():
    lines = f"{BOND};Nominal;market_value;Coupon couru", f"X;{TERMS};100000;98000;1200"
    assert [fault.column for fault in faults(read, *lines)] == ["accrued_interest"]
    assert values(read(*lines, ignore="Coupon couru"))[0][0] == 98_000
    assert values(read(*lines, columns={"accrued_interest": "Coupon couru"}))[0][0] == 99_200


@pytest.mark.parametrize(
    "cells", ["100000;;98", "100000;;98%", "100000;100;980", "1000;100;98", ";100000;98"]
)
def test_a_bonds_price_gives_its_value_however_it_is_counted(cells):
    found = read(f"{BOND};Nominal;Quantité;Cours", f"X;{TERMS};{cells}")
    assert values(found) == [(pytest.approx(98_000), 97_000, 100_000)]


def test_a_price_in_doubt_or_in_another_currency_is_refused():
    (fault,) = faults(read, f"{BOND};Nominal;Quantité;Cours", f"X;{TERMS};100000;7;9800000")
    assert (fault.row, fault.column) == (2, "market_value")
    shares = "ISIN;Type d'actif;Quantité;Cours;PRU;Devise", "X;Actions;10;52,5;40;"
    assert values(read(*shares)) == [(525, 400, None)]
    assert places(faults(read, shares[0], shares[1] + "USD")) == [(2, "market_value", None)]


def test_a_price_beside_a_value_is_not_read():
    assert values(read("ISIN;Type d'actif;VM;VNC;Cours (devise)", "X;SCPI;5;4;n.c.")) == [
        (5, 4, None)
    ]


def test_lots_add_up_unless_they_disagree_or_were_pasted_twice():
    header, lot = f"{BOND};Nominal;VM", f"X;{TERMS};100000;98000"
    assert values(read(header, lot, f"X;{TERMS};50000;49000")) == [(147_000, 194_000, 150_000)]
    assert values(read(f"{header};Lot", f"{lot};1", f"{lot};2"))[0][0] == 196_000
    assert places(faults(read, header, lot, lot)) == [(3, "holding_id", "X")]
    other = lot.replace("2%", "3%").replace("98000", "99000")
    assert places(faults(read, header, lot, other)) == [(3, "coupon_rate", "0.03")]


@pytest.mark.parametrize(
    ("isin", "issuer", "currency", "category", "in_doubt"),
    [
        ("X", "République française", "EUR", "sovereign_eea", False),
        ("IT0000000001", "-", "EUR", "sovereign_eea", False),
        ("US0000000001", "Treasury", "USD", "sovereign_non_eea", False),
        ("XS0000000001", "Mexique", "EUR", "sovereign_non_eea", False),
        ("XS0000000001", "Trésor", "EUR", "sovereign_eea", True),
    ],
)
def test_a_sovereign_is_exempt_only_if_nothing_places_it_outside_the_eea(
    isin, issuer, currency, category, in_doubt
):
    row = f"{isin};{TERMS.replace('Entreprise', 'Souverain')};100000;98000;{issuer};{currency}"
    found = read(f"{BOND};Nominal;VM;Émetteur;Devise", row)
    assert (found.table["category"].item(), bool(found.document)) == (category, in_doubt)


@pytest.mark.parametrize(
    ("header", "cell"), [("Maturité résiduelle (mois)", 66), ("Maturité", "5,5")]
)
def test_a_residual_maturity_counts_from_the_valuation_date(header, cell):
    row = f"X;{TERMS.replace('25/05/2031', str(cell))};100000;98000"
    found = read(f"{BOND.replace('Échéance', header)};Nominal;VM", row, "Y;Actions;5;-;-;-;-;–;6")
    assert holding_lines(found, datetime.date(2025, 12, 31))["years"].to_list() == [5.5, None]


def test_several_inventories_are_one():
    shares = "ISIN;Type d'actif;VM;VNC\nY;Actions;6;5\n"
    bonds = f"{BOND};Nominal;VM\nX;{TERMS};100000;98000\n"
    found = mapped(read_holdings, zipped(a=bonds, b=shares), totals={"market_value": 98_006})
    assert values(found) == [(98_000, 97_000, 100_000), (6, 5, None)]
    assert "in several files" in faults(read_holdings, zipped(a=shares, b=shares))[0].cause


def test_two_funds_hold_one_security_in_one_inventory_or_in_two():
    header, general, per = (
        "ISIN;Type d'actif;VM;VNC;Canton\n",
        "Y;Actions;6;5;\n",
        "Y;Actions;4;3;per\n",
    )
    for first, second in ((general, per), (general + per, "Z;Actions;1;1;\n")):
        found = read_holdings(zipped(a=header + first, b=header + second)).table
        held = found.filter(holding_id="Y").select("euro_fund", "market_value")
        assert held.rows() == [(None, 6), ("per", 4)]
