"""No column or row that could change the figures is dropped in silence."""

import datetime
import random

import pytest

from perenne.formats.insurer.policies import read_policies
from perenne.formats.mappings import for_input
from perenne.formats.reading.units import period_years
from perenne.formats.reading.unread import unread_in
from perenne.formats.settings import parse_toml
from perenne.messages import worded
from tests.formats.writing import faults, mapped, places, text

HEADER = "N° contrat;Produit;Sexe;Age;PM"
ROWS = ("1;A;F;50;100", "2;A;M;60;200", "3;B;F;70;400", "4;B;M;80;800")


def read(*lines, **reading):
    return mapped(read_policies, text(*lines), **reading)


def with_column(header, cell, **reading):
    return read(f"{HEADER};{header}", f"{ROWS[0]};{cell}", **reading)


@pytest.mark.parametrize(
    ("header", "cell", "advice"),
    [
        ("TX_MIN_GAR", "0,02", "columns.guaranteed_rate"),
        ("guaranted_rate", "0,02", "columns.guaranteed_rate"),
        ("Encours unités", "5", "columns.unit_linked_reserve"),
        ("NB_CNT", "30", "columns.policy_count"),
        ("Cotisation", "1200", "columns.premium"),
        ("Taux de frais de gestion", "0,006", "columns.fee"),
        ("DT_EFFET", "15/06/2011", "columns.issue_date"),
        ("Prime mensuelle", "100", "for a year"),
        ("Durée du contrat", "20", "the years left"),
        ("DT_ECH", "31/12/2030", "columns.maturity_date"),
        ("end_of_contract", "31/12/2030", "columns.maturity_date"),
        ("Terme", "20", "the years left"),
        ("Part UC", "30%", "unit_linked_reserve"),
        ("Avance", "500", "no such"),
        ("Statut", "Racheté", "in force"),
        ("Devise", "USD", "euros"),
        ("Support", "UC", "unit_linked_reserve"),
    ],
)
def test_a_column_that_suggests_a_meaning_is_refused_until_it_is_chosen(header, cell, advice):
    (fault,) = faults(with_column, header, cell)
    assert (fault.row, fault.column, advice in fault.cause) == (1, header, True)
    assert "the reading's" not in for_input("policies", fault).cause.replace("reading's rows", "")
    ignored = with_column(header, cell, ignore=header)
    assert (ignored.digest, unread_in(ignored.notes)) == (read(HEADER, ROWS[0]).digest, ([], []))


@pytest.mark.parametrize(
    ("header", "cell", "are_figures"),
    [
        ("Score", "17", True),
        ("PM N-1", "90", True),
        ("Primes cumulées", "900", True),
        ("Code agence", "1207", False),
        ("Réseau", "Courtage", False),
        ("Devise", "EUR", False),
        ("Statut", "En cours", False),
        ("Avance", "0,00", False),
    ],
)
def test_any_other_column_is_accepted_and_its_figures_are_told(header, cell, are_figures):
    figures, labels = unread_in(with_column(header, cell).notes)
    assert (figures, labels) == (([header], []) if are_figures else ([], [header]))


@pytest.mark.parametrize(
    ("header", "cell", "column", "value"),
    [
        ("PM UC (k€)", "1,5", "unit_linked_reserve", 1500),
        ("PM UC en M€", "0,25", "unit_linked_reserve", 250_000),
        ("TMG (bp)", "150", "guaranteed_rate", 0.015),
        ("TMG en points de base", "25", "guaranteed_rate", 0.0025),
        ("Ancienneté (mois)", "95", "seniority", 7),
        ("anciennete_mois", "96", "seniority", 8),
        ("Ancienneté", "6,7", "seniority", 7),
        ("Durée restante (mois)", "3", "term", 1),
        ("Durée restante", "8 ans", "term", 8),
        ("Échéance", "12", "term", 12),
        ("Échéance", "31/12/2030", "maturity_date", datetime.date(2030, 12, 31)),
        ("Date de naissance", "1975", "birth_year", 1975),
        ("PM UC", "-", "unit_linked_reserve", 0),
    ],
)
def test_a_header_gives_the_unit_and_the_cells_give_the_form(header, cell, column, value):
    assert with_column(header, cell).table[column].item() == value


def test_a_row_of_units_is_applied():
    table = read(f"{HEADER};TMG", ";;H/F;ans;k€;%", f"{ROWS[0]};1,5").table
    assert table.select("age", "euro_reserve", "guaranteed_rate").row(0) == (50, 100_000, 0.015)


def test_a_unit_that_is_not_converted_is_refused_without_advice_to_misread_it():
    (fault,) = faults(with_column, "Ancienneté (trimestres)", "8")
    assert fault.cause.endswith("otherwise convert the column")
    assert (
        "not a unit"
        in faults(lambda: read(HEADER, *ROWS, units={"euro_reserve": "months"}))[0].cause
    )


def test_periods_add_up_in_either_language():
    generator = random.Random(1)
    for _ in range(50):
        years, months = generator.randrange(1, 60), generator.randrange(1, 12)
        labels = f"{years}Y{months}M", f"{years} ans et {months} mois", f"{12 * years + months}m"
        assert {round(period_years(label) * 12, 6) for label in labels} == {12 * years + months}
    assert [period_years(label) for label in ("", "5x", "1-4", "Y")] == [None] * 4


