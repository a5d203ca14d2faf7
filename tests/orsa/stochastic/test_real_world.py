"""The laws of the drawn paths, and what they do to a company."""

from dataclasses import replace
from statistics import NormalDist

import numpy as np
import pytest
from msgspec.structs import replace as changed

from perenne.calibration.mortality.surprises import fitted_surprises
from perenne.climate.sectors import sectors
from perenne.company.value import value
from perenne.errors import InputError
from perenne.examples import ExampleOptions, example_files, mortality, write
from perenne.market.scenarios.calibrated import Generator
from perenne.market.sector_model import SectorModel
from perenne.orsa.stochastic import deviations, one_year
from perenne.orsa.stochastic.merging import merged
from perenne.orsa.stochastic.real_world import RealWorld
from perenne.solvency.valued_fund import ALL_SEGMENTS
from perenne.studies.core.readiness import require_ready
from perenne.studies.core.study import Study, files_in
from tests.company.parts.companies import STILL, cash, generated_company, savings_fund
from tests.fund.funds import policy
from tests.orsa.stochastic.small_paths import IN_UNITS, UNITS, prepared, simulation

Z = NormalDist().inv_cdf(0.995)


@pytest.fixture(scope="module")
def study():
    return prepared(*savings_fund(), {}, {"horizon": 3, "scenarios.equity.volatility": 0.2})


@pytest.fixture(scope="module")
def shared(study):
    return simulation(*study)


@pytest.fixture(scope="module")
def drawn(shared):
    paths = [shared.world.drawn(number, 2) for number in range(1, 2001)]
    return {risk: np.array([path[risk] for path in paths]) for risk in deviations.RISKS}


def test_a_path_depends_on_its_number_and_not_on_the_horizon(shared):
    short, long, other = (shared.world.drawn(*asked) for asked in ((7, 1), (7, 3), (8, 1)))
    for risk in deviations.RISKS:
        assert short[risk] == pytest.approx(long[risk][:1], abs=1e-15)
        assert (short[risk] != other[risk]).all()


def test_the_draws_have_the_scenarios_volatilities_and_correlations(drawn):
    index, sector = drawn["equities"][:, 0, :2].T
    # Hull-White: the ten-year rate moves by B(10) / 10 of the short rate.
    ten_years = 0.008 * np.sqrt(-np.expm1(-0.08) / 0.08) * -np.expm1(-0.4) / 0.4 * 1.03
    found = index, sector - index, drawn["rates"][:, 0, 9], drawn["lapses"][:, 1]
    assert np.std(found, axis=1) == pytest.approx([0.2, 0.1, ten_years, 0.15 * 2**0.5], rel=0.05)
    others = drawn["property"][:, 0], drawn["rates"][:, 0, 9], drawn["corporate_spreads"][:, 0]
    assert np.corrcoef([index, *others])[0, 1:] == pytest.approx([0.5, 0.1, -0.46], abs=0.06)


def test_the_paths_earn_the_pathways_returns_on_average(drawn):
    factors = np.exp([*drawn["equities"][:, 0].T, drawn["property"][:, 0]])
    assert factors.mean(axis=1) == pytest.approx(1, abs=3 * 0.225 / 2000**0.5)
    spreads = drawn["corporate_spreads"][:, 1]
    assert abs(spreads.mean()) < 3 * spreads.std() / 2000**0.5


def test_each_risks_extreme_is_passed_one_time_in_two_hundred(shared, drawn):
    low, high = (deviations.drivers(shared.world.extremes(level)) for level in (0.005, 0.995))
    assert low["equities"] == pytest.approx(np.expm1(-0.2 * Z - 0.02))
    assert high["mortality"] == pytest.approx(np.expm1(Z * np.hypot(0.02, 0.03)), rel=0.05)
    assert 3 <= (drawn["corporate_spreads"][:, 0] > high["corporate_spreads"]).sum() <= 19


def test_a_calibrated_sector_model_gives_the_sectors_their_volatilities(study, shared):
    start, (first, second, *_) = shared.start, sectors()
    covariance = np.array([[[0.09, 0.015], [0.015, 0.01]]])
    model = SectorModel((first, second), np.array([0.5, 0.5]), covariance)
    supplied = Generator(start.market.scenarios, model).kept_with(study[1]["curve"])
    settings, market = changed(study[0].settings, horizon=2026), start.market
    market = replace(market, supplied=supplied)
    world = RealWorld(settings, shared.case, start.company, market, "baseline", None)
    logs = np.array([world.drawn(number, 1)["equities"][0] for number in range(1000)])
    assert np.cov(logs[:, 1:3].T) == pytest.approx(covariance[0], rel=0.15)
    assert logs[:, 3] == pytest.approx(logs[:, 0])
    assert "sector_volatility" not in world.findings[0]


def test_default_volatilities_are_said_to_be_uncalibrated(shared):
    (finding,) = shared.world.findings
    assert (finding.code, finding.severity) == ("real_world_not_calibrated", "serious")
    assert "lapse_volatility" in finding.figures["keys"]
    assert "equity_volatility" not in finding.figures["keys"]


