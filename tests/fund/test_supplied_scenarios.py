"""The fund on a scenario set that a user brings."""

from dataclasses import replace

import numpy as np
import pytest

from perenne.datasets import Dataset
from perenne.market.scenarios.stored_scenarios import scenario_table, scenarios_from
from tests.fund.funds import holding, policy, valued
from tests.fund.test_closed_forms import IMMORTAL, NO_BONUS


def test_guaranteed_expenses_follow_the_sets_inflation_beyond_the_longest_bond():
    # Inflation is certain and there is no bonus, so no benefit is discretionary.
    rates = np.interp(np.arange(50), [10, 30], [0.025, 0.015])

    def supplied(drawn):
        index = np.append(1, np.cumprod(1 + rates))[:, None]
        dataset = Dataset(
            "scenario_set", "set", scenario_table(replace(drawn.central(), inflation=index))
        )
        return scenarios_from(dataset, drawn.curve, drawn.zero_coupon.shape[2])

    product = IMMORTAL | {"expense_per_policy": 0.5}
    assumptions = {"products": {"plain": product}, "profit_sharing": NO_BONUS}
    fund = valued([policy()], [holding("cash", 200)], assumptions, years=50, market=supplied)
    assert fund.base.fdb["euro_savings"] == pytest.approx(0, abs=1e-9)
