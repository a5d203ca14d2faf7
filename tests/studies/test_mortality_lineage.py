"""The mortality study's stored datasets, taken by later runs from the command line."""

import contextlib
import io
import json
from pathlib import Path

import polars as pl
import pytest

from perenne.datasets import Source
from perenne.examples import ExampleOptions, example_files
from perenne.formats.settings import parse_toml
from perenne.studies.core.kinds import study_kind
from perenne_api.cli import main
from tests.orsa.small_orsa import SMALL, Example

RAW_FILES = {
    "deaths": "fictional_deaths.txt",
    "exposures": "fictional_exposures.txt",
    "temperatures": "fictional_temperatures.csv",
}


def perenne(*arguments):
    with contextlib.redirect_stdout(io.TextIOWrapper(io.BytesIO())) as output:
        code = main([*arguments, "--json"])
    printed = output.detach().getvalue()
    assert code == 0, printed
    return json.loads(printed)


def run(file, changes):
    return perenne("run", file, *(f"--set={key}={value}" for key, value in changes.items()))


def rows(table, of):
    return pl.DataFrame(perenne("sql", f"FROM {table} WHERE run = '{of['run']}'"))


@pytest.fixture(scope="module")
def fitted(tmp_path_factory):
    folder = tmp_path_factory.mktemp("lineage")
    Example(folder)
    for name, content in example_files(ExampleOptions(), ["mortality"]).items():
        (folder / name).write_bytes(content)
    with pytest.MonkeyPatch.context() as patch:
        patch.chdir(folder)
        patch.setenv("PERENNE_HOME", str(folder / "home"))
        for name in ("PERENNE_DATABASE_URL", "PERENNE_FILES_URL", "PERENNE_TOKEN"):
            patch.delenv(name, raising=False)
        quick = {"bootstrap": 20, "draws": 1000, "projection_years": 1, "backtest_years": 0}
        yield run("mortality.toml", quick | {"vector_borne.amount": 0.0002})


@pytest.fixture(scope="module")
def stored(fitted):
    """The settings of a small fund on the projected table, with the shocks."""
    products = parse_toml(Source.from_path(Path("assumptions.toml")))[0]["products"]
    tables = {f"assumptions.products.{name}.mortality_table": "lee_carter" for name in products}
    inputs = {"inputs.shocks": "mortality_shocks@1", "inputs.mortality": "projected_mortality@1"}
    return SMALL | tables | inputs


@pytest.fixture(scope="module")
def valued(stored):
    return run("valuation.toml", stored)


def test_a_valuation_takes_the_stored_shocks_and_table(valued):
    costs = dict(rows("shock_costs", valued)["shock", "net"].rows())
    assert 0 < costs["climate"] < costs["regulatory"]
    assert costs["regulatory"] == pytest.approx(valued["metrics"]["net_scr_mortality"])
    assert not any("No product uses the mortality" in text for text in valued["warnings"])


def test_lineage_leads_from_the_valuation_back_to_the_raw_files(fitted, valued):
    used, fit = perenne("show", valued["run"])["inputs"], perenne("show", fitted["run"])
    assert used["shocks"] == fit["outputs"]["mortality_shocks"]
    assert used["mortality"] == fit["outputs"]["projected_mortality"]
    sources = fit["inputs"]
    for role, file in RAW_FILES.items():
        read = study_kind("mortality").inputs[role].kind.read(Source.from_path(Path(file)))
        assert sources[role]["reference"] == f"{Path(file).stem}@1"
        assert sources[role]["digest"] == read.digest
    files = perenne(
        "sql",
        "SELECT DISTINCT raw.role, source FROM run_inputs taken "
        "JOIN run_outputs made USING (dataset) JOIN run_inputs raw ON raw.run = made.run "
        f"JOIN datasets ON datasets.dataset = raw.dataset WHERE taken.run = '{valued['run']}'",
    )
    assert {row["role"]: row["source"] for row in files} == RAW_FILES


def test_an_orsa_takes_them_too_and_its_pathway_carries_the_climate_mortality(stored, valued):
    own = {"kind": "orsa", "horizon": 2026, "driver_years": [2026]}
    orsa = run("valuation.toml", stored | own | {"inputs.pathways": "mortality_pathway@1"})
    assert [check for check in orsa["checks"] if not check["passed"]] == []
    assert orsa["metrics"]["scr"] == pytest.approx(valued["metrics"]["scr"], rel=1e-9)
    assert "climate" in rows("shock_costs", orsa)["shock"]
    perenne("download", "mortality_pathway@1", "rows.parquet")
    given = pl.read_parquet("rows.parquet").filter(key="70", year=2026)["value"].item()
    applied = rows("climate_pathways", orsa).filter(
        pathway="climate_mortality", variable="mortality", key="70", year=2026
    )
    assert applied["value"].item() == pytest.approx(given)
    moved = rows("orsa_drivers", orsa).filter(pl.col("own_funds").abs() > 0.01)
    assert moved["driver"].to_list() == ["mortality"]
