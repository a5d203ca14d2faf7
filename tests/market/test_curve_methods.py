import numpy as np
import pytest
import QuantLib as ql
from hypothesis import given
from hypothesis import strategies as st

from perenne.datasets import Source
from perenne.formats.market.eiopa import read_term_structures, read_vectors
from perenne.market.curve import Curve
from perenne.market.extrapolation import bootstrap, extrapolate, forward_rate
from perenne.market.smith_wilson import (
    Convergence,
    CurveError,
    Instruments,
    calibrate,
    fit,
    from_adjusted_vector,
    from_swap_vector,
)
from perenne.solvency.rules.regime import data_table

EURO = Convergence(maturity=60, tolerance=1e-4, least_alpha=0.05)
TENORS = np.array([*range(1, 14), 15, 20])
ONE_STEP = 1.01e-6


def adjusted(model, adjustment):
    bonds = Instruments.zero_coupons(Curve(model.curve(20).spot + adjustment))
    return calibrate(bonds, model.ufr, EURO)


def test_the_alphas_of_2025_12_31_are_eiopas():
    rates = data_table("euro_swaps_2025-12-31")["swap_rate"].to_numpy()[:15] - 0.001
    model = calibrate(Instruments.par_swaps(TENORS, rates), 0.033, EURO)
    assert model.alpha == pytest.approx(0.073632, abs=ONE_STEP)
    assert adjusted(model, 0.0014).alpha == pytest.approx(0.0873, abs=ONE_STEP)


@pytest.mark.parametrize(
    ("date", "alpha_with_va"),
    [
        ("20191231", 0.132207),
        ("20211231", 0.13255),
        ("20221231", 0.117071),
        ("20231231", 0.1112),
        ("20241231", 0.110699),
        ("20250630", 0.080183),
    ],
)
def test_the_search_finds_eiopas_alpha_on_every_date(shared, date, alpha_with_va):
    files = shared / "data/public/eiopa_rfr"
    vectors = read_vectors(Source.from_path(files / f"EIOPA_RFR_{date}_Qb_SW.xlsx"))
    workbook = Source.from_path(files / f"EIOPA_RFR_{date}_Term_Structures.xlsx")
    published = read_term_structures(workbook).parameters
    unrounded = from_swap_vector(np.array(vectors.basic), EURO)
    assert unrounded.ufr == published["ufr"]
    swaps = Instruments.par_swaps(TENORS, unrounded.curve().par_rates(TENORS))
    model = calibrate(swaps, published["ufr"], EURO)
    assert model.alpha == pytest.approx(published["alpha"], abs=ONE_STEP)
    with_va = adjusted(model, published["volatility_adjustment"])
    assert with_va.alpha == pytest.approx(alpha_with_va, abs=ONE_STEP)


@given(st.floats(-0.008, 0.05), st.floats(0.001, 0.045), st.floats(2, 10))
def test_a_calibrated_curve_reprices_converges_and_is_found_again_from_its_vector(
    short, long, hump
):
    rates = long + (short - long) * np.exp(-TENORS / hump)
    swaps = Instruments.par_swaps(TENORS, rates)
    model = calibrate(swaps, 0.033, EURO)
    curve = model.curve()
    assert curve.par_rates(TENORS) == pytest.approx(rates, abs=1e-10)
    assert forward_rate(curve, 60, 61) == pytest.approx(np.log(1.033), abs=1e-4)
    assert model.alpha == 0.05 or abs(fit(swaps, 0.033, model.alpha - 1e-6).gap(60)) > 1e-4
    found = from_swap_vector(model.vector.round(9), EURO)
    assert found.curve().spot == pytest.approx(curve.spot, abs=2e-6)
    with_va = adjusted(model, 0.002)
    found = from_adjusted_vector(with_va.vector.round(9), found, EURO)
    assert found.curve().spot == pytest.approx(with_va.curve().spot, abs=2e-6)


def test_rates_already_near_the_ufr_take_the_least_alpha():
    model = calibrate(Instruments.par_swaps(TENORS, np.full(15, 0.0328)), 0.033, EURO)
    assert model.alpha == 0.05
    assert from_swap_vector(model.vector.round(9), EURO).alpha == pytest.approx(0.05, abs=ONE_STEP)


def test_a_vector_that_is_no_calibration_is_refused():
    with pytest.raises(CurveError):
        from_swap_vector(np.linspace(1, 0.4, 20), EURO)


def test_the_bootstrap_matches_quantlibs_flat_forwards():
    swaps = {1: -0.004, 2: 0.001, 5: 0.012, 10: 0.025, 20: 0.03, 50: 0.027}
    today, count = ql.Date(15, 1, 2026), ql.Thirty360(ql.Thirty360.BondBasis)
    ql.Settings.instance().evaluationDate = today
    bonds = [
        ql.FixedRateBondHelper(
            ql.QuoteHandle(ql.SimpleQuote(100)),
            0,
            100,
            ql.MakeSchedule(today, today + ql.Period(tenor, ql.Years), ql.Period("1Y")),
            [rate],
            count,
            ql.Unadjusted,
        )
        for tenor, rate in swaps.items()
    ]
    oracle = ql.PiecewiseFlatForward(today, bonds, count)
    expected = [oracle.discount(float(year)) for year in range(1, 51)]
    assert bootstrap(swaps).discount(range(1, 51)) == pytest.approx(expected, abs=1e-9)


def test_extrapolated_forwards_decay_from_the_llfr_to_the_ufr():
    curve = extrapolate(Curve.flat(0.02, 20), llfr=0.01, ufr=0.033, alpha=0.11)
    limit = np.log(1.033)
    for years in (1, 10, 130):
        mean_weight = (1 - np.exp(-0.11 * years)) / (0.11 * years)
        expected = limit + (0.01 - limit) * mean_weight
        assert forward_rate(curve, 20, 20 + years) == pytest.approx(expected, abs=1e-12)
