"""Fictional files, written as an insurer's systems export them."""

import datetime

import pytest

from perenne.datasets import Reading, Source
from perenne.formats.insurer.assets.holdings import read_holdings
from perenne.formats.insurer.codes import credit_steps
from perenne.formats.insurer.policies import read_policies
from perenne.formats.market.histories import read_history
from perenne.formats.mortality.mortality_tables import read_mortality_table
from tests.formats.writing import faults, places, text, workbook

CLEAN = text(
    "policy_id,product,sex,birth_date,euro_reserve,unit_linked_reserve,guaranteed_rate",
    "0412,Épargne vie,F,1954-03-21,42000.55,0,0.025",
    "0413,Épargne vie,M,1967-11-02,31000,12000,0",
)
HEADER = "N° contrat;Produit;Sexe;Date de naissance;PM;PM UC;TMG"
ROWS = (
    "0412;Épargne vie;F;21/03/1954;42 000,55 €;0,00 €;2,50%",
    "0413;Épargne vie;H;02/11/1967;31 000,00 €;12 000,00 €;0,00%",
)


def edited(*changes):
    lines = "\n".join([HEADER, *ROWS])
    for old, new in zip(changes[::2], changes[1::2], strict=True):
        assert old in lines
        lines = lines.replace(old, new)
    return text(lines)


def said(source, **reading):
    return Source(source.name, source.content, Reading(**reading))


EXPORTS = {
    "database headers": text(
        "NUM_POLICE;CODE_PRODUIT;SEXE;DATE_NAISSANCE;PM_EUROS;ENCOURS_UC;TAUX_GARANTI", *ROWS
    ),
    "underlined header": text(HEADER, "----;---;-;---;--;-----;---", *ROWS, "", "(2 lignes)"),
    "accounting zero": edited(";0,00 €", "; -   € "),
    "SAS and Db2 dates": edited(
        "21/03/1954", "21MAR1954:00:00:00", "02/11/1967", "1967-11-02-00.00.00.000000"
    ),
    "protected zeros": edited("0412", '="0412"', "0413", '"=""0413"""'),
    "hard space": edited("0412;Épargne vie", "0412;Épargne\u00a0vie"),
    "workbook of text": workbook(
        Export=[
            HEADER.split(";"),
            ["0412", "E\u0301pargne vie", "F", "21/03/1954", "42.000,55", "0", "0,025"],
            ["0413", "Épargne vie", "H", "02/11/1967", "31.000", "12.000", "0"],
        ]
    ),
}


@pytest.mark.parametrize("export", EXPORTS)
def test_an_export_gives_the_clean_files_policies(export):
    assert read_policies(EXPORTS[export]).digest == read_policies(CLEAN).digest


def test_a_workbooks_text_may_have_thousands_but_its_numbers_have_none():
    def reserves(*cells):
        rows = [[str(n), "a", "F", 50, cell] for n, cell in enumerate(cells)]
        return workbook(2, 1, Export=[["policy_id", "product", "sex", "age", "pm"], *rows])

    def read(*cells):
        return read_policies(reserves(*cells)).table["euro_reserve"].to_list()

    assert read(6.125, "6.125", "0,5") == [6.125, 6125, 0.5]
    assert read("6.125", "0.5") == [6.125, 0.5]
    (fault,) = faults(read_policies, reserves(6.125, "6.125"))
    assert (fault.row, "thousands or decimals" in fault.cause) == (5, True)


@pytest.mark.parametrize("title", ["Montants en k€", "En milliers d'euros", "Inventaire (KEUR)"])
def test_a_title_in_thousands_is_not_passed_over(title):
    source = text(title, HEADER, *ROWS)
    assert {fault.column for fault in faults(read_policies, source)} == {
        "euro_reserve",
        "unit_linked_reserve",
    }
    units = {"euro_reserve": "thousands", "unit_linked_reserve": "plain"}
    assert read_policies(said(source, units=units)).table["euro_reserve"][0] == 42_000_550


def holdings(*issuers):
    rows = (f"{n},equity,5,5,{issuer}" for n, issuer in enumerate(issuers))
    return read_holdings(text("holding_id,asset_type,market_value,book_value,issuer", *rows))


def test_a_placeholder_is_no_issuer():
    assert holdings("NULL", "N/A", "-", "NA").table["issuer"].to_list() == ["0", "1", "2", "NA"]


def test_an_issuer_spelled_twice_is_pointed_out():
    (caveat,) = holdings("Crédit fictif", "CREDIT FICTIF", "Other").document["caveats"]
    assert caveat.startswith('"CREDIT FICTIF" and "Crédit fictif" count as different issuers')


