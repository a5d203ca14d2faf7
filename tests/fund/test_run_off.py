"""The far end of a run-off, where what remains of a product is no more than rounding."""

import numpy as np
import pytest

from perenne.company.valued.best_estimate import fund_checks, fund_metrics
from tests.fund.funds import central_accounts, holding, policy, valued
from tests.fund.test_closed_forms import IMMORTAL, NO_BONUS


@pytest.mark.parametrize("steps", [1, 12])
def test_fixed_expenses_stop_once_everyone_has_surrendered(steps):
    assumptions = {"products": {"plain": IMMORTAL | {"lapse": [0.05, 1.0]}}}
    assumptions["expenses"] = {"fixed": 1}
    prices = {"inflation": {"rate": 0, "volatility": 0}}
    fund = valued([policy()], [holding("cash", 150)], assumptions, steps=steps, market=prices)
    assert central_accounts(fund)["expenses"] == pytest.approx([1, 1, 0, 0, 0])


@pytest.mark.parametrize("lapse", [0.3, 0.5, 0.9])
def test_a_product_that_has_all_but_run_off_changes_nobodys_rate(lapse):
    # Savings have no underwriting margin, unless they get more or less than the fund credits.
    products = {"plain": {}, "fleeting": {"lapse": [lapse]}}
    contracts = [policy(product="fleeting"), policy(age=20, guaranteed_rate=0.035)]
    fund = valued(
        contracts, [holding("cash", 220)], {"products": products}, curve=0.01, years=100, count=200
    )
    assert np.abs(fund.model.base.explained.accounts["underwriting_margin"]).max() < 1e-9


@pytest.mark.parametrize(("left", "mean_reserve"), [(0.0, 50.0), (0.004, 50.002), (0.0049, 0.0)])
def test_the_last_contracts_take_their_share_of_the_gains_once(left, mean_reserve):
    # Interest lifts 0.49 cents above half a cent, so that book ends a year later, with no share.
    product = IMMORTAL | {"lapse": [1 - left / 100]}
    assumptions = {"products": {"plain": product}, "tax": {"social_levies": 0}}
    assumptions["profit_sharing"] = NO_BONUS | {"terminal_share_of_gains": 0.85, "realisable": []}
    assumptions["investment"] = {
        "method": "buy_only",
        "target": {"equity": 0, "cash": 1},
        "income_yield": {"equity": 0},
    }
    assets = [holding("equity", 60, 40), holding("cash", 200)]
    fund = valued([policy(guaranteed_rate=0.045)], assets, assumptions, curve=0.0)
    share = mean_reserve / (mean_reserve + 140)
    assert central_accounts(fund)["final_bonus"].sum() == pytest.approx(0.85 * share * 20)


def test_the_asset_return_check_bears_a_path_whose_rates_explode():
    # Cash doubles each year, to 1e30 times its opening amount.
    assumptions = {"products": {"plain": IMMORTAL}, "profit_sharing": {"dividend_share": 0}}
    fund = valued([policy()], [holding("cash", 110)], assumptions, curve=1.0, years=100, count=2)
    checks = {check.name: check for check in fund_checks(fund, fund_metrics(fund))}
    assert checks["asset_return_leak"].figures["gap"] < 1e-12
