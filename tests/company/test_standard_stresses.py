"""The built-in stresses, on an insurer with savings and annuities."""

import pytest

import perenne
from perenne.climate.published.standard_stresses import STRESSES
from tests.company.insurer import SMALL, event


@pytest.fixture(scope="module")
def result(mixed):
    changes = {"kind": "sensitivities", "volatility_adjustment": True, "scenarios.count": 64}
    changes |= {"scenarios.years": 30, "inputs.shocks": "builtin:standard-stresses"}
    moving = {"symmetric_adjustment": True, "volatility_adjustment": False}
    return perenne.run(mixed.study, SMALL | changes | {"moving": moving})


def effects(result, metric):
    return dict(
        result.tables["sensitivities"].filter(metric=metric)["sensitivity", "effect"].rows()
    )


def test_each_stress_has_the_sign_that_economics_gives(result):
    own_funds, provisions = effects(result, "own_funds"), effects(result, "best_estimate")
    two_sided = {"rates_up_50", "rates_down_50", "lapses_up_10", "mass_lapse_20", "mortality_up_5"}
    assert [name for name in STRESSES.keys() - two_sided if own_funds[name] >= 0] == []
    assert provisions["rates_up_50"] < 0 < provisions["rates_down_50"]
    assert provisions["mass_lapse_20"] < 0
    assert own_funds["mortality_up_5"] > 0
    assert own_funds["combined_crisis"] == min(own_funds.values())


def test_the_symmetric_adjustment_moves_with_equities_alone(result):
    moved = {name for name, x in effects(result, "symmetric_adjustment").items() if x}
    assert moved == {"equity_down_25", "combined_crisis"}


def test_categories_that_are_merely_not_held_draw_no_note(result, savings):
    assert "shock_meets_no_holding" not in {finding.code for finding in result.findings}
    idle = savings.run({"kind": "sensitivities"}, shocks=event("equity,-0.1,issuer,Nobody"))
    assert "Shock event meets no holding for Nobody." in idle.warnings


@pytest.mark.parametrize(
    ("row", "told"), [("lapse,0.5", False), ("lapse,0.5,,,true", False), ("lapse,1,,,,0.01", True)]
)
def test_a_lapse_shock_that_dynamic_lapses_cannot_follow_says_so(savings, row, told):
    found = savings.run({"kind": "sensitivities"}, shocks=event(row)).findings
    assert ("dynamic_lapses_approximated" in {finding.code for finding in found}) is told
