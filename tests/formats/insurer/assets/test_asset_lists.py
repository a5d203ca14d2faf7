"""The S.06.02 list of assets gives the holdings that one would type from it."""

from dataclasses import replace

import polars as pl
import pytest

from perenne.datasets import Reading, Source
from perenne.formats.insurer.assets.holdings import KIND, read_holdings
from perenne.formats.mappings import mapping_from, read_with
from tests.formats.templates import ASSETS, BOOKS, POSITIONS
from tests.formats.writing import faults, text, workbook, zipped

TYPED = text(
    "holding_id,asset_type,market_value,book_value,nominal,coupon_rate,maturity_date,category,"
    "rating,issuer,currency,sector",
    "FR01,fixed_bond,1015,985,1000,0.0125,2034-05-25,sovereign_eea,1,France,EUR,",
    "US02,fixed_bond,190,198,200,0.02,2030-02-15,sovereign_non_eea,1,Treasury,USD,",
    "DE03,perpetual_bond,101,99,100,0.04,,covered,unrated,Fictional group,EUR,K64.1.9",
    "FR04,equity,80,70,,,,type1,,Fictional company,EUR,C19.2",
    "CAU/05,equity,30,20,,,,type2,,Fictional start-up,EUR,",
    "LU06,fund,95,90,,,,,,,EUR,",
    "CAU/07,cash,40,40,,,,,2,Fictional bank,EUR,",
    "CAU/08,property,500,250,,,,,,,EUR,",
)


def archive(*tables):
    return zipped(**{f"{n}.csv": "\n".join([*rows, ""]) for n, rows in enumerate(tables)})


def labelled(rows):
    cells = [row.split(",") for row in rows]
    return [["List of assets"], ["Currency", "Duration", "Rating"], *cells]


@pytest.mark.parametrize(
    "source",
    [
        archive(POSITIONS, ASSETS, BOOKS),
        workbook(b=labelled(ASSETS), a=labelled(POSITIONS), c=labelled(BOOKS)[2:]),
    ],
)
def test_the_list_gives_the_typed_holdings(source):
    found = read_holdings(source)
    assert KIND.recognises(source)
    assert found.table.drop("row").equals(read_holdings(TYPED).table.drop("row"))
    assert "1 unit-linked positions were left out: the policies give them" in found.notes
    assert found.document["caveats"][0].startswith("2 bonds are taken as fixed-rate")


def test_no_book_value_and_no_coupon_is_invented():
    found = faults(read_holdings, archive(POSITIONS, ASSETS))
    assert [fault.row for fault in found if fault.column == "coupon_rate"] == [2, 5, 6]
    assert sum("no book value" in fault.cause for fault in found) == 7
    assert all("add a column" in fault.cause for fault in found)


def test_the_acquisition_value_serves_as_book_value_only_when_asked():
    coupons = [",".join(row.split(",")[::2]) for row in BOOKS]
    mapping = mapping_from({"columns": {"book_value": "C0160"}}, None, "reading")
    found = read_with(mapping, read_holdings, archive(POSITIONS, ASSETS, coupons))
    assert found.table["book_value"][0] == 590 + 390


@pytest.mark.parametrize(
    ("old", "new", "cause"),
    [
        ("FR31", "FR51", "the fund model does not have"),
        ("FR31", "equity", "is not a CIC code"),
        ("ISIN/FR04", "ISIN/FR99", "has no CIC code"),
        ("ISIN/FR04", "ISIN/FR01", "is repeated"),
        ("UNITED STATES", "NOWHERE", "is required for a bond"),
        ("FR,EUR,FR31", "FR,,FR31", "is blank"),
    ],
)
def test_a_doubtful_asset_is_refused(old, new, cause):
    changed = [row.replace(old, new) for row in ASSETS]
    (fault,) = faults(read_holdings, archive(POSITIONS, changed, BOOKS))
    assert cause in fault.cause


def test_an_added_column_takes_the_place_of_the_templates():
    types = ["holding_id,asset_type", "FR01,linked_bond", "FR04,infrastructure"]
    table = read_holdings(archive(POSITIONS, ASSETS, BOOKS, types)).table
    assert table.select("asset_type", "category")[[0, 3]].rows() == [
        ("linked_bond", "sovereign_eea"),
        ("infrastructure", "infrastructure"),
    ]


