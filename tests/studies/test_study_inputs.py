"""A study lists all its faults at once, and reads its files as it says."""

import json

import numpy as np
import polars as pl
import pytest
from litestar.testing import TestClient

import perenne
from perenne import examples
from perenne.examples import ExampleOptions
from perenne_api.cli import main
from perenne_api.http.application import create_app
from perenne_api.services import studies
from perenne_db.accounts import tokens, users
from perenne_db.contents import runs
from tests.db.stores import ADMIN, ANALYST, new_store
from tests.formats.templates import TRIPARTITE
from tests.formats.writing import faults

QUICK = {"scenarios.count": 16, "scenarios.years": 10}


@pytest.fixture
def study(tmp_path):
    options = ExampleOptions(policies=120, bonds=8)
    examples.write(examples.example_files(options, ["valuation"]), tmp_path)
    return tmp_path / "valuation.toml"


def spoil(study, name, **cells):
    """Each of `cells` is a column, with values by the row that a spreadsheet shows."""
    table = pl.read_csv(study.with_name(name), infer_schema=False)
    for column, values in cells.items():
        changed = table[column].scatter([row - 2 for row in values], list(values.values()))
        table = table.with_columns(changed)
    table.write_csv(study.with_name(name))


def rewrite(path, old, new):
    assert old in path.read_text()
    path.write_text(path.read_text().replace(old, new, 1))


def where(found):
    return {(fault.source, fault.row, fault.column) for fault in found}


def test_settings_cells_and_clashes_between_files_come_together(study):
    spoil(study, "policies.csv", euro_reserve={2: "-5"}, product={3: "gone"}, age={4: "129"})
    spoil(study, "assets.csv", market_value={2: "x"}, maturity_date={3: "2020-01-01"})
    study.with_name("curve.csv").write_text(
        "date,maturity,spot\n2024-12-31,1,0.02\n2024-12-31,2,0.02\n"
    )
    changes = {"scenarios.cuont": 5, "inputs.curve": "curve.csv"}
    # The balance is stated, and cannot be checked while rows are left out.
    rewrite(study.with_name("assumptions.toml"), "[opening]", "[opening]\nequity = 1")
    found = faults(perenne.run, study, changes)
    assert where(found[1:]) == {
        ("policies.csv", 2, "euro_reserve"),
        ("policies.csv", 3, "product"),
        ("policies.csv", 4, "age"),
        ("assets.csv", 2, "market_value"),
        ("assets.csv", 3, "maturity_date"),
        ("curve.csv", None, None),
    }
    assert found[0].column == "scenarios.cuont"


def test_a_row_with_a_fault_of_its_own_is_still_checked_against_the_other_files(study):
    both = {"euro_reserve": {2: "x"}, "product": {2: "gone", 3: ""}, "seniority": {4: "long"}}
    spoil(study, "policies.csv", **both, sex={5: "?"})
    spoil(study, "assets.csv", market_value={2: "x"}, maturity_date={2: "2020-01-01", 3: "soon"})
    assert [(fault.row, fault.column) for fault in faults(perenne.run, study)] == [
        *((2, "euro_reserve"), (3, "product"), (4, "seniority"), (5, "sex")),
        *((2, "market_value"), (3, "maturity_date")),
        *((2, "product"), (2, "maturity_date")),
    ]


def test_a_run_warns_of_a_column_that_it_did_not_read(study):
    rewrite(study.with_name("policies.csv"), "guaranteed_rate", "X17")
    (finding,) = (found for found in perenne.run(study, QUICK).findings if '"X17"' in found)
    assert (finding.code, finding.severity) == ("figures_not_read", "serious")
    assert "reading.policies.ignore" in finding
    quiet = perenne.run(study, QUICK | {"reading.policies.ignore": "X17"})
    assert not [found for found in quiet.warnings if "X17" in found]


def test_a_key_that_a_fault_names_works_as_typed(study):
    expected = perenne.run(study, QUICK).metrics
    rewrite(study.with_name("policies.csv"), "guaranteed_rate", "TX_MIN")
    (fault,) = faults(perenne.run, study, QUICK)
    key = "reading.policies.columns.guaranteed_rate"
    assert (fault.column, key in fault.cause) == ("TX_MIN", True)
    assert perenne.run(study, QUICK | {key: "TX_MIN"}).metrics == expected


def test_python_takes_numpys_numbers_and_refuses_what_is_no_table(study):
    changes = {"scenarios.count": np.int64(16), "scenarios.years": np.arange(11)[-1]}
    changes["inputs.assets"] = study.with_name("assets.csv")
    assert perenne.run(study, changes).metrics == perenne.run(study, QUICK).metrics
    lazy = pl.scan_csv(study.with_name("policies.csv"))
    (fault,) = faults(lambda: perenne.run(study, inputs={"policies": lazy}))
    assert "must be a path" in fault.cause


def test_rows_whose_faults_were_only_counted_raise_no_other(study):
    spoil(study, "policies.csv", age=dict.fromkeys(range(3, 100), "old"), product={2: "gone"})
    found = faults(perenne.run, study)
    assert {fault.row for fault in found if "not a number" not in fault.cause} == {2}


