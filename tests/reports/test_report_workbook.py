import io
import itertools
import re
import tomllib
import zipfile
from importlib.resources import files

import fastexcel
import polars as pl
import pytest

import perenne
from perenne.examples import ExampleOptions, example_files, write
from perenne.results import Check, Result
from perenne.solvency.reporting import eiopa
from perenne.solvency.reporting.templates import TITLES
from perenne_api.reports import ApprovalView, spreadsheet, workbook
from perenne_api.reports.words.language import spoken
from tests.reports.views import NOW, view_of
from tests.solvency.small_fund import position

TEMPLATES = ["S.02.01", "S.12.01", "S.13.01", "S.23.01", "S.25.01", "S.26.01", "S.26.02", "S.26.03"]
TEMPLATES += ["S.26.06", "S.28.01", "S.02.01.02", "S.12.01.02", "S.23.01.02"]


def rows_of(book, name):
    return book.load_sheet(name, header_row=None, dtypes="string").to_polars().rows()


def coded_cells(rows):
    """What a reader finds at each crossing of a row code and a column code."""
    columns = ()
    for row in rows:
        if (row[2] or "").startswith("C0"):
            columns = row[2:]
        elif (row[1] or "").startswith("R"):
            for column, value in zip(columns, row[2:], strict=True):
                if value is not None and re.match(r"-?\d", value):
                    yield (row[1], column), float(value)


def test_every_cell_of_the_templates_stands_at_its_codes():
    result = position()
    book = fastexcel.read_excel(workbook(view_of("valuation_part", result)))
    assert book.sheet_names[: 1 + len(TEMPLATES)] == ["Run", *TEMPLATES]
    for name in TEMPLATES:
        cells = result.tables["templates"].filter(template=name).drop_nulls("value")
        expected = {(r, c): v for r, c, v in cells["row_code", "column_code", "value"].rows()}
        assert dict(coded_cells(rows_of(book, name))) == pytest.approx(expected, abs=1e-6)


def test_names_and_choices_are_written_in_words():
    result = position(counterparties=[{"name": "=1+1", "kind": "cash", "value": 1e9}])
    rows = rows_of(fastexcel.read_excel(workbook(view_of("valuation_part", result))), "S.26.02")
    by_code = {row[1]: row[2] for row in rows}
    assert (by_code["R0110"], by_code["R0010"]) == ("=1+1", "Simplifications not used")


def test_templates_stored_without_text_or_funds_still_open():
    cells = position().tables["templates"].drop_nulls("value").drop("text", "fund", "taxonomy")
    book = fastexcel.read_excel(workbook(view_of("new_kind", Result(tables={"templates": cells}))))
    assert book.sheet_names == ["Run", *TEMPLATES]


def test_templates_do_not_crowd_out_another_kinds_own_tables():
    path = pl.DataFrame({"year": [2030], "solvency_ratio": [1.5]})
    tables = {"templates": position().tables["templates"], "solvency_path": path}
    book = fastexcel.read_excel(workbook(view_of("new_kind", Result({"scr": 1.0}, tables))))
    assert book.sheet_names == ["Run", *TEMPLATES, "metrics", "solvency_path"]
    assert rows_of(book, "solvency_path")[1] == ("2030", "1.5")


def test_no_workbook_lists_the_contracts():
    tables = {"policy_values": pl.DataFrame({"policy_id": ["P1"], "best_estimate": [1.0]})}
    book = fastexcel.read_excel(workbook(view_of("new_kind", Result(tables=tables))))
    assert book.sheet_names == ["Run"]
    assert "every contract" in dict(rows_of(book, "Run"))["policy_values"]


def test_a_row_is_as_tall_as_the_text_that_wraps_in_it():
    def tallest(warning):
        content = workbook(view_of("new_kind", Result(warnings=[warning])))
        cover = zipfile.ZipFile(io.BytesIO(content)).read("xl/worksheets/sheet1.xml").decode()
        return max(map(float, re.findall(r' ht="([\d.]+)"', cover)))

    assert tallest("A long warning. " * 30) > 3 * tallest("A short one.")


@pytest.mark.parametrize("text", ["=1+1", "{=1+1}", "http://example.invalid", "<r><t>&</r>"])
def test_users_text_is_never_a_formula_a_link_or_markup(text):
    result = Result({"scr": 1.0}, {"names": pl.DataFrame({text: [text]})}, [], [text])
    approvals = [ApprovalView("approved", text, NOW, text)]
    content = workbook(view_of("new_kind", result, author=text, entity=text, approvals=approvals))
    with zipfile.ZipFile(io.BytesIO(content)) as archive:
        sheets = b"".join(archive.read(n) for n in archive.namelist() if "worksheets/" in n)
    assert b"<f" not in sheets.replace(b"<firstFooter", b"")
    assert b"hyperlink" not in sheets
    assert [row[0].strip() for row in rows_of(fastexcel.read_excel(content), "names")] == [text] * 2


