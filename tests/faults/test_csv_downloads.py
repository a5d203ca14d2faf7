"""Text in a CSV file stays text, in whichever language the spreadsheet opens it."""

import csv
import io

import polars as pl
import pytest
from hypothesis import given
from hypothesis import strategies as st

from perenne_api.services import table_files
from perenne_api.services.table_files import table_file
from tests.db.stores import stored_run

TABLE = pl.DataFrame({"label": ["Clôture;=6*7;"], "value": [-1234.5], "note": ["a;=6*7;"]})
FRENCH = '\ufeff"label";"value";"note"\n"Clôture;=6*7;";-1234,5;"a;=6*7;"\n'


def test_text_is_quoted_and_a_french_file_has_its_own_separators_and_a_mark():
    assert table_file(TABLE, "csv", "fr").decode() == FRENCH
    english = '"label","value","note"\n"Clôture;\'=6*7;",-1234.5,"a;\'=6*7;"\n'
    assert table_file(TABLE, "csv").decode() == english
    assert table_file(TABLE.select("label"), "csv").decode() == '"label"\n"Clôture;=6*7;"\n'


def test_commands_and_the_api_give_the_french_file_on_request(site):
    run = stored_run(site.store, tables={"labels": TABLE})
    query = "SELECT label, value, note FROM labels"
    assert site.command("sql", query, "--csv", "--language", "fr").stdout.decode() == FRENCH
    client = site.client(site.serve("--workers", "0"), site.token("viewer", "viewer"))
    asked = {"format": "csv", "language": "fr"}
    assert client.get(f"/runs/{run}/tables/labels", params=asked).content.decode() == FRENCH
    assert client.post("/sql", params=asked, json={"query": query}).content.decode() == FRENCH


@pytest.mark.parametrize(("language", "separator"), [("en", ","), ("en", ";"), ("fr", ";")])
@given(st.lists(st.text('=+@;,"\n é1', max_size=8), min_size=3, max_size=3))
def test_no_cell_begins_a_formula(language, separator, texts):
    table = pl.DataFrame({"a": texts[:1], f"b{texts[1]}": texts[2:]})
    content = table_file(table, "csv", language).decode("utf-8-sig")
    cells = [cell for row in csv.reader(io.StringIO(content), delimiter=separator) for cell in row]
    assert not [cell for cell in cells if cell.startswith(("=", "+", "@"))]


@pytest.mark.parametrize("rows", [0, 1, 7])
@pytest.mark.parametrize("form", ["csv", "json", "parquet"])
def test_batches_make_one_whole_file(monkeypatch, form, rows):
    monkeypatch.setattr(table_files, "_CELLS_IN_A_BATCH", 4)
    table = pl.select(n=pl.int_range(rows), text=pl.int_range(rows).cast(pl.String) + "é")
    for given_as in (table, table.lazy()):
        file = io.BytesIO()
        table_files.write_table(given_as, form, file, "en")
        assert getattr(pl, f"read_{form}")(io.BytesIO(file.getvalue())).rows() == table.rows()
