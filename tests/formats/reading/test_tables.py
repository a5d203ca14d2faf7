import contextlib
import datetime
import gzip
import io
import random
from dataclasses import replace

import polars as pl
import pytest
from hypothesis import given
from hypothesis import strategies as st

from perenne.datasets import Reading, Source
from perenne.errors import InputError
from perenne.formats.reading import files
from perenne.formats.reading.columns import Column
from perenne.formats.reading.files import decoded_text
from perenne.formats.reading.headers import find_header
from perenne.formats.reading.sheets import sheets
from perenne.formats.reading.tables import MAX_FAULTS, has_columns, read_table, row_faults
from tests.formats.writing import faults, places, text, workbook, zipped

COLUMNS = (
    Column("id", "text", "", required=True),
    Column("kind", "text", "", required=True, choices=("épargne", "term_life")),
    Column("amount", "number", "", aliases=("montant",)),
    Column("rate", "rate", "", minimum=0, maximum=0.1),
    Column("start", "date", ""),
    Column("count", "integer", "", default=1),
    Column("open", "boolean", "", default=False),
)
NAMES = [column.name for column in COLUMNS]
RECORDS = [
    ("007", "épargne", 1234567.5, 0.011, datetime.date(1960, 2, 1), 3, True),
    ("008", "term_life", 1.234, 0.0123456789012, datetime.date(2025, 12, 31), 1, False),
]
PLAIN = (
    ",".join(NAMES),
    "007,épargne,1234567.5,0.011,1960-02-01,3,true",
    "008,term_life,1.234,0.0123456789012,2025-12-31,,",
)
FRENCH = (
    "Inventaire, en euros, au 31/12",
    "",
    ";ID ;Kind;MONTANT (€);Rate;;Start;Count;Open;",
    ";007;EPARGNE;1\u00a0234\u00a0567,50 €;1,1 %;;01/02/1960;3,0;Oui;",
    ";;;;;;;;;",
    "; 008 ;Term life;1,234;0,0123456789012;;31/12/2025;NA;FAUX;",
    ";Total général;;1 234 568,73;;;;;;",
    "Source : fictive",
)


def parquet(frame):
    content = io.BytesIO()
    frame.write_parquet(content)
    return Source("file.csv", content.getvalue())


def one_column(name, *cells, separator=";", header=None):
    rows = [("id", "kind", header or name), *(("x", "épargne", f'"{cell}"') for cell in cells)]
    return text(*(separator.join(row) for row in rows))


FORMS = {
    "plain": text(*PLAIN),
    "mark": text(*PLAIN, encoding="utf-8-sig"),
    "utf-16": text(*(line.replace(",", "\t") for line in PLAIN), encoding="utf-16"),
    "utf-16 without mark": text(*PLAIN, encoding="utf-16-be"),
    "windows": text(*(line + "\r" for line in FRENCH), encoding="cp1252"),
    "old mac": Source("file.csv", "\r".join(PLAIN).encode()),
    "spaced": text(*(line.replace(",", ", ") for line in PLAIN)),
    "ragged": text(*(line.rstrip(",") for line in PLAIN)),
    "declared separator": text("sep=|", *(line.replace(",", "|") for line in PLAIN)),
    "gzip": Source("file.csv", gzip.compress(text(*FRENCH).content)),
    "zip": zipped(table=text(*PLAIN).content),
    "xlsx": workbook(3, 2, Notes=[["Fictional"]], Empty=[], Data=[["Title"], NAMES, *RECORDS]),
    "parquet": parquet(pl.DataFrame(RECORDS, NAMES, orient="row")),
}


@pytest.mark.parametrize("form", FORMS)
def test_every_form_of_a_table_gives_the_same_values(form):
    assert has_columns(FORMS[form], COLUMNS)
    frame = read_table(FORMS[form], COLUMNS).frame
    assert frame.drop("row").rows() == RECORDS
    assert frame.dtypes[1:] == [
        *(pl.String, pl.Float64, pl.Float64, pl.Date, pl.Int64, pl.Boolean, pl.Int64)
    ]


@pytest.mark.parametrize(
    ("form", "rows"),
    [("plain", [2, 3]), ("windows", [4, 6]), ("xlsx", [6, 7]), ("parquet", [2, 3])],
)
def test_rows_are_numbered_as_in_the_file(form, rows):
    assert read_table(FORMS[form], COLUMNS).frame["row"].to_list() == rows


def test_notes_say_what_was_left_out():
    assert "Sheets not read: Notes, Empty" in read_table(FORMS["xlsx"], COLUMNS).notes
    notes = read_table(FORMS["windows"], COLUMNS).notes
    assert notes[:3] == (
        "Read as Windows-1252 text separated by semicolons (if accents look wrong, set the "
        "reading's encoding), with the header on row 3",
        "Row 7 is a total and was left out",
        "Row 8 is a footnote and was left out",
    )
    assert "did you mean amount?" in read_table(text("id,kind,ammount"), COLUMNS).notes[-1]


