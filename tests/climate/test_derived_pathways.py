"""Pathways that are worked back from published outcomes, and what lasts of a change in deaths."""

import numpy as np
import polars as pl
import pytest
from hypothesis import given
from hypothesis import strategies as st

from perenne.climate import dividend_model
from perenne.climate.pathways import ngfs
from perenne.climate.pathways.pathway import with_indices
from perenne.climate.pathways.tables import KIND
from perenne.datasets import Source
from perenne.errors import InputError
from perenne.formats.climate import iamc
from tests.climate.test_pathways import HEADER, completed, export, read


def beside_baseline(builtin, name):
    built = KIND.builtins[builtin]()
    assert read(built.table.write_csv()).table.height == built.table.height
    return (completed(built.table, each, "baseline", 2050) for each in ("baseline", name))


def test_the_derived_delayed_transition_returns_the_published_shocks(shared):
    pair = beside_baseline("acpr-derived-delayed", "delayed_transition")
    pair = with_indices(list(pair), {"OTHER": 1.0})
    found = dividend_model.sector_shocks(*pair, dividend_model.DividendSettings())
    published = pl.read_csv(shared / "data/climate-orsa/instantaneous_shocks.csv")
    assert {code: 100 * shock for code, (shock, _) in found.items() if code} == pytest.approx(
        dict(published.rows()), abs=1e-6
    )


def test_the_short_term_scenario_returns_the_published_outcomes(shared):
    results = pl.read_csv(shared / "data/climate-orsa/acpr_2023_market_results.csv")
    published = dict(results.filter(scenario="short_term")["item", "gap_to_baseline"].rows())
    base, own = beside_baseline("acpr-derived-short-term", "short_term")
    levels = {
        "equities": np.cumprod(own.equities[""] / base.equities[""]),
        "equities_industrials": np.cumprod(own.equities["H51"] / base.equities["H51"]),
        "equities_utilities": np.cumprod(own.equities["D35.1"] / base.equities["D35.1"]),
        "property": np.cumprod(own.real_estate / base.real_estate),
        "government_bonds": np.exp(-8 * own.spreads["sovereign"]),
    }
    for item, level in levels.items():
        assert 100 * (level[:5] - 1) == pytest.approx([0, 0, *[published[item]] * 3], abs=1e-6)


def deaths(changes, horizon=2030):
    rows = "".join(f"b,mortality,,{2023 + n},{change!r}\n" for n, change in enumerate(changes))
    pathway = completed(read(HEADER + rows).table, "b", horizon=horizon)
    return pathway.mortality[:, 70], pathway.lasting_mortality[:, 70]


def test_a_hot_summer_passes_and_a_step_lasts_whatever_the_horizon():
    changes = [0, 0.03, 0, 0.01, 0.04, 0.01, 0.01, 0.01]
    during, lasting = deaths(changes)
    assert during.tolist() == changes
    assert lasting.tolist() == [0, 0, 0, 0.01, 0.01, 0.01, 0.01, 0.01]
    assert deaths(changes, 2024)[1].tolist() == [0, 0]


@given(st.lists(st.integers(0, 50), min_size=8, max_size=8), st.sampled_from([-1e-3, 1e-3]))
def test_a_change_that_only_grows_is_all_lasting(steps, unit):
    during, lasting = deaths((unit * np.cumsum(steps)).round(6).tolist())
    assert lasting.tolist() == during.tolist()


def test_an_energy_class_takes_its_own_gap_and_the_others_the_markets():
    table = read(HEADER + "d,property_gap,,2030,-0.1\nd,property_gap,g,2030,-0.4\n").table
    base, own = completed(table, "b"), completed(table, "d")
    levels = {
        k: (own.real_estate * f / base.real_estate).prod() for k, f in own.energy_classes.items()
    }
    assert levels == pytest.approx(dict.fromkeys("ABCDEF", 0.9) | {"G": 0.6})
    with pytest.raises(InputError, match="is not an energy class"):
        read(HEADER + "d,property_gap,H,2030,-0.4\n")


def test_differences_in_rates_need_no_baseline_rows():
    given = export("S,France,Long term interest rate ; %(transition),Abs. difference,0.5,1")
    rows = ngfs.pathway_rows(given, "S", ngfs.NgfsSettings())
    assert rows["variable", "value"].rows() == [("rate_shift", 0.005), ("rate_shift", 0.01)]


NIGEM = b"""\
Model,Scenario,Region,Variable,Unit,2025,2035,2050
NiGEM [REMIND 1],Baseline,France,Carbon pricing,US$,10,10,10
NiGEM [REMIND 1],Delayed transition,France,Carbon pricing(transition),Abs. difference,0,100,300
"""


@pytest.mark.parametrize("variable", ["Carbon pricing", "Carbon pricing(transition)"])
@pytest.mark.parametrize("model", [None, "REMIND"])
def test_one_name_finds_nigems_baseline_and_its_scenario(variable, model):
    given = iamc.read_pathways(Source("n.csv", NIGEM))
    levels = [
        iamc.select_levels(given, variable=variable, scenario=name, model=model)["value"].to_list()
        for name in ("Baseline", "Delayed transition")
    ]
    assert levels == [[10, 10, 10], [10, 110, 310]]
    with pytest.raises(InputError, match="is not among"):
        iamc.select_levels(
            given, variable="Carbon pricing(physical)", scenario="Delayed transition"
        )
