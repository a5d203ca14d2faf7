import pytest

from perenne.formats.insurer.policies import KIND, read_policies
from tests.formats.writing import faults, places, text

HEADER = "policy_id,pocket,product,sex,age,birth_date,issue_date,euro_reserve,reversion,spouse_age"


def test_a_french_export_has_the_digest_of_the_plain_file():
    plain = text(
        "policy_id,product,sex,birth_date,euro_reserve,guaranteed_rate",
        "007,épargne,M,1960-02-01,12500.5,0.011",
        "008,épargne,F,1975-12-31,900,",
    )
    french = text(
        "Portefeuille au 31/12/2025",
        "N° de contrat;Produit;Sexe;Date de naissance;PM (€);TMG",
        "007;épargne;Homme;01/02/1960;12 500,50 €;1,1 %",
        "008;épargne;femme;31/12/1975;900,00 €;",
        "TOTAL;;;;13 400,50 €;",
        encoding="cp1252",
    )
    assert read_policies(french).digest == read_policies(plain).digest
    assert read_policies(french).table["row"].to_list() == [3, 4]


def test_blank_cells_take_their_defaults():
    row = read_policies(text(HEADER, "1,,euro,H,50,,,10,,")).table.row(0, named=True)
    assert (row["pocket"], row["sex"], row["policy_count"], row["term"]) == ("", "M", 1.0, None)


def test_a_repeated_pocket_names_its_first_row():
    source = text(HEADER, *(f"1,{pocket},euro,M,50,,,10,," for pocket in "aba"))
    (fault,) = faults(read_policies, source)
    assert places([fault]) == [(4, "policy_id", "1")]
    assert "row 2" in fault.cause


def test_rules_are_reported_with_bad_cells_and_do_not_echo_them():
    source = text(
        HEADER,
        "1,,euro,M,,,,-10,,",
        "2,,euro,M,fifty,,,10,0.6,",
        "3,,euro,M,,1980-01-01,1979-01-01,10,,",
    )
    assert places(faults(read_policies, source)) == [
        (2, "euro_reserve", "-10"),
        (2, "age", None),
        (3, "age", "fifty"),
        (3, "spouse_age", None),
        (4, "issue_date", "1979-01-01"),
    ]


def test_an_empty_book_is_refused():
    assert "no row" in faults(read_policies, text(HEADER))[0].cause


@pytest.mark.parametrize(
    ("header", "recognised"),
    [(HEADER, True), ("policy_id,product,sex,age", True), ("sex,age,qx", False)],
)
def test_a_file_that_lacks_one_column_is_still_recognised(header, recognised):
    assert KIND.fits(text(header)) is recognised
