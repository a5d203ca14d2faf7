"""An event moves the smallest holdings as it does the largest."""

import pytest

from perenne.company.assembly import assemble
from perenne.company.value import value
from tests.company.parts.companies import STILL, cash, prepared
from tests.fund.funds import bond, holding, policy
from tests.laws.mixed.laws import after


def values_after(assets, *event):
    study, inputs = prepared([policy()], [*assets, cash(110)], {}, STILL)
    shocked = after(value(*assemble(study.settings, inputs)), event)
    assert shocked.figures.scr.gross >= 0
    return shocked.company.holdings["market_value"].to_list()[: len(assets)]


def test_a_holding_worth_under_a_cent_takes_its_whole_loss():
    assets = [holding("equity", 0.008), holding("equity", 80)]
    assert values_after(assets, "equity,-0.25") == pytest.approx([0.006, 60])


def test_what_is_wiped_out_keeps_next_to_nothing_and_can_still_be_valued():
    assets = [holding("equity", 80), bond(50, 50, 50, 0.03, 10, category="corporate", rating="A")]
    left = values_after(assets, "equity,-1", "spread,-1")
    assert all(0 < each < 1e-6 for each in left)
