"""Results by product, fund and year, in words, and in Excel."""

import datetime
import io
import re
import tempfile
from pathlib import Path

import openpyxl
import polars as pl
import pytest
from polars.testing import assert_series_equal

from perenne import examples
from perenne.errors import InputError
from perenne_api.services import sheets, studies
from perenne_api.services.table_files import table_file
from perenne_db.contents import results, runs
from tests.contract.outputs import STUDIES
from tests.db.stores import ADMIN
from tests.web.sites import SMALL, text


@pytest.fixture(scope="module")
def company(site):
    options = examples.ExampleOptions("company", policies=150, bonds=20)
    with tempfile.TemporaryDirectory() as folder:
        examples.write(examples.example_files(options, ["valuation"]), Path(folder))
        request = studies.from_file(
            site.store, ADMIN, Path(folder, "valuation.toml"), SMALL, "pensions"
        )
    run = studies.run_now(site.store, ADMIN, request)
    return run, results.load_result(site.store, ADMIN, run)


def book(content):
    read = openpyxl.load_workbook(io.BytesIO(content))
    return {sheet.title: [list(row) for row in sheet.values] for sheet in read}


def records(rows):
    return {row[0]: dict(zip(rows[0], row, strict=True)) for row in rows[1:]}


def breakdown(site, run, **query):
    path = f"/runs/{run}/results"
    assert site.get("foreigner", path, params=query).status_code == 200
    return book(site.get("foreigner", path, params=query | {"format": "xlsx"}).content)


def test_products_add_up_to_the_companys_best_estimate(site, company):
    run, result = company
    lines = records(breakdown(site, run, by="product")["Values by product"])
    contracts = result.tables["policy_values"].group_by("product").agg(pl.sum("best_estimate"))
    for product, value in contracts.rows():
        assert lines[product]["Best estimate"] == pytest.approx(value, rel=1e-9)
    assert lines["Total"]["Best estimate"] == pytest.approx(result.metrics["best_estimate"])
    others = sum(result.metrics[f"best_estimate_{name}"] for name in ("other_life", "health"))
    assert lines["Protection and other business"]["Best estimate"] == pytest.approx(others)


def test_the_years_of_a_fund_or_of_a_product_add_up_to_its_best_estimate(site, company):
    run, result = company
    contracts = result.tables["policy_values"]
    funds = records(breakdown(site, run, by="fund")["Figures by fund"])
    assert contracts["euro_fund"].n_unique() > 1
    assert funds["Total"]["Best estimate"] == pytest.approx(contracts["best_estimate"].sum())
    last = contracts.row(-1, named=True)
    for chosen in ({"euro_fund": last["euro_fund"]}, {"product": last["product"]}):
        years = records(breakdown(site, run, by="year", **chosen)["Discounted cash flows"])
        outgo = sum(year["Net outgo"] for year in years.values())
        assert outgo == pytest.approx(contracts.filter(**chosen)["best_estimate"].sum())
    answer = site.get("foreigner", f"/runs/{run}/results?by=year&product=none")
    assert "is not one of the choices" in text(answer)


def test_an_orsa_reads_along_the_pathway_that_is_chosen(site, tmp_path):
    options = examples.ExampleOptions(policies=60, bonds=8)
    examples.write(examples.example_files(options), tmp_path)
    changes = dict(STUDIES)["orsa"]
    request = studies.from_file(site.store, ADMIN, tmp_path / "orsa.toml", changes, "pensions")
    run = studies.run_now(site.store, ADMIN, request)
    path = results.load_result(site.store, ADMIN, run).tables["solvency_path"]
    last = path.row(-1, named=True)
    years = records(breakdown(site, run, by="pathway", pathway=last["pathway"])["Position by year"])
    assert years[last["year"]]["Solvency ratio"] == pytest.approx(last["solvency_ratio"])


def test_every_table_is_in_french_and_downloads_whole_to_excel(site, company):
    run, result = company
    for name, table in result.tables.items():
        path = f"/runs/{run}/tables/{name}"
        page = site.get("foreigner", f"{path}?language=fr").text
        headings = re.findall(r'<th scope="col" title="(\w+)".*?<a [^>]*>(.*?)</a>', page, re.S)
        assert len(headings) == table.width
        assert [key for key, words in headings if key == words] == [], name
        assert f"<h2>{name}</h2>" not in page
        if table.height < 500:
            (rows,) = book(site.get("foreigner", f"{path}/download?format=xlsx").content).values()
            for column, cells in zip(table, zip(*rows[1:], strict=True), strict=False):
                if column.dtype.is_float():
                    read = pl.Series(cells, dtype=pl.Float64).rename(column.name)
                    assert_series_equal(read, column, rel_tol=1e-14)


def test_a_table_is_searched_by_the_words_that_it_shows(site):
    path = f"/runs/{site.run}/tables/best_estimate_components"
    page = text(site.get("viewer", path, params={"language": "fr", "search": "rachats"}))
    assert "Épargne en euros Rachats" in page
    assert "Décès" not in page


def test_the_reports_tables_and_a_querys_answer_download_to_excel(site):
    metrics = runs.get_run(site.store, ADMIN, site.run).metrics
    tables = book(site.get("viewer", f"/runs/{site.run}/report/download?language=fr").content)
    risks = records(tables["Le SCR, risque par risque"])
    assert risks["Marché"]["SCR brut"] == pytest.approx(metrics["scr_market"], rel=1e-14)
    query = {"query": """SELECT '=1+1' AS "=A1", 0.5 AS half, DATE '2025-12-31' AS day"""}
    answer = site.post("viewer", "/sql", query | {"format": "xlsx"})
    (sheet,) = openpyxl.load_workbook(io.BytesIO(answer.content))
    assert [(cell.value, cell.data_type) for cell in sheet["A"]] == [("=A1", "s"), ("=1+1", "s")]
    assert [cell.value for cell in sheet[2][1:]] == [0.5, datetime.datetime(2025, 12, 31)]


def test_a_table_longer_than_a_sheet_goes_on_in_the_next(monkeypatch):
    monkeypatch.setattr(sheets, "MOST_ROWS", 2)
    table = pl.DataFrame({"seed": [1, 2, 2**60 + 1], "text": ["<r>a</r>", None, "é"]})
    assert book(table_file(table, "xlsx")) == {
        "Perenne": [["seed", "text"], [1, "<r>a</r> "], [2, None]],
        "Perenne (2)": [["seed", "text"], [str(2**60 + 1), "é"]],
    }
    with pytest.raises(InputError, match="too long for a cell"):
        table_file(pl.DataFrame({"text": ["a" * 40_000]}), "xlsx")


def test_a_runs_settings_and_log_are_in_words(site):
    settings = text(site.get("viewer", f"/runs/{site.run}/inputs?language=fr"))
    assert "Scénarios › Modèle de taux Hull-White" in settings
    log = text(site.get("viewer", f"/runs/{site.run}/log?language=fr"))
    assert "Choc : Hausse des taux" in log
    assert not re.search("Shock|Folding|Succeeded", log)
