import dataclasses
import datetime

import fastexcel
import numpy as np
import polars as pl
import pytest

from perenne.datasets import Source
from perenne.errors import InputError
from perenne.formats.settings import decode
from perenne.market.extrapolation import implied_last_liquid_forward
from perenne.solvency.curves import CURVE, CurveSettings, regime_curves
from perenne.solvency.curves.interest_shocks import shocked_rate
from perenne.solvency.rules.regime import regime_for

CLOSE = datetime.date(2025, 12, 31)
REVIEWED = datetime.date(2027, 12, 31)
DATES = ["2019-12-31", "2021-12-31", "2022-12-31", "2023-12-31", "2024-12-31", "2025-06-30"]
WEIGHTS = {20: 0.33, 25: 0.12, 30: 0.48, 40: 0.04, 50: 0.03}
LONG_SWAPS = {25: 0.0325, 30: 0.032431, 40: 0.03206, 50: 0.03131}
BUILTIN = CURVE.builtins["eur-2025-12-31"]()
HALF_DIGIT = 0.5e-5 + 1e-9


def build(dataset=BUILTIN, date=CLOSE, regime=None, adjusted=False, **settings):
    return regime_curves(
        dataset,
        valuation_date=date,
        regime=regime_for(date, regime) if regime in (None, "2026", "2027") else regime,
        volatility_adjustment=adjusted,
        settings=CurveSettings(**settings),
    )


def spots(curves, shock, maturities=range(1, 151)):
    rates = curves.result.tables["curves"].filter(shock=shock)["spot"].to_numpy()
    return rates[np.array(maturities) - 1]


def spot_table(rates, maturities=None):
    lines = (f"{m},{r!r}" for m, r in zip(maturities or range(1, 151), rates, strict=False))
    return CURVE.read(Source("curve.csv", "\n".join(["maturity,spot", *lines]).encode()))


def path_of(shared, date, kind="Term_Structures"):
    return shared / f"data/public/eiopa_rfr/EIOPA_RFR_{date.replace('-', '')}_{kind}.xlsx"


def stored(shared, date, sheet):
    """A sheet's euro column, read apart from the product's reader."""
    book = fastexcel.read_excel(path_of(shared, date))
    cells = book.load_sheet(sheet, header_row=None, dtypes="string").to_polars()
    return cells.tail(150).to_series(1).cast(pl.Float64).to_numpy()


def published(shared, date, kind="Term_Structures", **options):
    dataset = CURVE.read(Source.from_path(path_of(shared, date, kind)))
    return build(dataset, datetime.date.fromisoformat(date), **options)


def warned(curves, words):
    return any(words in warning for warning in curves.result.warnings)


@pytest.mark.parametrize(
    ("rules", "direction", "rate", "maturity", "expected"),
    [
        ("2026", "up", -0.005, 10, 0.005),
        ("2026", "up", 0.1, 55, 0.123),
        ("2026", "down", -0.005, 10, -0.005),
        ("2026", "down", 0.04, 0.5, 0.01),
        ("2027", "down", 0.03, 1, 0.001),
        ("2027", "down", -0.01, 1, -0.0125),
        ("2027", "up", 0.02, 10, 0.02 * 1.3 + 0.0105),
    ],
)
def test_a_shocked_rate_follows_articles_166_and_167(rules, direction, rate, maturity, expected):
    shocked = shocked_rate(rate, maturity, direction, regime_for(CLOSE, rules))
    assert shocked == pytest.approx(expected, abs=1e-12)


def test_the_built_in_curve_is_eiopas_of_its_date():
    curves = build()
    expected = [0.02076, 0.03209, 0.03285, 0.03311, 0.03305]
    assert spots(curves, "base", [1, 20, 30, 60, 150]) == pytest.approx(expected, abs=HALF_DIGIT)
    assert curves.discount is curves.basic
    assert curves.result.warnings == []
    assert [check.passed for check in curves.result.checks] == [True]


