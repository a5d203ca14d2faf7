"""Workbooks are edited with openpyxl, by their labels, as an actuary would find the cells."""

import io
import json
import shutil
import sqlite3
import subprocess
import zipfile
from contextlib import closing
from functools import cache

import openpyxl
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from perenne.company.assumptions import KIND, TOPICS, Assumptions
from perenne.datasets import Dataset, Source
from perenne.errors import InputError
from perenne.examples import write
from perenne.examples.valuation import INSURERS
from perenne.studies.core.recognition import read_any
from perenne_api.cli import main
from perenne_api.intake.assumptions.workbook import assumptions_workbook, draft_workbook
from perenne_api.web.forms.shapes import shape_of
from perenne_db.contents import datasets
from perenne_db.contents.datasets import flattened
from tests.contract.write_store import STORES
from tests.db.stores import ANALYST, policies
from tests.intake.documents import RARE, dataset_of, example, files_of, generated
from tests.support import unavailable


def read(content):
    return KIND.read(Source("book.xlsx", content))


def comes_back(dataset, language):
    return read(draft_workbook(dataset.document, language)).digest == dataset.digest


@cache
def written(language="en"):
    return draft_workbook(example("company").document, language)


def opened(language="en"):
    return openpyxl.load_workbook(io.BytesIO(written(language)))


def saved(book):
    content = io.BytesIO()
    book.save(content)
    return content.getvalue()


def cell(sheet, label, column, below=0):
    row = next(each.row for each in sheet["B"] if each.value == label)
    return sheet.cell(row + below, next(each.column for each in sheet[4] if each.value == column))


def faults_of(book):
    with pytest.raises(InputError) as refused:
        read(saved(book))
    return [str(fault) for fault in refused.value.faults]


def test_every_assumption_is_in_exactly_one_topic():
    def leaves(shape, path):
        inner = shape.parts[-1] if shape.kind in ("table", "rows") else shape
        entries = inner is not shape and (len(path) == 1 or path == ("solvency", "counterparties"))
        if shape.kind != "group" and not entries:
            return [path]
        return [leaf for part in inner.parts for leaf in leaves(part, (*path, part.name))]

    placed = [
        (*start, *setting.path)
        for topic in TOPICS.values()
        for start, held, there in (
            (topic.table, topic.settings, topic.table),
            (topic.fixed, topic.fixed_settings, topic.fixed is not None),
        )
        for setting in held.values()
        if there and not setting.switch
    ]
    assert sorted(placed) == sorted(leaves(shape_of(Assumptions), ()))


@pytest.mark.parametrize("language", ["en", "fr"])
@pytest.mark.parametrize("insurer", INSURERS)
def test_each_example_comes_back_unchanged(insurer, language):
    assert comes_back(example(insurer), language)


@pytest.mark.parametrize("seed", range(12))
def test_a_generated_company_comes_back_unchanged(seed):
    assert comes_back(generated(seed), ("en", "fr")[seed % 2])


@pytest.mark.parametrize("language", ["en", "fr"])
def test_rare_settings_and_awkward_names_come_back_unchanged(language):
    assert comes_back(dataset_of(RARE), language)


@settings(max_examples=6, deadline=None, derandomize=True)
@given(
    st.dictionaries(st.text(max_size=12), st.lists(st.floats(0, 1), min_size=1), min_size=3),
    st.floats(-1e15, 1e15),
)
def test_any_name_and_every_digit_come_back(laws, equity):
    products = {name: {"lapse": law} for name, law in laws.items()}
    assert comes_back(dataset_of({"products": products, "opening": {"equity": equity}}), "fr")


def test_assumptions_of_the_first_release_come_back_with_the_same_values(tmp_path):
    with zipfile.ZipFile(STORES / "0.1.0.zip") as archive:
        database = archive.extract("perenne.sqlite", tmp_path)
    with closing(sqlite3.connect(database)) as connection:
        query = "SELECT document FROM dataset_versions WHERE kind = 'assumptions'"
        old = json.loads(connection.execute(query).fetchone()[0])
    back = read(assumptions_workbook(Dataset(KIND.name, "old", document=old), "fr")).document
    assert old["profit_sharing"]["carry_losses_forward"] is False  # The default has changed since.
    assert dict(flattened(old)).items() <= dict(flattened(back)).items()


def test_a_name_that_looks_like_a_spreadsheets_own_markup_stays_text():
    assert comes_back(dataset_of({"products": {"<r><t>a</t></r>": {}}}), "en")


