"""GICS groups meet NACE codes in shocks and allocations alike."""

import polars as pl
import pytest

from perenne.climate.sector_shocks import equity_rows, on_held_sectors, unreached_warnings
from perenne.climate.sectors import gics_group, group_of, sectors


@pytest.mark.parametrize(
    ("label", "group"),
    [
        ("C19.20", "energy"),
        ("C19", "energy"),
        ("C24", "materials"),
        ("20.14Z", "materials"),
        ("C21.2", "health_care"),
        ("K64.19", "financials"),
        ("J62", "information_technology"),
        ("Health Care", "health_care"),
        ("Énergie", "energy"),
        ("C", None),
        ("Bricks", None),
    ],
)
def test_a_code_or_a_name_finds_its_gics_group(label, group):
    assert gics_group(label) == group


def test_the_22_sectors_keep_their_published_groups(shared):
    published = pl.read_csv(shared / "data/climate-orsa/sectors.csv")["sector", "gics_group"]
    assert {code: gics_group(code) for code in sectors()} == dict(published.rows())


def test_a_shock_by_gics_group_reaches_nace_codes_and_a_code_wins_over_it():
    sizes = {"Energy": -0.6, "Materials": -0.5, "C19.1": -0.8, "Utilities": -0.1, "Enrgy": -0.9}
    rows, held = equity_rows("s", sizes), ["C19.20", "C19.10", "C24", "K64", "Oil", "energy", "C"]
    found = on_held_sectors(rows, held[:-1], {"Oil": "B06.1"})
    assert dict(found["key", "size"].rows()) == pytest.approx(
        {"C19.20": -0.6, "C19.10": -0.8, "C24": -0.5, "Oil": -0.6, "energy": -0.6, "Enrgy": -0.9}
    )
    (finding,) = unreached_warnings("s", equity_rows("s", {"Energy": -0.6}), held)
    assert (finding.code, finding.values["names"]) == ("sector_partly_shocked", ["C"])


def test_other_takes_only_what_no_sector_names():
    groups = ["C19", "Utilities", "Other"]
    found = [group_of(label, groups) for label in ("C19.20", "D35.1", "K64", "H51")]
    assert found == ["C19", "Utilities", "Other", None]