def test_the_first_sheet_names_failed_checks_and_tables_left_out(monkeypatch):
    monkeypatch.setattr(spreadsheet, "MAX_ROWS", 2)
    tables = {"long": pl.DataFrame({"a": [1, 2, 3]}), "run": pl.DataFrame({"a": [float("nan")]})}
    result = Result({"scr": 1.0}, tables, [Check("books_balance", False)])
    book = fastexcel.read_excel(workbook(view_of("new_kind", result)))
    cover = dict(rows_of(book, "Run"))
    assert cover["Failed"] == "Books balance"
    assert "More than 2 rows" in cover["long"]
    assert len(book.sheet_names) == 3


@pytest.fixture(scope="module")
def company(tmp_path_factory):
    files = example_files(ExampleOptions("company", 30, 6), ["valuation"])
    write(files, folder := tmp_path_factory.mktemp("company"))
    return perenne.run(folder / "valuation.toml", {"scenarios.count": 8, "scenarios.years": 8})


def blocks_of(book, name):
    """Each titled block of a sheet of projections, as a frame."""
    rows, found = rows_of(book, name), {}
    for at, row in enumerate(rows):
        if row[0] == "Year":
            years = itertools.takewhile(lambda each: (each[0] or "").isdigit(), rows[at + 1 :])
            headings = [heading for heading in row if heading]
            lines = [[*map(float, each[: len(headings)])] for each in years]
            found[rows[at - 1][0]] = pl.DataFrame(lines, headings, orient="row")
    return found


def test_the_cash_flows_add_up_across_and_down_to_the_best_estimate(company):
    blocks = blocks_of(fastexcel.read_excel(workbook(view_of("valuation", company))), "Cash flows")
    whole = blocks["Discounted: the whole company"]
    assert whole["Net outgo"].sum() == pytest.approx(company.metrics["best_estimate"])
    assert "Not discounted: Euro savings" in blocks
    for flows in blocks.values():
        across = flows.drop("Year", "Net outgo").sum_horizontal()
        assert across.to_list() == pytest.approx(flows["Net outgo"].to_list(), abs=1e-2)


def test_the_accounts_balance_and_their_remainder_is_the_charges_on_units(company):
    blocks = blocks_of(fastexcel.read_excel(workbook(view_of("valuation", company))), "Accounts")
    sheet, income = blocks["Statutory balance sheet"], blocks["Income statement"]
    liabilities = sheet[:, sheet.columns.index("Total assets") + 1 :].sum_horizontal()
    assert liabilities.to_list() == pytest.approx(sheet["Total assets"].to_list(), abs=1)
    items = company.tables["yearly_accounts"].pivot("item", index="year", values="mean")
    least = items["unit_linked_fees"] - items["floor_benefits"]
    left = income["Charges on units, net of floors"] - least
    assert ((left > -1) & (left < items["loadings"] + 1)).all()


def test_the_french_workbook_has_the_same_cells_under_french_labels(company):
    view = view_of("valuation", company)
    english, french = (fastexcel.read_excel(workbook(view, spoken(code))) for code in ("en", "fr"))
    assert {"Flux de trésorerie", "Comptes", "Indicateurs"} <= set(french.sheet_names)
    assert [*coded_cells(rows_of(french, "S.02.01"))] == [*coded_cells(rows_of(english, "S.02.01"))]
    assert ("Total de l’actif", "R0500") in [row[:2] for row in rows_of(french, "S.02.01")]


def test_every_label_of_eiopa_has_its_french():
    known = tomllib.loads((files(spreadsheet) / "french.toml").read_text("utf-8"))["templates"]
    labels = {text for each in eiopa.headings().values() for text in (each.label, each.parent)}
    worded = [text for text in (*labels, *TITLES.values()) if re.search("[a-z]", text or "")]
    assert [text for text in worded if text not in known] == []


def test_control_characters_are_dropped_and_no_table_of_contracts_is_listed():
    tables = {
        "names": pl.DataFrame({"a": ["x\x00y\x1b"]}),
        "own": pl.DataFrame({"policy_id": ["P"]}),
    }
    book = fastexcel.read_excel(workbook(view_of("new_kind", Result(tables=tables))))
    assert (book.sheet_names, rows_of(book, "names")[1]) == (["Run", "names"], ("xy",))