@pytest.mark.parametrize(
    ("name", "cells", "values"),
    [
        ("amount", ["1.234,5", "1.234", "(12,5)", "3-", "−2"], [1234.5, 1234, -12.5, -3, -2]),
        ("amount", ["1,234.5", "1,234", "1'000", "EUR 5", "1e3"], [1234.5, 1234, 1000, 5, 1000]),
        ("amount", ["1,234", "0,5", "1,5E+03"], [1.234, 0.5, 1500]),
        ("rate", ["1,234%", "0.02"], [0.01234, 0.02]),
        ("start", ["45657", "20241231", "31 déc. 2024", "2024-12-31T00:00:00"], ["2024-12-31"] * 4),
        ("start", ["12/31/2024", "02/01/2024"], ["2024-12-31", "2024-02-01"]),
        ("start", ["01/02/2024", "1er août 2006"], ["2024-02-01", "2006-08-01"]),
    ],
)
def test_cells_are_read_as_their_column_writes_them(name, cells, values):
    read = read_table(one_column(name, *cells), COLUMNS).frame[name]
    assert (read.cast(pl.String) if name == "start" else read).to_list() == values


@pytest.mark.parametrize(
    ("name", "cell", "cause"),
    [
        ("amount", "1,234", "thousands or decimals"),
        ("amount", "1.234", "thousands or decimals"),
        ("amount", "12 5O0,00", "letter O"),
        ("amount", "12 34", "not a number"),
        ("amount", "1,2,3", "not a number"),
        ("amount", "5%", "percentage"),
        ("amount", "NaN", "not a finite"),
        ("amount", "1e999", "not a finite"),
        ("rate", "3", "write 0.03 for 3%"),
        ("rate", "-0.01", "negative"),
        ("count", "2,5", "whole"),
        ("start", "01/02/60", "two-digit year"),
        ("start", "1960", "not a date"),
        ("start", "31/02/2020", "not a date"),
        ("open", "maybe", "true or false"),
    ],
)
def test_a_doubtful_cell_is_refused_with_its_cause(name, cell, cause):
    (fault,) = faults(read_table, one_column(name, cell), COLUMNS)
    assert places([fault]) == [(2, name, cell)]
    assert cause in fault.cause


def test_the_header_decides_a_date_that_nothing_else_does():
    def source(header):
        return one_column("start", "01/02/2024", separator=",", header=header)

    assert "reading's dates" in faults(read_table, source("start"), COLUMNS)[0].cause
    assert read_table(source("start (jj/mm/aaaa)"), COLUMNS).frame["start"][0].month == 2
    assert read_table(source("start (mm/dd/yyyy)"), COLUMNS).frame["start"][0].month == 1


def test_a_unit_in_the_header_is_applied_or_refused():
    source = one_column("rate", "2,5", "0,05", header="Rate (%)")
    assert read_table(source, COLUMNS).frame["rate"].to_list() == [0.025, 0.0005]
    source = one_column("rate", "0,025", header="Rate (%)")
    assert "percentage" in faults(read_table, source, COLUMNS)[0].cause
    source = one_column("amount", "12", header="Montant (k€)")
    assert read_table(source, COLUMNS).frame["amount"].to_list() == [12_000]
    source = one_column("amount", "12", header="Montant (USD)")
    assert places(faults(read_table, source, COLUMNS)) == [(1, "amount", "Montant (USD)")]


@given(st.lists(st.integers(-(10**13), 10**13), min_size=1, max_size=5), st.integers(0, 3))
def test_amounts_survive_every_national_spelling(cents, nation):
    signs = [",.", " ,", ".,", "'."][nation]
    cells = [f"{value / 100:,.2f}".translate(str.maketrans(",.", signs)) for value in cents]
    frame = read_table(one_column("amount", *cells), COLUMNS).frame
    assert frame["amount"].to_list() == [value / 100 for value in cents]


@pytest.mark.parametrize("last", ["TOTAL,,7", "Total France,,3", ",,3", "Total,épargne,3"])
def test_a_totals_row_is_no_record(last):
    source = text("id,kind,amount", "a,épargne,1", "b,épargne,2", last)
    assert read_table(source, COLUMNS).frame["id"].to_list() == ["a", "b"]


@pytest.mark.parametrize("last", ["TotalEnergies,,7", "c,,3", ",,7", "c"])
def test_an_incomplete_record_is_not_dropped_as_a_total(last):
    source = text("id,kind,amount", "a,épargne,1", "b,épargne,2", last)
    assert (4, "kind", None) in places(faults(read_table, source, COLUMNS))


def test_bars_inside_names_are_no_separator():
    source = text("id, kind", "a|b|c, épargne")
    assert read_table(source, COLUMNS).frame["id"].to_list() == ["a|b|c"]


def test_quotes_never_merge_rows():
    source = text("id,kind", '5" a,épargne', '6" b,épargne', '"c\nd, ""e""",épargne')
    assert read_table(source, COLUMNS).frame["id"].to_list() == ['5" a', '6" b', 'c\nd, "e"']
    assert faults(read_table, text("id,kind", '"a,épargne', "b,épargne"), COLUMNS)[0].row == 2


