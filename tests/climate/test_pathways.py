"""Reading pathways, and filling what they leave out."""

import numpy as np
import polars as pl
import pytest
from hypothesis import given
from hypothesis import strategies as st

from perenne.climate import dividend_model
from perenne.climate.pathways import filling, ngfs
from perenne.climate.pathways.ngfs import NgfsSettings
from perenne.climate.pathways.pathway import DRIVERS, between, differing_drivers, with_indices
from perenne.climate.pathways.tables import KIND
from perenne.climate.sectors import portfolio_weights
from perenne.datasets import Source
from perenne.errors import InputError
from perenne.formats.climate import iamc
from perenne.market.curve import Curve

HEADER = "pathway,variable,key,year,value\n"
MARKET = filling.OpeningMarket(2022, Curve.flat(0.03), np.zeros(100), 0.02, 0.0, 0.04)


def read(text):
    return KIND.read(Source("pathways.csv", text.encode()))


def completed(table, name, baseline="b", horizon=2030):
    own, base = (filling.series_in(table.filter(pathway=n)) for n in (name, baseline))
    return filling.filled(name, own, base, MARKET, horizon)


def test_long_and_wide_tables_read_alike():
    long = read(HEADER + "a,elasticity,C19.20,2025,-0.1\na,elasticity,1920,2030,-0.2\n")
    wide = read("Scénario;Variable;Secteur;2025;2030;2035\na;Elasticity;C19.2;-10%;-20%;\n")
    assert wide.table["key", "year", "value"].rows() == [
        ("C19.2", 2025, -0.1),
        ("C19.2", 2030, -0.2),
    ]
    assert long.digest == wide.digest


def test_every_fault_of_a_table_is_named_with_its_row():
    with pytest.raises(InputError) as caught:
        read(
            HEADER + "a,elasticity,Oil,2030,-0.1\na,elasticty,,2030,0\na,rate_shift,10,2030,25\n"
            "a,mortality,old,2030,0.1\na,inflation,FR,2030,0.02\na,value_added,,2030,0\n"
            "a,elasticity,C19.2,2030,0\na,elasticity,C19.20,2030,0\nA.,inflation,,2030,0.02\n"
        )
    faults = {fault.row: fault for fault in caught.value.faults}
    assert sorted(faults) == [2, 3, 4, 5, 6, 7, 9, 10]
    assert "choose from A01, A02-A03" in faults[2].cause
    assert "elasticity" in faults[3].cause
    assert "rates are decimals" in faults[4].cause


def test_value_added_inflation_and_elasticity_make_a_sectors_return():
    table = read(
        HEADER + "b,value_added,,2022,100\nb,value_added,,2030,116\nb,inflation,,2030,0.01\n"
        "d,elasticity,C19.1,2026,-0.2\nd,elasticity,C19.1,2030,-0.4\nd,inflation_shift,,2030,0.08\n"
    ).table
    delayed = completed(table, "d")
    # In 2024, value added is 104 after 102, and the elasticity -10% after -5%.
    assert delayed.equities["C19.1"][1] == pytest.approx(104 / 102 * 1.01 * 0.90 / 0.95)
    assert delayed.equities["C19.1"].prod() == pytest.approx(1.16 * 1.01**8 * 0.6)
    assert delayed.equities["L68"].prod() == pytest.approx(1.16 * 1.01**8)
    assert delayed.inflation[:2] == pytest.approx([0.02, 0.03])
    index = with_indices([completed(table, "b"), delayed], {"C19.1": 1.0, "L68": 3.0})[1].equities[
        ""
    ]
    assert index == pytest.approx(delayed.equities["C19.1"] / 4 + delayed.equities["L68"] * 3 / 4)
    left_out = filling.sectors_left_out(
        filling.series_in(table.filter(pathway="d")), {}, ["C19.1", "L68"]
    )
    assert left_out == {"elasticity": ["L68"]}


def test_nil_elasticities_leave_a_market_index_that_differs_from_the_sectors():
    table = read(
        HEADER + "b,equity_return,,2030,0.06\nb,equity_return,H51,2030,0.01\n"
        "d,elasticity,H51,2030,0\n"
    ).table
    _, same = with_indices([completed(table, "b"), completed(table, "d")], {"H51": 1.0})
    assert same.equities[""].tolist() == [1.06] * 8


def test_what_nobody_gives_is_what_the_opening_market_implies():
    pathway = completed(read(HEADER + "b,warming,,2100,1.6\n").table, "b")
    for factors in (pathway.equities["OTHER"], pathway.real_estate, 1 + pathway.rates):
        assert factors == pytest.approx(1.03)
    assert pathway.inflation == pytest.approx(0.02)
    assert (pathway.warming, pathway.physical_risk, pathway.mortality.any()) == (1.6, False, False)


