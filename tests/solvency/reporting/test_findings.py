"""How loudly a solvency position says what it has to say."""

import pytest

from perenne.findings import Finding
from tests.solvency.small_fund import HOLDINGS, M, holding, position


def severities(result, code):
    return {w.about: w.severity for w in result.warnings if w.code == code}


def test_requirements_that_are_not_covered_come_first_as_breaches():
    warnings = position(fund={"guaranteed": 1500 * M}, premiums=None).warnings
    assert [(w.code, w.severity) for w in warnings[:2]] == [
        ("scr_not_covered", "breach"),
        ("mcr_not_covered", "breach"),
    ]
    assert all(isinstance(warning, Finding) for warning in warnings)


@pytest.mark.parametrize(("admissible", "severity"), [(0.1 * M, "rule"), (30 * M, "serious")])
def test_an_unconfirmed_parameter_is_serious_only_where_it_moves_the_ratio(admissible, severity):
    result = position(surplus_funds={"method": "flat", "admissible": admissible})
    assert severities(result, "parameter_not_confirmed") == {"surplus_funds_flat_share": severity}


@pytest.mark.parametrize(("value", "severity"), [(0.1 * M, "rule"), (20 * M, "serious")])
def test_the_loss_rate_of_a_derivative_is_serious_only_on_a_large_one(value, severity):
    result = position(counterparties=[{"name": "a", "kind": "derivative", "value": value}])
    assert severities(result, "parameter_not_confirmed") == {"default_derivative_other": severity}


def test_the_2027_risk_margin_says_that_its_decay_was_not_read():
    result = position(regime="2027")
    assert severities(result, "parameter_not_confirmed") == {"risk_margin_decay": "rule"}


@pytest.mark.parametrize(("equities", "severity"), [(0.1, "note"), (100, "serious")])
def test_a_missing_symmetric_adjustment_is_as_serious_as_the_equities_are_large(equities, severity):
    others = [line for line in HOLDINGS if line["asset_class"] != "equity"]
    holdings = [*others, holding("shares", "equity", "type1", equities)]
    result = position(holdings, symmetric_adjustment=None)
    assert [*severities(result, "symmetric_adjustment_missing").values()] == [severity]


@pytest.mark.parametrize(("grouped", "expected"), [(249, {}), (251, {"inputs.assets": "serious"})])
def test_a_look_through_by_asset_class_is_allowed_on_a_fifth_of_the_assets(grouped, expected):
    # Regulation 2015/35, Art. 84(3) and (3a): 1,000 million of other assets, beside unit-linked
    fund = {"asset_type": "fund", "looked_through": True}
    holdings = [
        *HOLDINGS,
        holding("fund", "equity", "type1", grouped, **fund),
        holding("more units", "equity", "type1", 500, unit_linked=True, **fund),
    ]
    assert severities(position(holdings), "look_through_above_limit") == expected


def test_an_override_of_the_law_is_serious_but_for_the_floor_of_a_composite():
    result = position(overrides={"property_shock": 0.15, "mcr_absolute_floor": 6.7 * M})
    assert severities(result, "parameter_departs_from_law") == {
        "mcr_absolute_floor": "rule",
        "property_shock": "serious",
    }


def test_a_finding_is_worded_in_french_down_to_its_reason():
    result = position(surplus_funds={"method": "flat", "admissible": 30 * M})
    [french] = [warning.in_language("fr") for warning in result.warnings]
    assert "repose sur surplus_funds_flat_share = 0.7" in french
    assert "clôture de 2019" in french


@pytest.mark.parametrize(("share", "expected"), [(0.05, []), (0.2, ["serious"])])
def test_participations_in_banks_over_a_tenth_of_tier_1_are_said_not_to_be_deducted(
    share, expected
):
    # Regulation 2015/35, Art. 68(1) and (2)
    size = share * position().metrics["basic_own_funds"] / M
    bank = holding("bank", "equity", "strategic_type2", size, issuer_type="bank")
    result = position([*HOLDINGS, bank])
    assert [*severities(result, "participations_not_deducted").values()] == expected
    assert severities(result, "favoured_holdings_not_tested") == {"inputs.assets": "note"}


@pytest.mark.parametrize("debt", [0, 10 * M])
def test_the_tier_of_a_subordinated_debt_is_said_to_be_taken_as_given(debt):
    result = position(own_funds={"subordinated_tier2": debt})
    assert bool(severities(result, "subordinated_tiers_not_tested")) == bool(debt)
