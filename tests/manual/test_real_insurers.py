"""The look-alikes of the validation page."""

import runpy
from pathlib import Path

import polars as pl

from tests.support import unavailable

ROOT = Path(__file__).resolve().parents[2]
PUBLISHED = ROOT.parent / "shared/data/french-insurers/published_2025.csv"


def test_look_alikes_on_common_assumptions_come_within_a_fifth_of_the_median_scr(capsys):
    if not PUBLISHED.exists():
        unavailable("the insurers' published totals are not there")
    script = runpy.run_path(str(ROOT / "examples/real_insurers.py"))
    table = script["compare"](PUBLISHED, 128, {"engine.threads": 1})
    table = table.filter(
        pl.col("insurer").is_in(table["insurer"].unique(maintain_order=True)[:5].implode())
    )
    assert table.filter(pl.col("figure").is_in(script["FITTED"]))["gap"].abs().max() < 0.005
    assert table.filter(figure="scr")["gap"].abs().median() < 0.2
    script["show"](table)
    assert capsys.readouterr().out.count("| Predica |") == 1