@pytest.mark.parametrize(
    "lines",
    [
        (*ROWS[:2], "Sous-total A;;;;300", *ROWS[2:], "Sous-total B;;;;1200", "Total;;;;1500"),
        (*ROWS[:2], "Total produit A;A;;;300", *ROWS[2:], "Total produit B;B;;;1200"),
        (*ROWS[:2], ";A Total;;;300", *ROWS[2:], ";B Total;;;1200", ";Grand Total;;;1500"),
        (*ROWS[:2], ";;;;300", *ROWS[2:], ";;;;1200"),
        ("Total portefeuille;;;;1500", *ROWS),
        (";;;;-", *ROWS, "Nombre de contrats : 4"),
        (*ROWS, "", "Données provisoires; non auditées"),
        (*ROWS[:2], HEADER, *ROWS[2:]),
        (*ROWS, "Extrait le 05/01/2026; service fictif", "(1) hors avances; voir annexe"),
    ],
)
def test_totals_footnotes_and_repeated_headers_are_no_records(lines):
    found = read(HEADER, *lines)
    assert (found.digest, found.document) == (read(HEADER, *ROWS).digest, {})


def test_a_row_named_total_that_adds_up_nothing_is_refused():
    assert faults(read, HEADER, *ROWS[:2], "Total Energies;A;;50;77", *ROWS[2:])[0].row == 4


def test_a_total_that_the_records_do_not_reach_is_told_to_every_run():
    (caveat,) = read(HEADER, *ROWS[:3], "Total;;;;1500").document["caveats"]
    assert "is 1,500.00, but the records add up to 700.00" in caveat


def test_a_blank_reserve_is_zero_only_beside_another():
    assert read(f"{HEADER};PM UC", "1;A;F;50;;70").table["euro_reserve"].item() == 0
    assert places(faults(read, f"{HEADER};PM UC", "1;A;F;50;;")) == [(2, "euro_reserve", None)]


def test_grouped_rows_need_no_identifier():
    table = read("Produit;Sexe;Âge moyen;Nb contrats;PM", "A;F;52,6;30;900", "A;M;40;5;70").table
    assert table.select("policy_id", "age").rows() == [("2", 53), ("3", 40)]


def test_a_constant_stands_for_a_missing_column_and_is_checked():
    lines = "N° contrat;Age;PM", "1;50;100"
    table = read(*lines, constants={"product": "A", "guaranteed_rate": "1,5%"}).table
    assert table.select("product", "guaranteed_rate").row(0) == ("A", 0.015)
    french = read(*lines, decimal="comma", constants={"product": "A", "premium": 12.5})
    assert french.table["premium"].item() == 12.5
    (fault,) = faults(lambda: read(*lines, constants={"product": "A", "sex": "X"}))
    assert (fault.value, "constants.sex" in fault.cause) == ("X", True)
    assert "remove" in faults(lambda: read(HEADER, *ROWS, constants={"sex": "F"}))[0].cause


@pytest.mark.parametrize(
    ("rows", "kept"),
    [
        ({"product": "b"}, ["3", "4"]),
        ({"Produit": "A", "sex": "F"}, ["1"]),
        ({"age": [50, 80]}, ["1", "4"]),
        ({"date_d_arrete": datetime.date(2025, 12, 31)}, ["1", "3"]),
    ],
)
def test_only_the_rows_that_match_are_read(rows, kept):
    lines = (f"{row};31/12/202{5 - at % 2}" for at, row in enumerate(ROWS))
    found = read(f"{HEADER};Date d'arrêté", *lines, rows=rows)
    assert found.table["policy_id"].to_list() == kept


def test_a_filter_that_matches_nothing_is_refused():
    assert "choose from A, B" in faults(lambda: read(HEADER, *ROWS, rows={"product": "C"}))[0].cause
    assert faults(lambda: read(HEADER, *ROWS, rows={"canton": "C"}))[0].column == "rows.canton"


def test_the_column_that_tells_repeated_rows_apart_is_named():
    lines = [f"{HEADER};Arrêté", *(f"{row};{year}" for year in (2024, 2025) for row in ROWS)]
    (fault,) = faults(read, *lines)
    assert "rows.arrete to 2024 or 2025" in fault.cause
    assert read(*lines, rows={"arrete": 2025}).table.height == 4


def test_control_totals_are_shown_and_checked():
    note = "Control total of B: 2 rows, policy_count 2.00, euro_reserve 1,200.00"
    totals = {"rows": 4, "euro_reserve": {"A": 300, "B": 1200.4}}
    assert note in read(HEADER, *ROWS, totals=totals).notes
    (fault,) = faults(lambda: read(HEADER, *ROWS, totals={"euro_reserve": 1600}))
    assert fault.cause.endswith("a gap of -100.00")
    assert "no rows" in faults(lambda: read(HEADER, *ROWS, totals={"rows": {"C": 1}}))[0].cause


def test_a_fault_quotes_the_files_header_in_either_language():
    (fault,) = faults(read, HEADER, "1;A;F;50;douze")
    assert str(fault) == 'file.csv, row 2, column "PM" (euro_reserve): "douze" is not a number'
    french = " ".join(worded(fault.to_message(), "fr").split())
    assert french.startswith("file.csv, ligne 2, colonne « PM » (euro_reserve) : « douze »")


def test_toml_from_a_word_processor_is_read_or_told_why_not():
    values, _ = parse_toml(text('a\u202f=\u00a0"1\u00a0an"\u00a0'))
    assert values == {"a": "1\u00a0an"}
    assert "straight quotes" in faults(parse_toml, text("a = “b”"))[0].cause
    assert "no comma" in faults(parse_toml, text("a = 0,5"))[0].cause