def test_curves_spreads_property_and_mortality_are_linear_between_their_points():
    pathway = completed(
        read(
            "pathway,variable,key,2020,2026,2030\nb,spot_rate,1,0.2,0.01,0.01\n"
            "b,spot_rate,11,0.2,0.02,0.02\nd,rate_shift,,,,0.008\nb,property_index,,,121,161.051\n"
            "d,spread_shift,corporate,,,0.008\nd,spread_shift,H51,,,0.016\n"
            "d,mortality,60,,,0\nd,mortality,80,,,0.08\n"
        ).table,
        "d",
    )
    # 2024 is halfway from the opening curve to that of 2026, and a quarter of the way to 2030.
    assert pathway.rates[1, [0, 5, 40]] == pytest.approx([0.022, 0.0245, 0.027])
    assert pathway.real_estate[0] * 0.96 == pytest.approx((161.051 / 121) ** 0.25)
    assert [pathway.spreads[key][1] for key in ("sovereign", "C23", "H51")] == [0, 0.002, 0.004]
    assert pathway.mortality[1, [30, 70, 100]] == pytest.approx([0, 0.01, 0.02])
    assert pathway.physical_risk


def test_series_that_end_early_or_contradict_each_other_are_named():
    rows = read(
        HEADER + "d,elasticity,H51,2030,-0.1\nd,elasticity,H51,2040,-0.1\n"
        "d,property_return,,2050,0.03\nd,property_index,,2050,100\n"
    ).table
    causes = [f.cause for f in filling.series_faults(filling.series_in(rows), "d", "f", 2050)]
    assert "ends before the horizon of 2050: elasticity (H51) runs from 2030 to 2040" in causes[0]
    assert "needs two years of property_index" in causes[1]
    assert "gives both property_return and property_index" in causes[2]


@pytest.fixture(scope="module")
def illustrative():
    table = KIND.builtins["illustrative"]().table
    return {name: completed(table, name, "baseline", 2050) for name in table["pathway"].unique()}


def test_the_illustrative_pathways_meet_the_published_figures(illustrative, shared):
    results = pl.read_csv(shared / "data/climate-orsa/acpr_2023_market_results.csv")
    base = illustrative["baseline"]
    for name, scenario in (("orderly_transition", "below_2c"), ("delayed_transition",) * 2):
        own = illustrative[name]
        sector = {c: np.cumprod(f / base.equities[c]) - 1 for c, f in own.equities.items()}
        gaps = {
            "equities": sum(w * sector[code] for code, w in portfolio_weights("green").items()),
            "property": np.cumprod(own.real_estate / base.real_estate) - 1,
            "equities_C19.2": sector["C19.2"],  # a figure that the pathways were not built from
        }
        published = results.filter(scenario=scenario).drop_nulls("year")
        assert len(published) >= 4
        for year, item, gap in published["year", "item", "gap_to_baseline"].rows():
            assert 100 * gaps[item][year - 2023] == pytest.approx(gap, abs=0.5)
        assert own.warming < 2
    shifts = 1e4 * (illustrative["delayed_transition"].rates - base.rates)[:, 9]
    assert shifts[[2, 7, 17, 27]] == pytest.approx([-11, -34, 25, 19])
    hot = illustrative["hot_house"]
    assert (hot.warming, hot.physical_risk) == (3.2, True)
    assert (hot.equities[""] / base.equities[""]).prod() == pytest.approx(0.9)


def test_the_illustrative_pathways_pass_the_checks_of_a_file_and_give_every_origin():
    built = KIND.builtins["illustrative"]()
    assert read(built.table.write_csv()).table.height == built.table.height
    for name, variable in built.table["pathway", "variable"].unique().rows():
        assert built.document["origins"][name][variable].startswith(("Published", "Assumed"))


@given(st.floats(0, 5))
def test_a_multiple_of_a_pathway_compounds_prices_and_adds_rates(illustrative, multiple):
    base, own = illustrative["baseline"], illustrative["delayed_transition"]
    scaled = between(base, own, dict.fromkeys(DRIVERS, multiple))
    assert (scaled.real_estate / base.real_estate).prod() == pytest.approx(0.9**multiple)
    assert (scaled.rates - base.rates)[-1, 9] == pytest.approx(0.0019 * multiple, abs=1e-12)
    assert differing_drivers(base, between(base, own, {"rates": 1.0}), 28) == ["rates"]