@pytest.mark.parametrize("role", ["mortality", "mortalty"])
def test_a_table_that_could_not_be_read_is_not_also_reported_as_unknown(study, role):
    assumptions = study.with_name("assumptions.toml")
    rewrite(assumptions, "[products.classic]", '[products.classic]\nmortality_table = "mine"')
    (fault,) = faults(perenne.run, study, {f"inputs.{role}": "absent.csv"})
    assert "mine" not in str(fault)


def test_an_assumption_that_clashes_with_a_file_has_its_line(study):
    assumptions = study.with_name("assumptions.toml")
    rewrite(assumptions, "[opening]", "[opening]\nequity = 1")
    line = assumptions.read_text().splitlines().index("equity = 1") + 1
    assert where(faults(perenne.run, study)) == {("assumptions.toml", line, "opening.equity")}


def test_the_command_lists_them_and_stores_nothing(study, monkeypatch, capsys):
    monkeypatch.setenv("PERENNE_HOME", str(study.with_name("home")))
    monkeypatch.delenv("PERENNE_DATABASE_URL", raising=False)
    spoil(study, "policies.csv", euro_reserve={2: "-5"}, product={3: "gone"}, age={4: "129"})
    assert main(["run", str(study), "--set", "volatility=true"]) == 2
    said = capsys.readouterr().err
    assert all(words in said for words in ("volatility", "row 2", "row 3", "row 4"))
    assert main(["sql", "SELECT count(*) AS n FROM runs", "--json"]) == 0
    assert json.loads(capsys.readouterr().out) == [{"n": 0}]


def test_a_stored_mapping_serves_uploads_and_runs_and_is_in_their_lineage(study, tmp_path):
    clean = perenne.read(study.with_name("policies.csv")).digest
    rewrite(study.with_name("policies.csv"), "euro_reserve", "ENCOURS")
    content = study.with_name("policies.csv").read_bytes()
    with (
        new_store("sqlite", tmp_path / "store") as store,
        TestClient(create_app(store), "http://127.0.0.1/api/v1") as client,
    ):
        users.add_user(store, ADMIN, "analyst", "analyst", ["life"])
        client.headers["Authorization"] = f"Bearer {tokens.issue(store, ADMIN, 'analyst', 1).token}"
        client.post("/datasets?name=extract", content=b'columns.euro_reserve = "ENCOURS"')
        for reading in ("mapping=extract@1", "columns.euro_reserve=ENCOURS"):
            sent = client.post(
                "/datasets", params={"name": "p", "reading": reading}, content=content
            )
            assert sent.json()["digest"] == clean
        stored = client.get("/datasets/p@1").json()
        assert "extract@1" in stored["notes"][-1]
        (tmp_path / "local.toml").write_text('columns.euro_reserve = "ENCOURS"')
        named = {"name": "p", "reading": f"mapping={tmp_path / 'local.toml'}"}
        assert client.post("/datasets", params=named, content=content).status_code == 422

        changes = QUICK | {"reading.policies.mapping": "extract@1"}
        run = studies.run_now(store, ANALYST, studies.from_file(store, ANALYST, study, changes))
        inputs = runs.get_run(store, ANALYST, run).inputs
        assert inputs["mapping.policies"].reference == "extract@1"
        assert inputs["policies"].digest == clean
        again = changes | {"inputs.policies": "p@1"}
        assert (
            "already been read" in faults(studies.from_file, store, ANALYST, study, again)[0].cause
        )


def test_a_faulty_reading_has_its_line(study):
    study.write_text(study.read_text() + '\n[reading.policies]\ndecimal = ","\n')
    line = len(study.read_text().splitlines())
    assert where(faults(perenne.run, study)) == {(study.name, line, "reading.policies.decimal")}


def test_a_fund_looked_through_bears_the_spread_charge_of_its_bonds(study):
    study.with_name("funds.csv").write_text("\n".join(TRIPARTITE).replace("BR31", "XL41"))
    assets = pl.DataFrame(
        {
            "holding_id": ["MIXED", "cash"],
            "asset_type": ["fund", "cash"],
            "market_value": [1e6, 5e6],
            "book_value": [1e6, 5e6],
        }
    )
    assumptions = json.loads(json.dumps(perenne.read(study.with_name("assumptions.toml")).document))
    assumptions["investment"] = {}
    changes = QUICK | {"inputs.look_through": "funds.csv"}
    result = perenne.run(study, changes, inputs={"assets": assets, "assumptions": assumptions})
    losses = result.tables["shock_holdings"].filter(holding_id="MIXED", shock="spread")["loss"]
    # Regulation 2015/35, Art. 176, step 3, at durations of 4.5 and 12.25; nothing for the state
    assert losses.sum() == pytest.approx(200_000 * 0.025 * 4.5 + 100_000 * (0.2 + 0.01 * 2.25))
    assert any(warning.startswith("funds.csv: Funds within funds") for warning in result.warnings)
