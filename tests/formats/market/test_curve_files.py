import io
import zipfile

import pytest
import xlsxwriter

from perenne.datasets import Source
from perenne.errors import InputError
from perenne.solvency.curves import CURVE

FOLDER = "data/public/eiopa_rfr"


def read(text):
    return CURVE.read(Source("curve.csv", text.encode()))


def workbook(changes=()):
    """A fictional workbook in EIOPA's layout; `changes` are (sheet, cell, value)."""
    content = io.BytesIO()
    with xlsxwriter.Workbook(content) as book:
        for name, adjustment in (("RFR_spot_no_VA", None), ("RFR_spot_with_VA", 20)):
            sheet = book.add_worksheet(name)
            labels = ["Coupon_freq", "LLP", "Convergence", "UFR", "alpha", "CRA", "VA"]
            sheet.write_column("B2", ["Main menu", None, *labels, *range(1, 151)])
            for cell, country in (("C2", "Euro"), ("D2", "France")):
                head = [country, "EUR_30_06_2026_SWP", 1, 20, 40, 3.3, 0.05, 10, adjustment]
                sheet.write_column(cell, head + [0.033] * 150)
        for name, cell, value in changes:
            book.get_worksheet_by_name(name).write(cell, value)
    return Source("rfr.xlsx", content.getvalue())


@pytest.mark.parametrize(
    ("date", "ten_years", "adjustment", "ufr"),
    [
        ("2019-12-31", 0.00113, 0.0007, 0.039),
        ("2021-12-31", 0.00205, 0.0003, 0.036),
        ("2022-12-31", 0.03092, 0.0019, 0.0345),
        ("2023-12-31", 0.02393, 0.002, 0.0345),
        ("2024-12-31", 0.02267, 0.0023, 0.033),
        ("2025-06-30", 0.0252, 0.002, 0.033),
    ],
)
@pytest.mark.parametrize("kind", ["Term_Structures", "Qb_SW"])
def test_eiopas_files_are_read_with_their_parameters(
    shared, kind, date, ten_years, adjustment, ufr
):
    source = Source.from_path(shared / FOLDER / f"EIOPA_RFR_{date.replace('-', '')}_{kind}.xlsx")
    assert CURVE.fits(source)
    dataset = CURVE.read(source)
    assert dataset.table["spot"][9] == pytest.approx(ten_years, abs=5e-6)
    found = [dataset.document[key] for key in ("date", "volatility_adjustment", "ufr")]
    assert found == [date, adjustment, ufr]


def test_the_monthly_zip_gives_the_same_dataset_as_its_workbook(shared):
    content = io.BytesIO()
    with zipfile.ZipFile(content, "w") as archive:
        for path in sorted((shared / FOLDER).glob("*20221231*")):
            archive.write(path, f"December 2022/{path.name}")
    source = Source("EIOPA_RFR_20221231.zip", content.getvalue())
    alone = Source.from_path(shared / FOLDER / "EIOPA_RFR_20221231_Term_Structures.xlsx")
    assert CURVE.fits(source)
    assert CURVE.read(source).digest == CURVE.read(alone).digest


@pytest.mark.parametrize("kind", ["PD_Cod", "VA_portfolios"])
def test_eiopas_other_workbooks_are_not_curves(shared, kind):
    source = Source.from_path(shared / FOLDER / f"EIOPA_RFR_20221231_{kind}.xlsx")
    assert not CURVE.fits(source)
    with pytest.raises(InputError):
        CURVE.read(source)


@pytest.mark.parametrize("content", [b"", b"PK\x03\x04broken", b"\x00\x01", b"a,b\n1,2\n"])
def test_other_content_is_refused_without_a_crash(content):
    assert not CURVE.fits(Source("file", content))
    with pytest.raises(InputError):
        CURVE.read(Source("file", content))


def test_every_bad_cell_of_a_workbook_is_listed_with_its_row():
    changes = [("RFR_spot_no_VA", "C20", 3.3), ("RFR_spot_with_VA", "C30", "n/a")]
    with pytest.raises(InputError) as caught:
        CURVE.read(workbook(changes))
    assert [(fault.row, fault.value) for fault in caught.value.faults] == [(20, "3.3"), (30, "n/a")]


def test_sheets_of_two_dates_are_refused():
    with pytest.raises(InputError, match="different dates"):
        CURVE.read(workbook([("RFR_spot_with_VA", "C3", "EUR_31_05_2026_SWP")]))


def test_a_french_add_on_is_noticed():
    assert "french_volatility_adjustment" not in CURVE.read(workbook()).document
    document = CURVE.read(workbook([("RFR_spot_with_VA", "D10", 31)])).document
    assert document["french_volatility_adjustment"] == 0.0031


def test_a_french_spreadsheet_gives_the_same_curve_as_a_plain_table():
    french = read("Maturité;Taux spot\r\n2;2,5 %\r\n1;2 %\r\n")
    assert french.digest == read("maturity,spot\n0,0\n1,0.02\n2,0.025\n").digest


def test_a_table_may_carry_its_date():
    dataset = read("date,tenor,swap_rate\n2026-06-30,1,0.02\n2026-06-30,20,0.03\n")
    assert dataset.document["date"] == "2026-06-30"


def test_all_the_faults_of_a_table_come_at_once():
    with pytest.raises(InputError) as caught:
        read("maturity,spot\n1,0.02\n2,3\n2,0.03\n-4,0.03\n5,\n")
    places = [(fault.row, fault.column) for fault in caught.value.faults]
    assert places == [(3, "spot"), (4, "maturity"), (5, "maturity"), (6, "spot")]


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("maturity,spot\n", "needs rates"),
        ("maturity,rate\n1,0.02\n", "spot: this column is missing"),
        ("maturity,spot,swap_rate\n1,0.02,0.02\n", "keep one"),
        ("maturity,spot,date\n1,0.02,2026-06-30\n2,0.02,2026-05-31\n", "second date"),
    ],
)
def test_an_unusable_table_says_why(text, cause):
    with pytest.raises(InputError, match=cause):
        read(text)