def test_the_api_gives_the_workbook_of_assumptions_to_their_entity_alone(site):
    held = datasets.save(site.store, ANALYST, "over-http", example("company"))
    book = datasets.save(site.store, ANALYST, "book-over-http", policies(1.0))

    def asked(user, version):
        path = f"/api/v1/datasets/{version.reference}/workbook?entity=life&language=fr"
        return site.client.get(path, headers={"Authorization": f"Bearer {site.token(user)}"})

    assert read(asked("viewer", held).content).digest == held.digest
    assert asked("foreigner", held).status_code == 403
    assert "contient policies, et non assumptions" in asked("viewer", book).text


def test_a_negative_zero_keeps_its_sign_which_the_digest_sees():
    assert comes_back(dataset_of({"products": {"a": {"fee": -0.0}}}), "en")


def test_a_workbook_that_would_change_a_value_is_not_given():
    with pytest.raises(InputError, match="a workbook cannot hold"):
        assumptions_workbook(dataset_of({"products": {"a": {"age_shifts": {"M": {}}}}}), "en")


def test_it_is_recognised_and_survives_libreoffice(tmp_path):
    office = shutil.which("soffice") or unavailable("LibreOffice is not installed")
    (tmp_path / "book.xlsx").write_bytes(written("fr"))
    profile = f"-env:UserInstallation={(tmp_path / 'profile').as_uri()}"
    command = [
        office,
        profile,
        "--headless",
        "--convert-to",
        "xlsx",
        "--outdir",
        "out",
        "book.xlsx",
    ]
    subprocess.run(command, cwd=tmp_path, check=True, capture_output=True)
    kind, dataset = read_any(Source.from_path(tmp_path / "out" / "book.xlsx"))
    assert (kind.name, dataset.digest) == ("assumptions", example("company").digest)


def test_the_command_line_writes_a_workbook_on_which_a_study_runs(tmp_path, monkeypatch, capsys):
    def perenne(*arguments):
        assert main([*arguments, "--json"]) == 0
        return json.loads(capsys.readouterr().out)

    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("PERENNE_HOME", str(tmp_path / "home"))
    for name in ("PERENNE_DATABASE_URL", "PERENNE_FILES_URL", "PERENNE_TOKEN"):
        monkeypatch.delenv(name, raising=False)
    write(files_of("standard"), tmp_path)
    study = ("run", "valuation.toml", "--set", "scenarios.count=8", "--set", "scenarios.years=8")
    from_toml = perenne(*study)
    perenne("download", "assumptions@1", "assumptions.xlsx")
    from_excel = perenne(*study, "--set", "inputs.assumptions=assumptions.xlsx")
    assert from_excel["metrics"] == from_toml["metrics"]
    assert perenne("inspect", "assumptions.xlsx")["digest"] == example("standard").digest


def test_it_shows_words_and_no_key_and_holds_no_formula():
    book = openpyxl.load_workbook(io.BytesIO(draft_workbook(dataset_of(RARE).document, "fr")))
    assert not [c for sheet in book for row in sheet for c in row if c.data_type == "f"]
    products = book["Produits"]
    assert products.column_dimensions["A"].hidden
    assert cell(products, "Type", "Épargne <b>").value == "Rente"
    assert cell(products, "Type", "007").value is None
    assert [
        c.value for sheet in book.worksheets[:-1] for c in sheet["B"][1:] if "_" in str(c.value)
    ] == []