def test_rates_beyond_a_pathways_bounds_are_held_and_counted(shared):
    for shift, held in ((-0.2, -0.05), (0.3, 0.2)):
        moves = {"rates": np.full((1, 100), shift)}
        assert deviations.leaves_bounds(shared.pathway, moves)
        stage = one_year.aged(shared, moves)
        assert stage.market.basis.basic.spot[4] == pytest.approx(held, abs=1e-6)
        assert np.isfinite(value(stage.company, stage.market).figures.solvency_ratio)


def test_drawn_lapses_and_deaths_take_contracts_in_the_year_and_stay():
    product = {"lapse": [0.1], "dynamic_lapses": False}
    shared = simulation(
        *prepared([policy(age=80, euro_reserve=100)], [cash(110)], {"products": {"plain": product}})
    )
    deaths = np.zeros((1, 2, 132))
    deaths[:, 0] = np.log(2)
    usual, lapsing, dying = (
        one_year.aged(shared, moves).company.main_fund
        for moves in ({}, {"lapses": np.log([1.5])}, {"mortality": deaths})
    )
    left = [fund.lines["policy_count"].sum() for fund in (usual, lapsing, dying)]
    rate = 1 - left[0] / 0.9
    assert left[1:] == pytest.approx([0.85 * (1 - rate), 0.9 * (1 - 2 * rate)])
    assert lapsing.assumptions.products["plain"].lapse == pytest.approx((0.15,))


def funds_after(shared, moves):
    no_margin = dict.fromkeys(ALL_SEGMENTS, 0.0)
    return one_year.screened(one_year.OneYear(shared, shared, no_margin, 8, 1), moves)


@pytest.mark.parametrize("seed", [1, 3])
def test_merging_like_contracts_changes_neither_ageing_nor_own_funds(seed):
    company = generated_company(seed)
    others = [
        row
        | {name: 0.3 * (row.get(name) or 0) for name in ("euro_reserve", "annuity") if name in row}
        for row in company["contracts"]
    ]
    company["contracts"] += others
    company["protection"] *= 2
    whole = simulation(*prepared(**company))
    small = replace(whole, start=replace(whole.start, company=merged(whole.start.company)))
    sizes = [len(each.start.company.main_fund.lines) for each in (small, whole)]
    assert sizes[0] < sizes[1]
    moves = whole.deviations(1, 1)
    assert funds_after(small, moves) == pytest.approx(funds_after(whole, moves), rel=1e-9)


@pytest.mark.parametrize("dividend", [20, -20])
def test_dealings_with_providers_of_capital_are_no_loss_but_for_the_coupon(dividend):
    # Cash earns the 3% that discounts it, and the contract is worth its units.
    notes = {"kind": "subordinated", "tier": 2, "book_value": 40, "rate": 0.03}
    assumptions = UNITS | {"debts": {"notes": notes | {"maturity_date": "2026-12-31"}}}
    changes = STILL | {"plan.dividends": {"2026": dividend}}
    shared = simulation(*prepared([IN_UNITS], [cash(100)], assumptions, changes))
    assert funds_after(shared, {}) == pytest.approx(100 - 0.03 * 40 / 1.03, abs=1e-6)


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    folder = tmp_path_factory.mktemp("example")
    kinds = ["valuation", "stochastic_orsa"]
    write(example_files(ExampleOptions(policies=20, bonds=5), kinds), folder)
    return folder


def of_example(folder, changes=None):
    study = Study.from_file(folder / "stochastic_orsa.toml", changes)
    return study, study.read_inputs(files_in(folder))


def test_the_climate_model_gives_passing_summers_and_a_lasting_trend(folder):
    # The fictional history is simulated: 0.7 years of progress of 1.7%, and 1.5% for a summer.
    study, inputs = of_example(folder)
    logs = fitted_surprises(study.settings.mortality_model, inputs).drawn(2, 4000, 1)[..., 70]
    lasting, passing = logs[:, :, 1], logs[:, :, 0] - logs[:, :, 1]
    assert lasting.std(axis=0) == pytest.approx(0.7 * 0.017 * np.sqrt([1, 2]), rel=0.3)
    assert passing[:, 0].std() == pytest.approx(mortality.SENSITIVITIES[65], rel=0.35)
    assert -1 < np.polyfit(*passing.T, 1)[0] < mortality.HARVESTING / 2


@pytest.mark.parametrize(
    ("changes", "said"),
    [
        ({"horizon": 2025}, r"key horizon: .2025. is not from 2026"),
        ({"horizon": 40}, "ends before the horizon of 2065"),
        ({"pathway": "warm"}, r"pathway: .warm. is not a pathway"),
        ({"paths": 0}, "key paths"),
        ({"real_world.equity_volatility": 18}, r"real_world\.equity_volatility"),
        ({"mortality_model.ages": [60, 61]}, "span at least 5"),
        ({"mortality_model.index.collinearity": 0.5}, r"mortality_model\.index\.collinearity"),
        ({"inputs.deaths": None}, r"inputs\.deaths"),
    ],
)
def test_bad_settings_are_refused_before_any_path(folder, changes, said):
    with pytest.raises(InputError, match=said):
        require_ready(*of_example(folder, changes))
