"""Funds looked through from the Tripartite Template."""

import datetime

import polars as pl
import pytest

from perenne.datasets import Source
from perenne.formats.insurer.assets.holdings import read_holdings
from perenne.formats.insurer.assets.look_through import looked_through
from perenne.formats.insurer.assets.templates.tripartite import (
    COLUMNS,
    KIND,
    read_tripartite,
)
from perenne.formats.reading.sheets import sheets
from tests.formats.templates import TRIPARTITE
from tests.formats.writing import faults, text, zipped

DATE = datetime.date(2025, 12, 31)
FOLDER = "data/public/assets"


def holdings(*rows):
    return read_holdings(text("holding_id,asset_type,market_value,book_value", *rows))


def test_the_parts_of_a_fund_share_its_impairment():
    header = "holding_id,asset_type,market_value,book_value,impairment"
    held = read_holdings(text(header, "MIXED,fund,1000,1000,400"))
    parts = looked_through(held, read_tripartite(text(*TRIPARTITE)), DATE).table
    assert len(parts) > 1
    assert parts["impairment"].to_list() == pytest.approx((0.4 * parts["book_value"]).to_list())


def test_a_fund_is_split_into_parts_that_keep_its_value_and_its_duration():
    held = holdings("MIXED,fund,1000,800", "OTHER,fund,5,5")
    table = looked_through(held, read_tripartite(text(*TRIPARTITE)), DATE).table
    parts = table.filter(holding_id="MIXED")
    assert parts["book_value"].sum() == pytest.approx(800)
    found = parts.select("category", "credit_step", "currency", "duration", "market_value")
    assert {row[:4]: row[4] for row in found.rows()} == pytest.approx(
        {
            ("sovereign_eea", None, "EUR", 8): 225,
            ("sovereign_eea", None, "EUR", 9): 75,
            ("corporate", 3, "EUR", 4): 100,
            ("corporate", 3, "EUR", 5): 100,
            ("corporate", 3, "EUR", 12): 75,
            ("corporate", 3, "EUR", 13): 25,
            ("type1", None, "USD", None): 250,
            ("type2", None, "BRL", None): 100,
            (None, 2, "EUR", None): 50,
        }
    )
    assert table.filter(holding_id="OTHER").equals(held.table.tail(1))


def test_order_and_packing_change_nothing():
    header, *rows = TRIPARTITE
    apart = zipped(a="\n".join([header, rows[-1]]), b="\n".join([header, *reversed(rows[:-1])]))
    assert KIND.recognises(apart)
    assert read_tripartite(apart).digest == read_tripartite(text(*TRIPARTITE)).digest


def test_what_the_fund_model_cannot_see_is_said():
    rows = ["F,2025-12-31,XL41,EUR,1.04,,,", "F,2025-12-31,XTE2,USD,-0.04,,,"]
    found = read_tripartite(text(TRIPARTITE[0], *rows))
    assert found.table.select("category", "weight").rows() == [("type2", 1)]
    derivatives, nested = found.document["caveats"]
    assert derivatives.startswith("Derivatives")
    assert "4.0% of F" in derivatives
    assert nested.startswith("Funds within funds")


@pytest.mark.parametrize(
    ("long", "short"),
    [("XTE2,EUR,1,,1,", "XTE2,USD,-1,,,"), ("XT72,EUR,0.3,,2,", "XT72,USD,-0.3,,2,")],
)
def test_legs_or_accounts_that_offset_each_other_do_not_dilute_the_fund(long, short):
    rows = ["US31,USD,0.9,US,,", "XT72,EUR,0.1,,2,", long, short]
    found = read_tripartite(text(TRIPARTITE[0], *(f"F,2025-12-31,{row}" for row in rows))).table
    assert found.select("asset_class", "currency").rows() == [("cash", "EUR"), ("equity", "USD")]
    assert found["weight"].to_list() == pytest.approx([0.1, 0.9])


def test_a_category_that_the_file_would_replace_is_refused():
    header = "holding_id,asset_type,market_value,book_value,category"
    held = read_holdings(text(header, "MIXED,fund,5,5,long_term_type1"))
    (fault,) = faults(looked_through, held, read_tripartite(text(*TRIPARTITE)), DATE)
    assert (fault.row, fault.column) == (2, "category")


@pytest.mark.parametrize(
    ("old", "new", "row", "cause"),
    [
        (",0.25,", ",0.05,", 2, "add up to 0.8"),
        (",0.25,", ",25,", 5, "write 0.25 for 25%"),
        ("US31", "31", 5, "is not a CIC code"),
        ("BRL", "REAL", 6, "ISO 4217"),
        (",3,4.5", ",8,4.5", 3, "is not a step"),
        (",3,4.5", ",3,", 3, "is required for a bond"),
        ("12-31,XT72", "06-30,XT72", 7, "second date"),
    ],
)
def test_a_faulty_position_is_refused(old, new, row, cause):
    (fault,) = faults(read_tripartite, text(*(line.replace(old, new) for line in TRIPARTITE)))
    assert (fault.row, cause in fault.cause) == (row, True)


@pytest.mark.parametrize(
    ("row", "year", "cause"),
    [
        ("OTHER,fund,5,5", 2025, "describes no fund"),
        ("MIXED,equity,5,5", 2025, "must be a fund"),
        ("MIXED,fund,5,5", 2027, "over a year"),
    ],
)
def test_a_file_that_does_not_fit_the_holdings_is_refused(row, year, cause):
    funds = read_tripartite(text(*TRIPARTITE))
    (fault,) = faults(looked_through, holdings(row), funds, DATE.replace(year=year))
    assert cause in fault.cause


@pytest.mark.parametrize("name", ["TPT_V6_20220314.xlsx", "TPT_V7_20241125.xlsx"])
def test_a_file_with_every_field_of_the_specification_is_read(shared, name):
    specification = sheets(Source.from_path(shared / FOLDER / name))[0].cells()["0"]
    fields = specification.filter(specification.str.contains(r"^[0-9]+[a-z]?_")).str.strip_chars()
    assert {column.name for column in COLUMNS} <= set(fields)
    few = pl.read_csv("\n".join(TRIPARTITE).encode(), infer_schema=False)
    full = few.select(pl.col(f) if f in few.columns else pl.lit(None).alias(f) for f in fields)
    found = read_tripartite(Source("full", full.write_csv(separator=";").encode()))
    assert found.digest == read_tripartite(text(*TRIPARTITE)).digest


def test_the_public_sample_is_half_bonds(shared):
    found = read_tripartite(Source.from_path(shared / FOLDER / "tpt_v7_sample_clean.xlsx")).table
    shares = dict(found.group_by("asset_class").agg(pl.col("weight").sum()).rows())
    assert shares == pytest.approx({"bond": 0.5, "equity": 0.3, "cash": 0.2})