@pytest.mark.parametrize(
    ("shock", "adjustment", "llfr", "ufr", "expected"),
    [
        ("base", 0, 0.03224887, 0.033, [0.02076, 0.02863, 0.03209, 0.03235, 0.03287]),
        ("interest_down", 0, 0.0101224, 0.0315, [-0.00288, 0.01108, 0.01105, 0.01353, 0.02745]),
        ("base", 0.0034, 0.03336897, 0.033, [0.02423, 0.03213, 0.0356, 0.03492, 0.0334]),
    ],
)
def test_the_2027_curves_are_those_of_eiopas_example(shock, adjustment, llfr, ufr, expected):
    # EIOPA, "RFR extrapolation and VA calculation", 19 May 2026
    curves = build(
        regime="2027", adjusted=True, llfr_weights=WEIGHTS, risk_corrected_spread=adjustment / 0.85
    )
    assert spots(curves, shock, [1, 10, 20, 30, 150]) == pytest.approx(expected, abs=1e-5)
    curve = dataclasses.replace(curves.basic, spot=spots(curves, shock))
    assert implied_last_liquid_forward(curve, 20, ufr, 0.11) == pytest.approx(llfr, abs=5e-8)
    assert [warning.about for warning in curves.result.warnings] == ["va_application_ratio"]


@pytest.mark.parametrize("date", DATES)
@pytest.mark.parametrize(
    ("adjusted", "sheet"), [(False, "RFR_spot_no_VA"), (True, "RFR_spot_with_VA")]
)
def test_the_workbook_is_used_as_published_and_its_vectors_give_it_back(
    shared, date, adjusted, sheet
):
    expected = stored(shared, date, sheet)
    workbook = published(shared, date, adjusted=adjusted)
    vectors = published(shared, date, "Qb_SW", adjusted=adjusted)
    assert np.array_equal(spots(workbook, "base"), expected)
    assert np.abs(vectors.discount.spot - expected).max() < 1e-5
    assert vectors.volatility_adjustment == workbook.volatility_adjustment
    assert workbook.result.warnings == vectors.result.warnings == []
    assert [check.passed for check in workbook.result.checks] == [True]


@pytest.mark.parametrize("date", ["2019-12-31", "2021-12-31", "2022-12-31", "2025-06-30"])
@pytest.mark.parametrize("adjusted", [False, True])
def test_shocked_curves_match_the_workbooks_whose_stored_sheets_are_right(shared, date, adjusted):
    curves = published(shared, date, adjusted=adjusted)
    for way in ("up", "down"):
        sheet = f"Spot_{'WITH' if adjusted else 'NO'}_VA_shock_{way.upper()}"
        gap = np.abs(spots(curves, f"interest_{way}") - stored(shared, date, sheet)).max()
        assert gap <= HALF_DIGIT


def test_a_stale_shocked_sheet_is_not_believed(shared):
    assert stored(shared, "2024-12-31", "Spot_NO_VA_shock_UP")[9] == 0.01
    assert spots(published(shared, "2024-12-31"), "interest_up", [10]) == pytest.approx(0.03267)


@pytest.mark.parametrize("date", DATES)
def test_an_adjustment_added_to_the_basic_rates_gives_eiopas_adjusted_curve(shared, date):
    workbook = published(shared, date, adjusted=True)
    own = build(
        spot_table(workbook.basic.spot.tolist()),
        datetime.date.fromisoformat(date),
        adjusted=True,
        volatility_adjustment=workbook.volatility_adjustment,
    )
    # Each of the two published curves is rounded to five decimals.
    assert np.abs(own.discount.spot - workbook.discount.spot).max() < 1.5e-5


def test_a_workbook_whose_long_rates_were_edited_fails_its_check(shared):
    dataset = CURVE.read(Source.from_path(path_of(shared, "2024-12-31")))
    table = dataset.table.with_columns(pl.col("spot") + (pl.col("maturity") == 40) * 0.001)
    curves = build(dataclasses.replace(dataset, table=table), datetime.date(2024, 12, 31))
    assert [check.passed for check in curves.result.checks] == [False]


