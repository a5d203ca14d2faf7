"""Laws read from the user's table, age shifts, and contracts that go paid-up."""

import pytest

from perenne.errors import InputError
from perenne.formats.insurer import lapse_tables
from perenne.formats.mortality.mortality_tables import regulatory_table
from perenne.studies.core.kinds import dataset_kinds
from tests.fund.funds import (
    NO_TAX,
    best_estimate,
    central_accounts,
    holding,
    insurer,
    policy,
    shock,
    table,
    valued,
)
from tests.fund.generated import generated
from tests.fund.test_closed_forms import IMMORTAL, NO_BONUS


def fund_of(lapses, product=IMMORTAL, contracts=None, **contract):
    assumptions = {"products": {"plain": product, "other": product}, "tax": NO_TAX}
    assumptions["profit_sharing"] = NO_BONUS
    contracts = contracts or [policy(**contract)]
    return valued(contracts, [holding("cash", 300)], assumptions, lapses=lapses, count=2, curve=0.0)


GRID = [
    {"seniority": seniority, "age": age, "lapse": rate}
    for (seniority, age), rate in {(0, 18): 0.01, (0, 61): 0.02, (8, 18): 0.1, (8, 61): 0.2}.items()
]


def test_a_contract_moves_through_the_bands_of_seniority_and_of_attained_age():
    left = central_accounts(fund_of(GRID, age=58, seniority=6))["policies"]
    assert left == pytest.approx([0.99, 0.9801, 0.88209, 0.705672, 0.5645376])


def test_a_products_own_rows_prevail_law_by_law_over_the_common_ones_and_over_its_settings():
    lapses = [{"lapse": 0.1, "partial_surrender": 0.5}, {"product": "other", "lapse": 0.3}]
    contracts = [policy(), policy(product="other")]
    first = central_accounts(fund_of(lapses, IMMORTAL | {"lapse": [0.9]}, contracts))[0]
    assert (first["policies"], first["reserves"]) == pytest.approx((1.6, 80))


@pytest.mark.parametrize("seed", [0, 3, 6])
def test_a_table_that_repeats_the_products_settings_changes_nothing(seed):
    arguments = generated(seed)
    lapses = [
        {"product": name, "seniority": seniority, "age": age, "lapse": rate}
        for name, product in arguments["assumptions"]["products"].items()
        for seniority, rate in enumerate(product.get("lapse", [0.0]))
        for age in (0, 50)
        if product.get("kind") != "annuity"
    ]
    plain, tabled = valued(**arguments), valued(**arguments, lapses=lapses or None)
    assert tabled.model.fund.book.cohort_count == plain.model.fund.book.cohort_count
    assert tabled.base.best_estimate == plain.base.best_estimate


def test_a_penalty_falls_with_seniority_and_a_mass_lapse_bears_todays():
    lapses = [
        {"seniority": seniority, "lapse": 0.5, "surrender_penalty": penalty}
        for seniority, penalty in {0: 0.05, 2: 0.02, 3: 0.0}.items()
    ]
    fund = fund_of(lapses, seniority=1)
    assert central_accounts(fund)["loadings"] == pytest.approx([2.5, 0.5, 0, 0, 0])
    assert sum(fund.surrender_values.values()) == pytest.approx(95)


@pytest.mark.parametrize("lapses", [None, [{"paid_up_rate": 0.2}]])
def test_contracts_that_go_paid_up_stay_and_a_lapse_shock_reaches_their_rate(lapses):
    product = IMMORTAL | {"premium_years": 3, "premium_loading": 0.1}
    fund = fund_of(lapses, product | ({} if lapses else {"paid_up_rate": 0.2}), premium=10)
    accounts = central_accounts(fund)
    assert accounts["premiums"] == pytest.approx([8, 6.4, 5.12, 0, 0])
    assert accounts["policies"] == pytest.approx(1)
    shocked = fund.revalue(shock({"risk": "lapse", "size": 0.5}))
    lost = 0.1 * (19.52 - (7 + 4.9 + 3.43))
    assert best_estimate(shocked) - best_estimate(fund.base) == pytest.approx(lost, rel=0.05)


def test_a_deferred_annuity_goes_paid_up_too():
    product = {"kind": "annuity", "mortality_factor": 0, "premium_years": 2, "paid_up_rate": 0.2}
    accounts = central_accounts(fund_of(None, product, premium=10, retirement_age=70))
    assert accounts["premiums"] == pytest.approx([8, 6.4, 0, 0, 0])


def test_each_death_rate_is_that_of_the_shifted_age():
    rates = dict(regulatory_table("TF00-02").select("age", "qx").rows())
    product = {"dynamic_lapses": False, "age_shifts": {"F": {20: -5, 61: -3}, "M": {0: 10}}}
    left = central_accounts(fund_of(None, product))["policies"]
    assert [left[0], left[1] / left[0]] == pytest.approx([1 - rates[55], 1 - rates[58]])


def test_a_shift_to_an_age_that_the_table_lacks_is_refused():
    mortality = [{"table": "old", "age": age, "qx": 0.1} for age in range(58, 100)]
    product = {"mortality_table": "old", "age_shifts": {"F": {50: -5}}}
    with pytest.raises(InputError, match=r"row 2.*age_shifts.*covers ages 63"):
        insurer(
            [policy()], [holding("cash", 1)], {"products": {"plain": product}}, mortality=mortality
        )


@pytest.mark.parametrize(
    ("rows", "fault"),
    [
        (GRID[:3], "row 4.*hole in the bands.*from 61"),
        ([*GRID[:3], GRID[3] | {"lapse": None, "paid_up_rate": 0.1}], "row 5, column lapse.*blank"),
        ([*GRID, {"seniority": 8, "lapse": 0.3}], "row 6.*repeated"),
        ([*GRID[:3], GRID[3] | {"lapse": 1.2}], "row 5, column lapse"),
        ([{"product": "plian", "lapse": 0.1}], "row 2, column product.*not a savings product"),
        ([{"seniority": 1, "lapse": 0.1}], "policies.csv, row 2, column seniority.*starts at 1"),
        ([{"age": 65, "lapse": 0.1}], "policies.csv, row 2, column age.*starts at 65"),
        ([{"age": 65, "seniority": 0}], "gives no law"),
    ],
)
def test_a_faulty_table_is_refused_with_its_row(rows, fault):
    with pytest.raises(InputError, match=fault):
        fund_of(rows)


def test_a_table_by_seniority_needs_the_contracts_seniority():
    with pytest.raises(InputError, match=r"row 2, column seniority.*required"):
        fund_of(GRID, seniority=None)


def test_a_lapse_table_is_told_from_other_files():
    source = table("laws.csv", GRID)
    assert [name for name, kind in dataset_kinds().items() if kind.fits(source)] == ["lapse_table"]
    assert not lapse_tables.KIND.fits(table("p.csv", [policy(policy_id="A", surrender_penalty=0)]))
