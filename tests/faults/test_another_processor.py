"""Rounding on another processor still reproduces; a changed figure does not."""

import json
import random
from dataclasses import replace

import numpy as np
import polars as pl
import pytest

import perenne
from perenne.results import Check, Result
from perenne_db.evidence.reproduction import compare_rerun
from perenne_db.evidence.rounding import Scales

BEFORE = Result(
    {"own_funds": 1.2e9, "solvency_ratio": 1.85, "mean_lapse_rate": 2e-5, "leak_amount": 512.0},
    {
        "replays": pl.DataFrame({"assets": [1e10, 9e9], "margin": [-5.6e-7, 0.0]}),
        "figures": pl.DataFrame({"value": [1.2e9, 1.85, 250.0]}),
    },
    [Check("balances", True, {"largest_gap": 0.0})],
)
RATIOS = ("solvency_ratio", "mean_lapse_rate")


def reproduces(after, searched=()):
    scales = Scales.of(BEFORE, RATIOS, searched)
    return compare_rerun("a", BEFORE, "b", after, True, (), scales).reproduced


def with_metric(name, value):
    return replace(BEFORE, metrics=BEFORE.metrics | {name: value})


def with_column(table, name, values):
    changed = BEFORE.tables[table].with_columns(pl.Series(name, values))
    return replace(BEFORE, tables=BEFORE.tables | {table: changed})


def test_the_residue_of_ten_billion_euros_is_rounding():
    # Doubles near 1e10 are 1.9e-6 apart.
    assert reproduces(replace(BEFORE, checks=[Check("balances", True, {"largest_gap": 3.8e-6})]))
    assert reproduces(with_column("replays", "margin", [9.3e-7, -1.9e-6]))
    assert reproduces(with_metric("leak_amount", 512.0 + 3.8e-6))


@pytest.mark.parametrize(
    "after",
    [
        with_metric("own_funds", 1.2e9 + 2),
        with_metric("solvency_ratio", 1.85 + 1e-8),
        with_metric("mean_lapse_rate", 3e-5),
        with_metric("leak_amount", 512.01),
        replace(BEFORE, checks=[Check("balances", True, {"largest_gap": 0.01})]),
        with_column("replays", "margin", [0.01, 0.0]),
        with_column("figures", "value", [1.2e9, 1.8501, 250.0]),
        with_column("figures", "value", [1.2e9, 1.85, 250.01]),
    ],
)
def test_a_changed_figure_is_caught_however_large_its_neighbours(after):
    assert not reproduces(after)


def test_only_what_a_search_found_may_move_by_more():
    moved = with_column("replays", "assets", [1e10 * (1 + 1e-6), 9e9])
    assert reproduces(moved, ("table replays.",))
    assert not reproduces(moved, ("table figures.",))
    assert not reproduces(with_column("replays", "assets", [1.001e10, 9e9]), ("table replays.",))


def test_sums_taken_in_any_order_reproduce():
    draws = random.Random(1)
    for _ in range(50):
        amounts = [draws.uniform(0, 10 ** draws.randint(3, 9)) for _ in range(40)]
        total, other = sum(amounts), sum(draws.sample(amounts, len(amounts)))
        before = Result({"total": total, "gap": 0.0})
        after = Result({"total": other, "gap": other - total})
        assert compare_rerun("a", before, "b", after, True).reproduced


@pytest.mark.parametrize("study", ["valuation", "allocation"])
def test_a_run_reproduces_with_other_kernels_and_says_what_differed(site, tmp_path, study):
    found = np.show_config(mode="dicts")["SIMD Extensions"]["found"]
    perenne.example(tmp_path / "insurer", policies=100, bonds=10)
    fewer = ["--set", "scenarios.count=16"] if study == "valuation" else []
    first = site.command("run", str(tmp_path / "insurer" / f"{study}.toml"), *fewer, "--json")
    assert first.returncode == 0, first.stderr
    older = {"OPENBLAS_CORETYPE": "Nehalem", "NPY_DISABLE_CPU_FEATURES": " ".join(found)}
    verdict = json.loads(site.command("rerun", "latest", "--json", **older).stdout)
    assert [gap for gap in verdict["differences"] if not gap["rounding"]] == []
    assert (verdict["reproduced"], verdict["identical"]) == (True, False)
    assert {"blas", "instructions"} == {each["key"] for each in verdict["machine"]}