@pytest.mark.parametrize("switched", range(8))
@pytest.mark.parametrize("way", ["up", "down"])
def test_shock_rows_lead_to_the_shocked_curve_under_any_mix_of_rules(switched, way):
    regime = regime_for(CLOSE)
    for bit, topic in enumerate(("extrapolation", "volatility_adjustment", "interest_shocks")):
        regime = regime.with_rules(topic, "2027" if switched >> bit & 1 else "2026")
    curves = build(regime=regime, adjusted=True)
    rows = curves.interest_shock(way)
    move = rows.group_by(pl.col("key").cast(int)).agg(pl.sum("size")).sort("key")["size"].to_numpy()
    assert curves.discount.spot + move == pytest.approx(spots(curves, f"interest_{way}"), abs=1e-13)
    assert np.all(move > 0 if way == "up" else move < 0)
    assert set(rows["shock"]) == {f"interest_{way}"}
    assert ("discount" in rows["risk"]) == (regime.rules("interest_shocks") == "2027")
    assert not curves.result.tables["curves"].select("shock", "maturity").is_duplicated().any()


def test_a_curve_of_another_date_is_refused():
    with pytest.raises(InputError, match=r"2025-12-31.*valuation date is 2026-12-31"):
        build(date=datetime.date(2026, 12, 31))


def test_the_illustrative_curve_serves_any_date_and_says_so():
    curves = build(CURVE.builtins["illustrative"](), datetime.date(2019, 12, 31))
    assert np.array_equal(curves.basic.spot, build().basic.spot)
    assert warned(curves, "illustrative")
    later = build(CURVE.builtins["illustrative"](), REVIEWED, adjusted=True)
    assert later.volatility_adjustment == round(0.0014 / 0.65 * 0.85, 4)


def test_a_2026_curve_under_the_2027_rules_names_what_is_missing():
    old = spot_table(build().basic.spot.round(5).tolist())
    exact = build(regime="2027")
    curves = build(old, regime="2027", adjusted=True, volatility_adjustment=0.0014)
    for key in ("long_swap_rates", "llfr_weights", "risk_corrected_spread"):
        assert warned(curves, f"missing (curve.{key})")
    assert curves.basic.spot[:20] == pytest.approx(exact.basic.spot[:20], abs=1e-5)
    assert curves.basic.spot == pytest.approx(exact.basic.spot, abs=5e-4)

    supplied = build(old, regime="2027", long_swap_rates=LONG_SWAPS, llfr_weights=WEIGHTS)
    assert not warned(supplied, "missing")
    for shock in ("base", "interest_up", "interest_down"):
        assert spots(supplied, shock) == pytest.approx(spots(exact, shock), abs=1e-5)


def test_a_curve_that_follows_the_2027_rules_is_kept_and_can_be_phased_in():
    swaps = CURVE.builtins["illustrative"]()
    exact = build(swaps, REVIEWED)
    table = spot_table(exact.basic.spot.tolist())
    kept = build(table, REVIEWED)
    assert np.array_equal(kept.basic.spot, exact.basic.spot)
    assert warned(kept, "ultimate forward rate for 2027 is missing")
    assert spots(kept, "interest_down") == pytest.approx(spots(exact, "interest_down"), abs=1e-4)
    phased = build(swaps, REVIEWED, phase_in=True).basic.spot
    assert build(table, REVIEWED, phase_in=True).basic.spot == pytest.approx(phased, abs=1e-10)
    back = build(table, REVIEWED, regime="2026")
    assert back.basic.spot == pytest.approx(build().basic.spot, abs=1e-8)


@pytest.mark.parametrize(("year", "alpha"), [(2027, 0.2), (2029, 0.164), (2035, 0.11)])
def test_the_phase_in_slows_convergence_year_by_year(year, alpha):
    curves = build(CURVE.builtins["illustrative"](), datetime.date(year, 12, 31), phase_in=True)
    assert implied_last_liquid_forward(curves.basic, 20, 0.033, alpha) == pytest.approx(
        0.03224887, abs=5e-8
    )


