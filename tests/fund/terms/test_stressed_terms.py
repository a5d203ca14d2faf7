"""An event leaves a fund with every term, and worth what the same shock gives in a projection."""

import pytest

from perenne.company.shock_rows import stress_of
from perenne.company.stress.assets import repriced
from perenne.company.stress.contracts import with_contracts_shocked
from perenne.company.valued.fund import ValuedFund
from perenne.fund.model import FundModel
from tests.company.insurer import rows_of
from tests.fund.funds import best_estimate, bond, valued
from tests.fund.generated import generated

EVENTS = ["lapse,0.5", "lapse,-0.3,,,true", "mortality,0.15,,,true", "expense,0.1"]


def after(before, rows):
    model, effects = before.model, stress_of(rows, before.model)
    fund = with_contracts_shocked(repriced(model, effects, keeps_plan=True), effects, before)
    return ValuedFund(FundModel(fund, model.scenarios, model.basic, 1))


def exact(seed):
    """With no bands, which each valuation draws anew, and no tax on turnover, which is no cost."""
    arguments = generated(seed) | {"curve": 0.03}
    arguments["assumptions"]["tax"] = {}
    for product in arguments["assumptions"]["products"].values():
        product |= {} if "kind" in product else {"ratio_band": 0}
    return arguments


@pytest.mark.parametrize("seed", [seed for seed in range(400, 430) if seed % 3])
def test_an_event_on_contracts_costs_what_the_projection_says(seed):
    before, rows = valued(**exact(seed)), rows_of(EVENTS[seed % 4])
    assert after(before, rows).base.net_assets == pytest.approx(
        before.revalue(rows).net_assets, rel=1e-8, abs=1e-7
    )


@pytest.mark.parametrize("seed", [seed for seed in range(430, 440) if seed % 3])
def test_floors_and_withdrawals_leave_with_a_mass_lapse_and_floors_stay_when_units_fall(seed):
    arguments = exact(seed)
    arguments["assumptions"]["investment"] = {}
    arguments["assets"] = [bond(2000, 2000, 2000, 0.03, 10)]
    before = valued(**arguments)
    halved = after(before, rows_of("mass_lapse,0.5")).model.fund.lines
    for name in {"death_floor", "maturity_floor", "withdrawal"} & set(halved.columns):
        assert halved[name].sum() == pytest.approx(before.model.fund.lines[name].sum() / 2)
    arguments["contracts"] = [row | {"withdrawal": None} for row in arguments["contracts"]]
    before, rows = valued(**arguments), rows_of("equity,-0.3")
    assert best_estimate(after(before, rows).base) == pytest.approx(
        best_estimate(before.revalue(rows)), rel=1e-6
    )
