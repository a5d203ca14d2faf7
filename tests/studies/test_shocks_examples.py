"""The two examples from files to reports, and their manual."""

import datetime
import json
from pathlib import Path
from typing import get_args

import msgspec
import pytest

from perenne.climate.published.recalibrations import SHOCK_SETS
from perenne.datasets import Source
from perenne.examples import ExampleOptions, example_files
from perenne.formats.climate import companies, property_sales
from perenne.formats.insurer.past import lapse_histories
from perenne.formats.settings import Settings
from perenne.studies.core.kinds import study_kind
from perenne.studies.core.study import Study
from perenne_api.reports import render, workbook
from perenne_api.services.uploads import inspect
from tests.calibration.running import run
from tests.reports.views import MARKUP, Page, view_of

KINDS = ("shocks", "allocation")
DOCS = Path(__file__).resolve().parents[2] / "docs"


def written(folder, options, *kinds):
    for kind in kinds:
        for name, content in example_files(options, [kind]).items():
            (folder / name).write_bytes(content)
    return folder


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    options = ExampleOptions(policies=150, bonds=20)
    return written(tmp_path_factory.mktemp("example"), options, "valuation", *KINDS)


def calculated(folder, name, changes=None, stored=None):
    def resolve(kind, key):
        return (stored or {}).get(key) or kind.read(Source.from_path(folder / key))

    study = Study.from_file(folder / f"{name}.toml", changes)
    return study.calculate(study.read_inputs(resolve))


@pytest.mark.parametrize("kind", KINDS)
def test_the_example_runs_is_reported_and_feeds_a_valuation(folder, kind):
    changes = {"inputs.assets": "assets.csv"} if kind == "allocation" else {"draws": 5000}
    result = calculated(folder, kind, changes)
    assert result.tables.keys() == study_kind(kind).tables.keys()
    assert set(study_kind(kind).headline) <= result.metrics.keys()
    assert all(check.passed for check in result.checks)
    headline = result.metrics[study_kind(kind).headline[0]]
    assert f"{headline:.2%}" in Page(render(view_of(kind, result))).text
    assert workbook(view_of(kind, result)).startswith(b"PK")
    small = {"scenarios.count": 32, "scenarios.years": 12}
    assert calculated(folder, f"{kind}_impact", small).metrics["scr"] > 0
    stored = {f"inputs.{kind}": next(iter(result.datasets))}
    valued = calculated(folder, f"{kind}_impact", small | stored, result.datasets)
    if kind == "shocks":
        assert valued.tables["shock_impacts"]["shock"][-1] == "together"
    else:
        weights = valued.tables["allocation_changes"]
        assert (weights["allocated"] - weights["today"]).abs().sum() / 2 == pytest.approx(
            result.metrics["turnover"]
        )


@pytest.mark.parametrize("kind", KINDS)
def test_each_example_file_says_that_it_is_fictional_and_is_recognised(folder, kind):
    study = Study.from_file(folder / f"{kind}.toml")
    for role, name in study.inputs.items():
        if not name.startswith("builtin:"):
            source = Source.from_path(folder / name)
            assert source.content.startswith(b"# Fictional")
            assert inspect(source).kind == study.kind.inputs[role].kind.name


@pytest.mark.parametrize("kind", KINDS)
def test_the_example_runs_in_the_middle_of_a_year(tmp_path, kind):
    written(tmp_path, ExampleOptions(date=datetime.date(2028, 2, 29)), kind)
    result = calculated(
        tmp_path, kind, {"draws": 5000} if kind == "shocks" else {"points": 3, "bootstrap": 0}
    )
    assert [check.passed for check in result.checks] in ([True], [True, True])


def test_a_report_of_one_calibration_keeps_users_text_as_text():
    groups = {MARKUP: {"jump": -0.6, "scope": "other"}}
    page = Page(render(view_of("shocks", run("shocks", {}, transition={"groups": groups}))))
    assert page.row(MARKUP)[:3] == ["−60.0", "+34.1", "73.1"]
    assert "img" not in dict(page.tags)


@pytest.mark.parametrize("names", [("early", "late"), ("late", "early")])
def test_a_stored_study_names_its_first_window_so_that_no_order_of_keys_matters(names):
    windows = dict.fromkeys(names, ("2000-01-01", "2010-12-31"))
    stored = Study.from_values({"kind": "shocks", "equity": {"windows": windows}}).to_values()
    sealed = json.loads(json.dumps(stored, sort_keys=True))
    assert Study.from_values(sealed).settings.equity.retained_window == names[0]


def test_a_tables_name_means_one_thing_in_every_kind_of_study():
    described = {}
    for kind in ("scenarios", "mortality", *KINDS):
        for name, description in study_kind(kind).tables.items():
            assert described.setdefault(name, description) == description


def keys(annotation):
    if isinstance(annotation, type) and issubclass(annotation, Settings):
        for field in msgspec.structs.fields(annotation):
            yield field.name
            yield from keys(field.type)
    for argument in get_args(annotation):
        yield from keys(argument)


@pytest.mark.parametrize("name", [*KINDS, "scenarios"])
def test_the_manual_names_every_key_input_and_table(name):
    of_scenarios = ["scenario-study", "sectors", "scenarios", "credit", "curves", "valuation"]
    pages = of_scenarios if name == "scenarios" else [name]
    kind, page = study_kind(name), "".join((DOCS / f"{n}.md").read_text("utf-8") for n in pages)
    names = {*keys(kind.settings), *kind.inputs, *kind.tables}
    if name == "shocks":
        readers = (companies, lapse_histories, property_sales)
        names |= {*SHOCK_SETS, *(column.name for reader in readers for column in reader.COLUMNS)}
    assert [
        key for key in names if not any(f"{a}{key}{b}" in page for a in "`.[" for b in "`.]")
    ] == []