def test_the_floor_of_the_down_shock_is_flagged_where_it_binds(shared):
    curves = published(
        shared, "2019-12-31", regime="2027", adjusted=True, risk_corrected_spread=0.0004
    )
    assert spots(curves, "interest_down", [1]) == pytest.approx(-0.0125)
    assert warned(curves, "interest_floor_last")
    regime = regime_for(datetime.date(2019, 12, 31), "2027", {"interest_floor_last": 0})
    first = published(shared, "2019-12-31", regime=regime, adjusted=True)
    adjusted_floor = (1 - 0.0125) * (1 + first.volatility_adjustment) - 1
    assert spots(first, "interest_down", [1]) == pytest.approx(adjusted_floor)
    assert not warned(first, "interest_floor_last")


def test_another_ufr_rebuilds_the_long_end_only(shared):
    curves = published(shared, "2024-12-31", ufr=0.028)
    original = published(shared, "2024-12-31").basic
    assert curves.basic.spot[:13] == pytest.approx(original.spot[:13], abs=1e-10)
    first, last = curves.basic.discount([149, 150])
    assert first / last - 1 == pytest.approx(0.028, abs=1e-6)
    assert warned(curves, "rebuilt")


def test_a_larger_credit_risk_adjustment_lowers_the_swap_rates(shared):
    lower = published(shared, "2024-12-31", credit_risk_adjustment=0.0035).basic
    original = published(shared, "2024-12-31").basic
    assert lower.par_rates([5, 20]) == pytest.approx(original.par_rates([5, 20]) - 0.0025)


@pytest.mark.parametrize("date", [CLOSE, REVIEWED])
@pytest.mark.parametrize("last", [10, 30, 120])
def test_a_short_table_with_gaps_keeps_its_rates_and_is_extended(date, last):
    curves = build(spot_table([0.01, 0.02, 0.03, 0.03], [0.5, 2, 5, last]), date)
    assert spots(curves, "base", [2, 5, last]).tolist() == [0.02, 0.03, 0.03]
    three_years = (1.02**2) ** (2 / 3) * (1.03**5) ** (1 / 3)
    assert curves.basic.discount(3) == pytest.approx(1 / three_years)
    assert len(curves.basic.spot) == 150
    assert warned(curves, f"ends at {last} years")


def test_a_ufr_that_cannot_move_a_spot_table_is_flagged():
    curves = build(spot_table([0.03] * 150), ufr=0.028)
    assert np.all(curves.basic.spot == 0.03)
    assert warned(curves, "already for curve.ufr")


def test_an_adjustment_needs_a_size():
    with pytest.raises(InputError, match=r"curve\.volatility_adjustment"):
        build(spot_table([0.03] * 150), adjusted=True)


def test_swaps_must_reach_the_last_liquid_point():
    swaps = CURVE.read(Source("swaps.csv", b"tenor,swap_rate\n1,0.02\n10,0.03\n"))
    with pytest.raises(InputError, match="needs the 20-year swap"):
        build(swaps)


@pytest.mark.parametrize("rules", ["2026", "2027"])
def test_swaps_that_admit_no_curve_are_bad_input(rules):
    swaps = CURVE.read(Source("swaps.csv", b"tenor,swap_rate\n1,0\n19,0\n20,0.2\n"))
    with pytest.raises(InputError, match=r"swaps\.csv"):
        build(swaps, regime=rules)


@pytest.mark.parametrize(
    ("values", "cause"),
    [
        ({"ufr": 3.3}, "write 0.033"),
        ({"volatility_adjustment": 20}, "volatility_adjustment"),
        ({"llfr_weights": {"20": 0.5, "30": 0.4}}, "add up to 0.9"),
        ({"long_swap_rates": {"30": 3.2}}, "write 0.032"),
        ({"long_swap_rates": {"thirty": 0.03}}, "long_swap_rates"),
        ({"own_risk_corrected_spread": 0.004, "country_risk_corrected_spread": 0.01}, "exclude"),
    ],
)
def test_bad_settings_are_refused_by_name(values, cause):
    with pytest.raises(InputError, match=cause):
        decode(values, CurveSettings, "study.toml")
