"""The rows under which a regulatory shock is projected on top of an event."""

import polars as pl
import pytest

from perenne.solvency.after_event import AfterEvent, event_warnings
from perenne.solvency.shocks import SCHEMA
from tests.solvency.small_fund import M, SmallFund, setting


def rows(*lines):
    """Each line is a risk and a size, then perhaps other columns."""
    named = [
        {"shock": "s", "risk": risk, "size": size, "adverse_only": False, **dict(*more)}
        for risk, size, *more in lines
    ]
    return pl.DataFrame(named, schema=SCHEMA)


class Recorder:
    def revalue(self, shock):
        return shock.rows_by_key(["risk", "key", "adverse_only"], named=True, unique=True)


ADVERSE = {"adverse_only": True}
AT_80 = {"selector": "age", "key": "80"}


def maturity(years):
    return {"selector": "maturity", "key": str(years)}


@pytest.mark.parametrize(
    ("event", "shock", "expected"),
    [
        ([("expense", 0.5)], [("expense", 0.1)], {("expense", None, False): 1.5 * 1.1 - 1}),
        (
            [("mass_lapse", 0.25)],
            [("mass_lapse", 0.4, ADVERSE)],
            {("mass_lapse", None, False): 0.25, ("mass_lapse", None, True): 1 - 0.75 * 0.6},
        ),
        (
            [("catastrophe", 0.01, AT_80)],
            [("catastrophe", 0.0015, ADVERSE)],
            {
                ("catastrophe", "80", False): 0.01,
                ("catastrophe", "80", True): 0.0115,
                ("catastrophe", None, True): 0.0015,
            },
        ),
        (
            [("discount", 0.001), ("discount", 0.0, maturity(1)), ("discount", 0.004, maturity(5))],
            [("discount", 0.0005, maturity(2)), ("interest", 0.01)],
            {("discount", "2", False): 0.0025, ("interest", None, False): 0.01},
        ),
    ],
)
def test_a_shock_falls_on_what_the_event_has_left(event, shock, expected):
    found = AfterEvent(Recorder(), rows(*event)).revalue(rows(*shock))
    assert {key: row["size"] for key, row in found.items()} == pytest.approx(expected)


def test_a_charge_that_would_choose_contracts_twice_keeps_its_amount_and_says_so():
    fund, event = SmallFund(setting()[0]), rows(("lapse", 1.0, ADVERSE))
    after = AfterEvent(fund, event)
    shocked = after.revalue(rows(("mass_lapse", 0.4, ADVERSE)))
    # The two cost 4 and 10 million, of which bonuses absorb 60%.
    assert fund.base.net_assets - after.base.net_assets == pytest.approx(1.6 * M)
    assert after.base.net_assets - shocked.net_assets == pytest.approx(4 * M)
    assert "lapse rows of flight" in next(event_warnings("flight", event))
    assert list(event_warnings("flight", rows(("lapse", 1.0)))) == []
