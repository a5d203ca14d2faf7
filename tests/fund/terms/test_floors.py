"""Floors on units against sums of puts."""

import math

import numpy as np
import pytest
from scipy.stats import norm

from perenne.errors import InputError
from perenne.fund.projection import COMPONENTS
from tests.fund.funds import (
    NO_TAX,
    best_estimate,
    central_accounts,
    constant_mortality,
    holding,
    policy,
    shock,
    valued,
)

PRODUCT = {"mortality_table": "flat", "lapse": [0.05], "unit_linked_fee": 0.009}


def fund_of(contracts, product=PRODUCT, volatility=0.12, mortality=None, **grid):
    assumptions = {
        "products": {"plain": product | {"unit_linked_fund": "shares"}},
        "unit_linked_funds": {"shares": {"equity": 1}},
        "tax": NO_TAX,
    }
    return valued(
        [policy(euro_reserve=0, **row) for row in contracts],
        [holding("cash", 10)],
        assumptions,
        mortality=mortality or constant_mortality(0.015),
        market={"hull_white": {"volatility": 0}, "equity": {"volatility": volatility}},
        **{"years": 10, "count": 4096} | grid,
    )


def cost(fund):
    return fund.model.base.explained.deflated[:, :, COMPONENTS.index("floor_benefits")].sum()


def sum_of_puts(units, floor=100, years=10, dies=0.015):
    """Black and Scholes, for the deaths of each year."""
    year = np.arange(1, years + 1)
    forward, spread = units * (0.991 * 1.03) ** year, 0.12 * np.sqrt(year)
    above = np.log(forward / floor) / spread + spread / 2
    puts = (floor * norm.cdf(spread - above) - forward * norm.cdf(-above)) / 1.03**year
    return float((((1 - dies) * 0.95) ** (year - 1) * dies) @ puts)


@pytest.mark.parametrize(
    ("units", "dies", "printed"),
    [(100, 0.015, 0.602), (120, 0.015, 0.191), (78.55, 0.015, 1.780), (100, 0.01725, 0.685)],
)
def test_a_death_floor_is_worth_its_sum_of_puts(units, dies, printed):
    expected = sum_of_puts(units, dies=dies)
    assert expected == pytest.approx(printed, abs=0.004)
    contract = {"unit_linked_reserve": units, "death_floor": 100}
    fund = fund_of([contract], mortality=constant_mortality(dies))
    assert cost(fund) == pytest.approx(expected, rel=0.015)


def test_the_floor_adds_its_cost_to_the_best_estimate_and_to_the_shocks_with_no_fdb():
    contract = {"unit_linked_reserve": 100}
    plain, floored = fund_of([contract]), fund_of([contract | {"death_floor": 100}])
    for rows, expected in [
        (shock({"risk": "equity", "size": -0.2145}), sum_of_puts(78.55)),
        (shock({"risk": "mortality", "size": 0.15}), sum_of_puts(100, dies=0.01725)),
    ]:
        with_floor, without = floored.revalue(rows), plain.revalue(rows)
        assert best_estimate(with_floor) - best_estimate(without) == pytest.approx(
            expected, rel=0.015
        )
        assert sum(with_floor.fdb.values()) == 0


def test_lifelibs_death_and_maturity_floors_are_reproduced():
    # lifelib 0.17.2, savings library, "Extended Stochastic Example", simulation 3: 10,000 paths.
    # Its rates are those of the United States' period life table of 2019, for men of 70 to 79.
    rates = [22364, 24169, 26249, 28642, 31380, 34593, 38235, 42159, 46336, 50917]
    mortality = [{"table": "flat", "age": 70 + n, "qx": q / 1e6} for n, q in enumerate(rates)]
    product = {"mortality_table": "flat", "unit_linked_fee": 0.01}
    contract = {"age": 70, "term": 10, "unit_linked_reserve": 45e6}
    costs = [
        cost(
            fund_of(
                [contract | {floor: 50e6}],
                product,
                0.03,
                mortality,
                steps=12,
                curve=math.expm1(0.02),
                count=2048,
            )
        )
        for floor in ("death_floor", "maturity_floor")
    ]
    assert costs == pytest.approx([833_827, 1_159_486], rel=0.015)


def test_bands_keep_the_cost_of_many_floors_with_few_cohorts():
    units = np.random.default_rng(1).uniform(70, 140, 120)
    fund = fund_of(
        [{"unit_linked_reserve": each, "death_floor": 100} for each in units], count=2048
    )
    exact = fund_of(
        [{"unit_linked_reserve": each, "death_floor": 100} for each in units],
        PRODUCT | {"ratio_band": 0},
        count=2048,
    )
    assert fund.model.fund.book.cohort_count <= 15
    assert exact.model.fund.book.cohort_count == 120
    assert cost(fund) == pytest.approx(cost(exact), rel=0.003)


def test_charges_are_taken_from_the_units_until_the_floor_ends():
    product = {"mortality_table": "flat", "floor_charge": 0.001, "floor_risk_charge": 0.02}
    contract = {"unit_linked_reserve": 100, "death_floor": 150}
    fund = fund_of([contract], product | {"floor_end_age": 61}, curve=0.0, count=2)
    accounts = central_accounts(fund)
    assert accounts["unit_linked_fees"][:2] == pytest.approx([0.985 * (0.1 + 1.0), 0])
    assert accounts["floor_benefits"][:2] == pytest.approx([0.015 * 50, 0])
    assert accounts["unit_linked_reserves"][0] == pytest.approx(0.985 * 98.9)
    assert fund.capital_at_risk == pytest.approx(150 - best_estimate(fund.base))


def test_partial_surrenders_lower_the_floor_with_the_units():
    product = {"mortality_table": "flat", "partial_surrender": [0.5]}
    fund = fund_of([{"unit_linked_reserve": 100, "death_floor": 150}], product, curve=0.0, count=2)
    assert central_accounts(fund)["floor_benefits"][1] == pytest.approx(0.985 * 0.015 * 25)


@pytest.mark.parametrize(
    ("contract", "fault"),
    [
        ({"death_floor": 100}, "row 2, column death_floor.*no unit_linked_reserve"),
        ({"maturity_floor": 1, "unit_linked_reserve": 1}, "row 2, column maturity_floor.*term"),
    ],
)
def test_a_floor_with_nothing_to_bear_on_is_refused(contract, fault):
    with pytest.raises(InputError, match=fault):
        fund_of([contract])


def test_a_floor_that_is_not_valued_whole_is_a_finding():
    contract = {"unit_linked_reserve": 100, "maturity_floor": 100, "term": 11, "premium": 5}
    product = PRODUCT | {"premium_years": 5, "premium_unit_linked_share": 1}
    codes = {found.code for found in fund_of([contract], product, count=2).model.fund.findings}
    assert codes == {"floor_beyond_horizon", "floor_on_opening_units"}