def test_the_dividend_model_gives_the_worked_example():
    value_added, elasticities = np.full(28, 100.0), np.where(np.arange(2023, 2051) >= 2035, -0.1, 0)
    rate = dividend_model.implied_rate(value_added)
    assert 100 * rate == pytest.approx(16.4312, abs=1e-4)
    shocks = [100 * dividend_model.price_shock(value_added, elasticities, k) for k in (rate, 0.05)]
    assert shocks == pytest.approx([-1.4911, -4.0508], abs=1e-4)
    assert dividend_model.implied_rate(np.array([660.0])) == pytest.approx(0.1)


@given(st.floats(1e-9, 1e15), st.integers(1, 80))
def test_a_discount_rate_is_found_whatever_the_unit_of_value_added(size, years):
    growth = 1 + dividend_model.implied_rate(np.full(years, size))
    assert sum(size / 6 * (1 / growth) ** year for year in range(1, years + 1)) == pytest.approx(
        100, rel=1e-3
    )


def test_gains_can_be_capped_and_a_sector_given_its_own_rate(illustrative):
    pair = illustrative["baseline"], illustrative["delayed_transition"]
    plain = dividend_model.sector_shocks(*pair, dividend_model.DividendSettings())
    own = dividend_model.DividendSettings(cap_gains=True, sector_discount_rates={"C19.1": 0.05})
    changed = dividend_model.sector_shocks(*pair, own)
    assert plain["D35.1"][0] > 0 == changed["D35.1"][0]
    assert changed["C19.1"][1] == 0.05
    assert changed["C19.1"][0] < plain["C19.1"][0] < 0


def export(*rows):
    text = "model,scenario,region,variable,unit,2025,2030\n" + "".join(f"M,{r}\n" for r in rows)
    return iamc.read_pathways(Source("ngfs.csv", text.encode()))


BASE = ("Baseline,France,Equity prices,index,100,200", "Baseline,France,Inflation rate ; %,%,2,4")


@pytest.mark.parametrize(
    ("row", "variable", "values"),
    [
        ("Equity prices(transition),% difference,-5,-10", "elasticity", [-0.05, -0.1]),
        ("Equity prices(transition),Abs. difference,-5,-10", "elasticity", [-0.05, -0.05]),
        ("Equity prices,index; 2017=100,95,180", "equity_index", [95, 180]),
        ("Inflation rate ; %(transition),Abs. difference,0.5,1", "inflation_shift", [0.005, 0.01]),
        ("Inflation rate ; %(transition),% difference,50,50", "inflation_shift", [0.01, 0.02]),
        ("Inflation rate ; %,%,3,1", "inflation", [0.03, 0.01]),
    ],
)
def test_an_export_is_read_in_its_units(row, variable, values):
    rows = ngfs.pathway_rows(export(*BASE, f"S,France,{row}"), "S", NgfsSettings())
    assert rows["variable"].to_list() == [variable] * 2
    assert rows["value"].to_list() == pytest.approx(values)


def test_combined_risks_are_preferred_and_count_as_physical():
    rows = [
        f"S,France,Equity prices({c}),% difference,0,{v}"
        for c, v in (("transition", -1), ("combined", -3))
    ]
    found = ngfs.pathway_rows(export(*BASE, *rows), "S", NgfsSettings()).filter(year=2030)
    assert dict(found["variable", "value"].rows()) == {"elasticity": -0.03, "physical_risk": 1}
    found = ngfs.pathway_rows(export(*BASE, *rows), "S", NgfsSettings(channel="transition"))
    assert dict(found["variable", "value"].rows()) == {"elasticity": -0.01}


@pytest.mark.parametrize(
    ("row", "settings", "cause"),
    [
        (
            "Inflation rate ; %,furlongs,3,1",
            {},
            '"furlongs" is not a unit of Inflation rate ; %; choose from %',
        ),
        ("Inflation rate ; %,%,300,100", {}, "check its unit"),
        ("Price|Carbon,US$,3,1", {}, "has none of the variables that drive a pathway"),
        (
            "Equity prices(transition),% difference,0,0",
            {"channel": "physical"},
            "choose from transition",
        ),
        ("Equity prices,index,1,1", {"region": "Spain"}, "choose from France"),
    ],
)
def test_an_export_that_cannot_drive_a_pathway_says_why(row, settings, cause):
    with pytest.raises(InputError) as caught:
        ngfs.pathway_rows(export(*BASE, f"S,France,{row}"), "S", NgfsSettings(**settings))
    assert cause in str(caught.value)


def test_an_export_given_as_a_plain_table_is_pointed_to_its_own_input():
    source = Source("ngfs.csv", b"model,scenario,region,variable,unit,2025\nM,S,R,V,U,1\n")
    assert not KIND.recognises(source)
    with pytest.raises(InputError, match=r"inputs\.ngfs"):
        KIND.read(source)
