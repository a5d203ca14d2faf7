import datetime

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from perenne.solvency import own_funds
from perenne.solvency.own_funds import Tiers
from perenne.solvency.rules.regime import regime_for

TODAY = regime_for(datetime.date(2026, 12, 31))
amounts = st.floats(0, 1e6)


@given(st.builds(Tiers, amounts, amounts, amounts, amounts), amounts)
def test_eligible_own_funds_respect_article_82(available, scr):
    eligible = own_funds.eligible_for_scr(available, scr, TODAY)
    slack = 1e-6
    assert eligible.tier2 + eligible.tier3 <= 0.5 * scr + slack
    assert eligible.tier3 <= 0.15 * scr + slack
    tier1 = eligible.tier1_unrestricted + eligible.tier1_restricted
    assert eligible.tier1_restricted <= 0.2 * tier1 + slack
    assert tier1 - slack <= eligible.total <= available.total + slack


def test_restricted_tier_1_above_its_limit_moves_to_tier_2():
    # EIOPA, guideline 20 on own funds
    available = Tiers(80, 30, 5, 0)
    eligible = own_funds.eligible_for_scr(available, 100, TODAY)
    assert eligible.amounts == pytest.approx((80, 20, 15, 0))
    assert own_funds.eligible_for_mcr(available, 50, TODAY).amounts == pytest.approx(
        (80, 20, 10, 0)
    )


def test_a_deficit_leaves_no_room_for_restricted_tier_1():
    assert own_funds.eligible_for_scr(Tiers(-10, 8), 100, TODAY) == Tiers(-10, 0, 8, 0)


def test_surplus_funds_are_paid_in_step_with_the_benefits_after_eight_years():
    prices = 1.02 ** -np.arange(1.0, 11)
    benefits = np.array([50.0] * 8 + [10, 30])
    value = own_funds.surplus_funds_by_cash_flows(100, benefits * prices, prices, TODAY)
    assert value == pytest.approx(25 / 1.02**9 + 75 / 1.02**10)


def test_surplus_funds_of_a_short_book_are_paid_with_its_last_benefit():
    value = own_funds.surplus_funds_by_cash_flows(100, [5, 5, 0], [0.9, 0.8, 0.7], TODAY)
    assert value == pytest.approx(80)