def test_a_decimal_comma_between_commas_is_caught():
    source = text("id,kind,amount", "a,épargne,1", "b,épargne,12,5")
    assert places(faults(read_table, source, COLUMNS)) == [(3, "4", "5")]


def test_a_file_cut_in_its_last_row_is_refused():
    whole = text("id,kind,amount,rate", *["a,épargne,12500,0.01"] * 9).content
    assert read_table(Source("x", whole[:-1]), COLUMNS).frame.height == 9
    assert faults(read_table, Source("x", whole[:-8]), COLUMNS)[0].row == 10


def test_a_workbooks_error_value_is_not_a_blank():
    source = workbook(0, 1, Data=[["id", "kind", "rate"], ["#REF!", "épargne", "#N/A"]])
    assert places(faults(read_table, source, COLUMNS)) == [(2, "id", "#REF!"), (2, "rate", "#N/A")]


def test_a_table_on_two_sheets_is_refused_unless_one_is_chosen():
    source = workbook(A=[NAMES, RECORDS[0]], B=[NAMES, RECORDS[1]])
    assert '"A", "B"' in faults(read_table, source, COLUMNS)[0].cause
    chosen = replace(source, reading=Reading(sheet="B"))
    assert read_table(chosen, COLUMNS).frame["id"].to_list() == ["008"]


def test_header_cell_and_rule_faults_come_together():
    def rules(frame):
        return row_faults(frame, "file.csv", pl.col("amount").fill_null(0) < 5, "amount", "is low")

    source = text("id,knd,amount,AMOUNT", "a,x,one,", "b,x,2,")
    found = faults(read_table, source, COLUMNS, rules)
    assert places(found) == [
        (1, "amount", "AMOUNT"),
        (1, "kind", None),
        (2, "amount", "one"),
        (3, "amount", "2"),
    ]
    assert 'is it "knd"?' in found[1].cause


def test_a_columns_own_name_wins_over_another_header():
    table = read_table(text("id,kind,montant,amount", "a,épargne,1,2"), COLUMNS)
    assert (table.frame["amount"][0], table.notes[-1]) == (2, 'Columns not read: "montant"')


def test_faults_beyond_the_cap_are_counted():
    found = faults(read_table, one_column("rate", *["3"] * 1050, "x"), COLUMNS)
    assert len(found) == MAX_FAULTS + 2
    assert found[-1].cause.startswith("1,000 more rows")


def test_a_wide_tables_header_and_raw_cells_are_kept_as_they_stand():
    source = workbook(Data=[["Title"], ["id", 2020, 2021], ["a", 0.5, 1e-12]])
    assert find_header(source, COLUMNS[:1]).others == ["2020", "2021"]
    assert sheets(source)[0].cells(below=2).rows() == [("a", "0.5", "1e-12", 3)]


def test_an_accent_written_apart_joins_its_letter():
    assert decoded_text(Source("x", "e\u0301".encode())) == "\u00e9"


def test_a_stray_windows_byte_does_not_spoil_utf8():
    assert decoded_text(Source("x", "été\r\n".encode() + b"\xe0")) == "été\nà"


@pytest.mark.parametrize(
    ("source", "cause"),
    [
        (text(), "is empty"),
        (text("a,b", "1,2"), "no header row"),
        (Source("x", b"%PDF-1.7"), "is not text"),
        (Source("x", FORMS["xlsx"].content[:-50]), "damaged"),
        (Source("x", FORMS["parquet"].content[:-50]), "damaged"),
        (Source("x", FORMS["gzip"].content[:-20]), "damaged"),
        (zipped(a="1", b="2"), "archive of 2 files"),
        (workbook(1_000_000, 16_000, Data=[NAMES]), "the limit is"),
    ],
)
def test_other_files_are_refused_with_the_reason(source, cause):
    assert cause in faults(read_table, source, COLUMNS)[0].cause
    assert not has_columns(source, COLUMNS)


def test_a_file_that_unpacks_beyond_the_limit_is_refused():
    content = b"0" * 51_000_000
    for source in Source("x", gzip.compress(content)), zipped(a=content):
        assert "unpacks to more than" in faults(read_table, source, COLUMNS)[0].cause


def test_size_limits_apply_before_any_cell_is_read(monkeypatch):
    wide = text("id,kind" + "," * 4000, *[""] * 100_000)
    assert "the limits are" in faults(read_table, wide, COLUMNS)[0].cause
    monkeypatch.setattr(files, "MAX_BYTES", 5)
    assert "larger than" in faults(read_table, text("id,kind,count"), COLUMNS)[0].cause


@pytest.mark.parametrize("form", ["plain", "windows", "utf-16", "gzip", "xlsx", "parquet"])
def test_a_corrupted_file_raises_nothing_but_input_errors(form):
    generator = random.Random(1)
    refused = 0
    for _ in range(40):
        content = bytearray(FORMS[form].content)
        for _ in range(3):
            content[generator.randrange(len(content))] = generator.choice(b'",;\n\x00\xe9 9.-%')
        refused += 1
        with contextlib.suppress(InputError):
            read_table(Source("x", bytes(content)), COLUMNS)
            refused -= 1
    assert refused > 0