@pytest.mark.parametrize(("nominal", "price"), [(10, "9,800.0%"), (160_000, "0.6%"), (1000, None)])
def test_a_quantity_or_a_foreign_amount_given_as_nominal_is_pointed_out(nominal, price):
    header = "isin,asset_type,market_value,vnc,nominal,maturity_date,category"
    found = read_holdings(text(header, f"X,zero coupon,980,990,{nominal},2030-01-01,sovereign_eea"))
    expected = [f"X is worth {price} of its nominal: check that nominals are in euros"]
    assert found.document.get("caveats") == (expected if price else None)


def test_a_vendors_marks_do_not_change_a_rating():
    # Implementing Regulation 2016/1800, Annex
    steps = {"AA- *-": 1, "BBB+ /*+": 3, "(P)A1": 2, "AAAu": 0, "Ba2/WR": 4, "WR": None, "3.0": 3}
    ratings = holdings(*steps, "AB").table["issuer"]
    assert credit_steps(ratings) == steps


RATES = [("F", 60, 0.005), ("F", 61, 0.01), ("F", 62, 1), ("M", 60, 0.01), ("M", 61, 0.02)]
BOTH = [[60, 100, 0.01, 100, 0.005], [61, 99, 0.02, 99.5, 0.01]]
PER_MILLE = workbook(
    T=[["Taux pour 1 000"], ["Âge", "Hommes", "Femmes"], [60, 10, 5], [61, 20, 10]]
)
TABLES = {
    "a block for each sex": workbook(
        T=[["", "Hommes", "", "Femmes"], ["Âge", "lx", "qx", "lx", "qx"], *BOTH]
    ),
    "survivors beside rates": workbook(
        T=[
            ["Âge", "lx hommes", "qx hommes", "lx femmes", "qx femmes", "ex femmes", "Remarque"],
            *([*row, 25, "vu"] for row in BOTH),
        ]
    ),
    "a sheet for each sex": workbook(
        **{
            "Table hommes": [["x", "qx"], [60, 0.01], [61, 0.02]],
            "Table femmes": [["x", "qx"], [60, 0.005], [61, 0.01]],
        }
    ),
    "per mille": said(PER_MILLE, units={"qx": "per_mille"}),
}


@pytest.mark.parametrize("layout", TABLES)
def test_a_mortality_workbook_gives_one_table_by_sex(layout):
    table = read_mortality_table(TABLES[layout]).table
    assert set(table["table"]) == {"own"}
    assert table["sex", "age", "qx"].rows() == [*RATES, ("M", 62, 1)]


def test_rates_per_mille_are_not_taken_for_probabilities():
    assert places(faults(read_mortality_table, PER_MILLE)) == [(2, "qx", "pour 1 000")]
    long = text("Quotients en ‰", "age,qx", "20,0.5", "21,0.6")
    assert places(faults(read_mortality_table, long)) == [(2, "qx", "‰")]


LIBRARY = (
    "This file was created for a test.",
    "",
    "  Average Value Weighted Returns -- Monthly",
    ",A,B",
    "202001,  1.50,-99.99",
    "",
    "202002, -0.50,  2.00",
    "",
    "  Average Equal Weighted Returns -- Annual",
    ",A,B",
    "  2020, 10.00, 20.00",
    "",
    "  Number of Firms in Portfolios",
    ",A,B",
    "202001, 3, 4",
    "",
    "Copyright 2021 Fictional",
)


@pytest.mark.parametrize("separator", [",", ";", "\t"])
def test_a_gap_does_not_end_a_table_of_the_factor_library(separator):
    table = read_history(text(*(line.replace(",", separator) for line in LIBRARY))).table
    assert table["series", "value", "row"].rows() == [
        ("A", 0.015, 5),
        ("A", -0.005, 7),
        ("B", 0.02, 7),
    ]


def test_the_sheet_chooses_a_table_of_returns_in_the_factor_library():
    far_down = text(*LIBRARY[:7], *[""] * 200, *LIBRARY[7:])
    annual = said(far_down, sheet="average equal weighted returns - annual")
    assert read_history(annual).table["date", "value"].row(0) == (datetime.date(2020, 12, 31), 0.1)
    (fault,) = faults(read_history, said(text(*LIBRARY), sheet="Number of Firms in Portfolios"))
    assert fault.cause.endswith("Monthly; Average Equal Weighted Returns -- Annual")