def test_the_dutch_supervisors_layout_is_read(shared):
    """Its one row is meaningless: the identifier, the CIC code and the flag are made to agree."""
    positions, assets = (
        pl.read_csv(shared / f"data/public/assets/S.06.02.01.0{n}.csv", infer_schema=False)
        for n in (1, 2)
    )
    changes = {"C0040": "ISIN/IS8356795570", "C0290": "XL21", "C0280": "EUR"}
    assets = assets.with_columns(
        **{f"S.06.02.01.02,{code}": pl.lit(value) for code, value in changes.items()},
        book_value=1,
        coupon_rate=0.01,
    )
    tables = [table.write_csv() for table in (positions, assets)]
    tables[0] = tables[0].replace("Unit-linked or", "Neither unit-linked nor")
    row = read_holdings(zipped(a=tables[0], b=tables[1])).table.row(0, named=True)
    keys = ("market_value", "nominal", "credit_step", "sector", "issuer")
    assert [row[key] for key in keys] == [187704761.84, 20005463.35, 5, "F43.3.9", "fu os fm"]


def test_one_table_alone_asks_for_the_other():
    source = Source("positions.csv", "\n".join(POSITIONS).encode())
    assert "give both tables" in faults(read_holdings, source)[0].cause


@pytest.mark.parametrize(
    ("linked", "other"),
    [("1 - Unités de compte", "2 - Ni l'un ni l'autre"), ("s2c_BL:s2c_x119", "s2c_BL:x91")],
)
def test_the_unit_linked_flag_is_read_by_its_number_or_its_code(linked, other):
    flagged = [row.replace(",1,", f",{linked},").replace(",2,", f",{other},") for row in POSITIONS]
    assert read_holdings(archive(flagged, ASSETS, BOOKS)).table["market_value"][0] == 610 + 405


def test_an_unclear_flag_is_refused():
    (fault,) = faults(read_holdings, archive([*POSITIONS, "CAU/08,12,,1,1"], ASSETS, BOOKS))
    assert (fault.row, fault.column) == (12, "C0090")


def test_an_added_column_may_be_named_among_the_labels():
    labels = [["Code", "UC", "Montant", "Valeur nette comptable"], ["C0040", "C0090", "C0170"]]
    source = workbook(
        a=[*labels, ["X", 2, 80, 70]],
        b=[["C0040", "C0240", "C0280", "C0290"], ["X", "Not applicable", "EUR", "FR31"]],
    )
    assert read_holdings(source).table["book_value", "issuer"].rows() == [(70, "X")]


def test_an_added_row_that_matches_no_position_is_pointed_out():
    types = ["holding_id,asset_type", "FRO1,linked_bond"]
    caveats = read_holdings(archive(POSITIONS, ASSETS, BOOKS, types)).document["caveats"]
    assert caveats[-1].endswith("match no position: FRO1")


@pytest.mark.parametrize(
    ("issue", "category", "warned"),
    [
        ("FR,EUR,FR16", "sovereign_eea", False),
        # The Union and the development banks are exempt: Regulation 2015/35, Art. 180(2)
        ("EU,EUR,LU11", "sovereign_supranational", True),
        ("XA,USD,LU12", "sovereign_supranational", True),
        ("FR,EUR,FR13", "sovereign_eea", True),
        ("FR,USD,FR18", "corporate", False),
        ("FR,EUR,FR19", "corporate", True),
        ("FR,EUR,FR26", "corporate", False),
    ],
)
def test_a_bonds_category_follows_its_code_and_issuer(issue, category, warned):
    assets = [row.replace("FR,EUR,FR11", issue) for row in ASSETS]
    found = read_holdings(archive(POSITIONS, assets, BOOKS))
    assert (found.table["category"][0], len(found.document["caveats"]) > 1) == (category, warned)


def test_positions_that_may_be_unit_linked_are_warned_of():
    blank = [row.replace(",1,", ",,") for row in POSITIONS]
    absent = [",".join(row.split(",")[:1] + row.split(",")[2:]) for row in POSITIONS]
    for positions, count in ((blank, 1), (absent, 10)):
        caveats = read_holdings(archive(positions, ASSETS, BOOKS)).document["caveats"]
        assert any(each.startswith(f"{count} positions have no C0090") for each in caveats)


def test_an_amount_given_for_only_some_positions_of_an_asset_is_refused():
    positions = [POSITIONS[0] + ",market_value", POSITIONS[1] + ",700", *POSITIONS[2:]]
    (fault,) = faults(read_holdings, archive(positions, ASSETS, BOOKS))
    assert (fault.row, fault.column) == (3, "market_value")


@pytest.mark.parametrize("header", ["C0170 (k€)", "Montant en milliers (C0170)"])
def test_a_code_in_thousands_is_converted_once(header):
    source = archive([POSITIONS[0].replace("C0170", header), *POSITIONS[1:]], ASSETS, BOOKS)
    assert read_holdings(source).table["market_value"][0] == 1_015_000
    scaled = replace(source, reading=Reading(units={"C0170": "thousands"}))
    assert read_holdings(scaled).table["market_value"][0] == 1_015_000
