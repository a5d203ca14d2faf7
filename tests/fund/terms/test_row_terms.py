"""Terms on the contract's row: fees, guarantees that end, withdrawals, and shapes of annuity."""

import contextlib
import copy

import numpy as np
import polars as pl
import pytest

from perenne.company.market import Market
from perenne.errors import InputError
from perenne.examples import ExampleOptions, example_files, write
from perenne.portfolio.contracts.products import ROW_TERMS
from perenne_api.cli import main
from tests.fund import test_annuities as annuities
from tests.fund.funds import (
    NO_TAX,
    best_estimate,
    central_accounts,
    holding,
    insurer,
    policy,
    valued,
)
from tests.fund.generated import generated
from tests.fund.test_annuities import MAN_73, WOMAN_70
from tests.fund.test_closed_forms import IMMORTAL, NO_BONUS


def fund_of(product=IMMORTAL, steps=1, **contract):
    assumptions = {"products": {"plain": product}, "tax": NO_TAX, "profit_sharing": NO_BONUS}
    assumptions["unit_linked_funds"] = {"cash": {"cash": 1}}
    contracts = [policy(**contract)]
    return valued(contracts, [holding("cash", 200)], assumptions, curve=0.0, count=2, steps=steps)


@pytest.mark.parametrize("seed", [1, 2, 4, 5, 7, 8])
def test_terms_on_the_row_are_worth_the_same_terms_in_a_product_of_its_own(seed):
    arguments = generated(seed) | {"lapses": None}
    for product in arguments["assumptions"]["products"].values():
        product |= {} if "kind" in product else {"ratio_band": 0}
    apart = copy.deepcopy(arguments)
    products = apart["assumptions"]["products"]
    for number, row in enumerate(apart["contracts"]):
        own = {name: row.pop(name) for name in ROW_TERMS if name in row}
        products[f"own{number}"], row["product"] = products[row["product"]] | own, f"own{number}"
    assert valued(**arguments).contract_values.by_line == pytest.approx(
        valued(**apart).contract_values.by_line, rel=1e-9
    )


@pytest.mark.parametrize(
    ("date", "years"),
    [("2020-01-01", 0), ("2027-12-31", 2), ("2028-03-31", 2), ("2028-09-30", 3), (None, 5)],
)
def test_a_guarantee_ends_at_the_nearest_year_end(date, years):
    fund = fund_of(guaranteed_rate=0.03, guarantee_end_date=date)
    assert central_accounts(fund)["reserves"][-1] == pytest.approx(100 * 1.03**years)
    assert sum(fund.base.fdb.values()) == pytest.approx(0, abs=1e-12)


def test_a_gross_guarantee_that_has_ended_still_bears_the_rows_fee():
    product = IMMORTAL | {"guarantee": "gross", "fee": 0.005}
    fund = fund_of(product, guaranteed_rate=0.03, guarantee_end_date="2026-12-31", fee=0.01)
    assert central_accounts(fund)["reserves"][:2] == pytest.approx([102, 102 * 0.99])


@pytest.mark.parametrize("steps", [1, 12])
def test_a_fixed_withdrawal_is_paid_until_the_reserves_are_spent(steps):
    fund = fund_of(withdrawal=60, unit_linked_reserve=100, unit_linked_fund="cash", steps=steps)
    accounts = central_accounts(fund)
    assert accounts["surrenders"] == pytest.approx([30, 30, 30, 10, 0])
    assert accounts["unit_linked_reserves"] == pytest.approx([70, 40, 10, 0, 0])


def test_only_those_who_stay_go_on_withdrawing():
    accounts = central_accounts(fund_of(IMMORTAL | {"lapse": [0.5]}, withdrawal=10))
    assert accounts["reserves"][:2] == pytest.approx([0.5 * 90, 0.25 * 80])


YEAR = np.arange(100)
WIDOWED = WOMAN_70 + 0.6 * (1 - WOMAN_70) * MAN_73


