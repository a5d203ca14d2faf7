"""A result in a notebook, and frames from other libraries."""

import datetime
import pickle
import sys

import pandas as pd
import polars as pl
import pyarrow.csv
import pytest

import perenne
from perenne.examples import ExampleOptions, example_files, write
from tests.reports.views import MARKUP, Page

QUICK = {"scenarios.count": 8, "scenarios.years": 5}


@pytest.fixture(scope="module")
def study(tmp_path_factory):
    folder = tmp_path_factory.mktemp("insurer")
    write(example_files(ExampleOptions(policies=30, bonds=5), ["valuation"]), folder)
    return folder / "valuation.toml"


@pytest.fixture(scope="module")
def result(study):
    return perenne.run(study, QUICK)


def test_a_result_shows_its_figures_and_charts_with_no_script(result, monkeypatch):
    page = Page(result._repr_html_())
    assert f"Solvency ratio {result.metrics['solvency_ratio']:.1%}" in page.text
    pictures = [given["src"] for tag, given in page.tags if tag == "img"]
    assert [source[:26] for source in pictures] == ["data:image/png;base64,iVBO"] * 3
    assert not {"script", "style"} & {tag for tag, _ in page.tags}
    assert f"solvency_ratio={round(result.metrics['solvency_ratio'], 4)}" in repr(result)
    assert len(repr(result)) < 600


def test_a_breach_is_in_the_summary_in_the_readers_language(undrawn, monkeypatch):
    monkeypatch.setenv("PERENNE_LANGUAGE", "fr")
    charges = {"charges": {"market": 100}, "own_funds": {"tier1_unrestricted": 73}}
    found = perenne.run({"kind": "capital", **charges})
    assert "LIMITE FRANCHIE" in found._repr_html_()
    assert "BREACH" in repr(found)
    found.findings.append(perenne.Finding("named", "serious", "{name}", name=MARKUP))
    assert MARKUP in Page(found._repr_html_()).text


@pytest.mark.parametrize(
    ("name", "start"),
    [("r.html", b"<!doctype"), ("r.PDF", b"%PDF"), ("r.docx", b"PK"), ("r.xlsx", b"PK")],
)
def test_a_result_writes_its_report_by_the_files_suffix(result, tmp_path, name, start, undrawn):
    assert result.report(str(tmp_path / name), "fr").read_bytes().startswith(start)


@pytest.mark.parametrize(("name", "language"), [("r.txt", "en"), ("r.pdf", "de")])
def test_an_unknown_format_or_language_writes_nothing(result, tmp_path, name, language):
    with pytest.raises(perenne.InputError, match="must"):
        result.report(tmp_path / name, language)
    assert list(tmp_path.iterdir()) == []


def test_it_is_still_a_result(result):
    assert isinstance(result, perenne.Result)
    assert {type(warning) for warning in result.warnings} == {str}
    assert pickle.loads(pickle.dumps(result)).metrics == result.metrics


READERS = {
    "arrow": lambda path: pyarrow.csv.read_csv(path),
    "pandas": pd.read_csv,
    "nullable": lambda path: pd.read_csv(path).convert_dtypes(),
    "indexed": lambda path: pd.read_csv(path, index_col=0),
    "dated": lambda path: pd.read_csv(
        path, parse_dates=["maturity_date"] * ("assets" in path.name)
    ),
    "categories": lambda path: pd.read_csv(
        path, dtype={"product": "category", "rating": "category"}
    ),
}


@pytest.mark.parametrize("reader", READERS)
def test_a_frame_gives_the_figures_of_its_file(study, result, reader):
    frames = {
        role: READERS[reader](study.with_name(f"{role}.csv")) for role in ("policies", "assets")
    }
    assert perenne.run(study, QUICK, inputs=frames).metrics == pytest.approx(result.metrics)


def test_pandas_needs_no_pyarrow_and_a_mixed_column_is_checked_cell_by_cell(study, monkeypatch):
    frame = pd.read_csv(study.with_name("policies.csv")).astype(object)
    frame.loc[3, "age"], frame.loc[5, "age"] = "old", datetime.date(2025, 1, 1)
    monkeypatch.setitem(sys.modules, "pyarrow", None)
    monkeypatch.setattr(pl, "from_pandas", None)
    with pytest.raises(perenne.InputError) as refused:
        perenne.run(study, QUICK, inputs={"policies": frame})
    assert [(f.row, f.column) for f in refused.value.faults] == [(5, "age"), (7, "age")]
    with pytest.raises(perenne.InputError, match="several columns named age"):
        perenne.run(study, QUICK, inputs={"policies": frame.rename(columns={"sex": "age"})})