def test_an_actuarys_edits_are_read():
    book = opened()
    products, debts = book["Products"], book["Debts"]
    cell(products, "Fee on euro reserves", "per_company").value = "0,85 %"
    cell(products, "Expense per policy", "per_company").value = "1 250,50"
    cell(products, "Mortality factor", "per_company").value = None
    cell(products, "Guarantee net or gross of fees", "per_company").value = "gross"
    first = cell(products, "Structural lapses", "per_company", below=1)
    products.insert_rows(first.row + 1)
    products.cell(first.row + 1, 3).value = 40  # Rows need no order, and this one has no value.
    first.offset(2).value = 0.04
    vintages = book["Funds and reserves"]
    last = max(each.row for each in vintages["A"] if each.value == "opening.ppe_vintages")
    vintages.insert_rows(last + 1)
    for row in range(last - 2, last + 2):
        vintages.cell(row, 3).value = vintages.cell(row - 1, 3).value + 1
        vintages.cell(row, 6).value = 0
    new = next(each for each in debts[4][5:] if each.value is None)
    new.value = "loan"
    for label, value in (("Kind", "Senior"), ("Book value", 5e6), ("Maturity date", "31/03/2031")):
        cell(debts, label, "loan").value = value
    book.create_sheet("Workings")["A1"] = "anything"
    dataset = read(saved(book))
    product, before = dataset.document["products"]["per_company"], example("company").document
    assert product == before["products"]["per_company"] | {
        "fee": 0.0085,
        "expense_per_policy": 1250.5,
        "mortality_factor": 1,
        "guarantee": "gross",
        "lapse": [0.02, 0.04],
    }
    assert (
        dataset.document["opening"]["ppe_vintages"] == before["opening"]["ppe_vintages"] + [0] * 4
    )
    loan = {"kind": "senior", "book_value": 5e6, "maturity_date": "2031-03-31"}
    assert loan.items() <= dataset.document["debts"]["loan"].items()
    assert "Sheets not read: Workings" in dataset.notes


def test_each_fault_names_its_sheet_row_and_column():
    book = opened()
    products, expected = book["Products"], []
    for label, below, value, cause in (
        ("Fee on euro reserves", 0, 0.7, "is above 0.2"),
        ("Expense per policy", 0, "1.250", "could have thousands or decimals"),
        ("Mortality factor", 0, "#REF!", "is not a number"),
        ("Kind", 0, "Tontine", "is not one of"),
        ("Fee on units", 0, "=A1", "is a formula with no result"),
    ):
        place = cell(products, label, "per_company", below)
        place.value = value
        expected.append((f'"Products", row {place.row}, column ', place.column_letter, cause))
    hole = cell(products, "Structural lapses", "per_individual", below=2)
    hole.offset(1).value = 0.02
    expected.append((f'"Products", row {hole.row}, column ', hole.column_letter, "is blank"))
    found = faults_of(book)
    assert len(found) == len(expected)
    for place, letter, cause in expected:
        assert [f for f in found if place in f and letter in f.split(place)[1][:24] and cause in f]


def _without_a_sheet(book):
    del book["Debts"]


def _without_its_hidden_row(book):
    book["Treaties"].delete_rows(1)


def _without_the_general_fund(book):
    book["Funds and reserves"].delete_cols(6)


def _with_a_copied_sheet(book):
    book.copy_worksheet(book["Debts"])


def _with_merged_cells(book):
    first = cell(book["Products"], "Fee on euro reserves", "per_individual")
    book["Products"].merge_cells(f"{first.coordinate}:{first.offset(0, 1).coordinate}")


def _with_a_row_of_ones_own(book):
    book["Products"].insert_rows(7)
    book["Products"]["B7"], book["Products"]["F7"] = "TMG", 0.01


def _with_a_name_twice(book):
    book["Products"]["G4"] = book["Products"]["F4"].value


def _with_entries_pasted_over_the_remarks(book):
    next(each for each in book["Debts"][4] if each.value == "Meaning").value = "loan"


def _with_no_name(book):
    book["Debts"]["F4"] = None


def _with_rules_that_are_switched_off(book):
    cell(book["Investment"], "Has its own investment rules", "per").value = "No"


def _with_weights_that_do_not_add_up(book):
    cell(book["Unit-linked funds"], "Equity", "balanced").value = 0.5


@pytest.mark.parametrize(
    ("edit", "cause"),
    [
        (_without_a_sheet, "lacks the sheet of debts"),
        (_without_its_hidden_row, "lacks the sheet of treaties"),
        (_without_the_general_fund, "lost or copied its first column"),
        (_with_a_copied_sheet, 'is a copy of "Debts"'),
        (_with_merged_cells, "is merged with other cells"),
        (_with_a_row_of_ones_own, 'row 7, column F: "0.01" is on a row that is no known'),
        (_with_a_name_twice, "is the name of an earlier column"),
        (_with_entries_pasted_over_the_remarks, '"loan" heads a column that is not read'),
        (_with_no_name, "row 4, column F: is blank, though the column has values"),
        (_with_rules_that_are_switched_off, "counts only if the head of its part says yes"),
        (_with_weights_that_do_not_add_up, 'row 4, column "balanced" (F): the weights add up'),
    ],
)
def test_no_edit_loses_a_value_in_silence(edit, cause):
    book = opened()
    edit(book)
    assert cause in faults_of(book)[0]