@pytest.mark.parametrize(
    ("terms", "payments"),
    [
        ({"certain_years": 10}, np.where(YEAR < 10, 1, WOMAN_70)),
        ({"certain_years": 10, "annuity_years": 10}, 1.0 * (YEAR < 10)),
        ({"annuity_years": 15}, WOMAN_70 * (YEAR < 15)),
        ({"annuity_growth": 0.02}, WOMAN_70 * 1.02**YEAR),
        ({"annuity_step": -0.25, "step_years": 5}, WOMAN_70 * np.where(YEAR < 5, 1, 0.75)),
        (
            {"certain_years": 10, "reversion": 0.6, "spouse_age": 73},
            np.where(YEAR < 10, 1, WIDOWED),
        ),
        (
            {"certain_years": 10, "retirement_age": 73},
            np.select([YEAR < 3, YEAR < 13], [0, WOMAN_70[3]], WOMAN_70),
        ),
    ],
)
def test_an_annuity_of_any_shape_is_worth_its_expected_payments(terms, payments):
    fund = annuities.fund_of(age=70, years=55, **terms)
    annuity = 100 / (payments @ 1.02**-YEAR)
    assert best_estimate(fund.base) == pytest.approx(annuity * payments @ 1.03**-YEAR, rel=1e-11)
    assert central_accounts(fund)["underwriting_margin"] == pytest.approx(0, abs=1e-10)


@pytest.mark.parametrize(
    ("product", "contract", "fault"),
    [
        ({}, {"certain_years": 5}, "column certain_years.*annuities only"),
        ({}, {"withdrawal": 5, "premium": 1}, "column withdrawal.*premium"),
        ({}, {"fee": 0.7}, "column fee"),
        ({"kind": "annuity"}, {"withdrawal": 5}, "column withdrawal.*savings only"),
        ({"kind": "annuity"}, {"guarantee_end_date": "2030-01-01"}, "savings only"),
        ({"kind": "annuity"}, {"annuity_step": 0.2}, "needs step_years"),
        ({"kind": "annuity"}, {"step_years": 2}, "needs annuity_step"),
        ({"kind": "annuity"}, {"certain_years": 5, "annuity_years": 4}, "below certain_years"),
    ],
)
def test_a_term_that_does_not_fit_its_contract_is_refused(product, contract, fault):
    with pytest.raises(InputError, match=f"row 2.*{fault}"):
        fund_of(product, **contract)


@pytest.mark.parametrize(("noise", "named"), [(1e-6, ["fee"]), (0, [])])
def test_noise_that_multiplies_cohorts_is_named_before_any_projection(noise, named):
    random = np.random.default_rng(0)
    contracts = [
        policy(fee=fee + noise * random.random(), guaranteed_rate=rate)
        for fee in random.choice([0.005, 0.007], 300)
        for rate in (0, 0.01)
    ]
    fund = insurer(contracts, [holding("cash", 1)], {"products": {"plain": {}}})
    assert [found.figures["column"] for found in fund.book.noise] == named


def test_the_command_line_says_so_at_once_and_in_the_readers_language(
    tmp_path, monkeypatch, capsys
):
    write(example_files(ExampleOptions(policies=1500, bonds=5), ["valuation"]), tmp_path)
    policies = pl.read_csv(tmp_path / "policies.csv", infer_schema=False)
    noise = np.random.default_rng(0).normal(0.007, 1e-6, len(policies))
    policies.with_columns(fee=noise).write_csv(tmp_path / "policies.csv")
    monkeypatch.setenv("PERENNE_HOME", str(tmp_path / "home"))
    monkeypatch.delenv("PERENNE_DATABASE_URL", raising=False)

    def wait(*_):
        raise KeyboardInterrupt

    monkeypatch.setattr(Market, "scenario_set", wait)
    with contextlib.suppress(KeyboardInterrupt, SystemExit):
        main(["run", str(tmp_path / "valuation.toml"), "--language", "fr"])
    assert "La colonne fee prend" in capsys.readouterr().err
