import datetime

import polars as pl
import pytest

from perenne.errors import InputError
from perenne.solvency.regime import RISKS, TOPICS, regime_for

CLOSE = datetime.date(2026, 12, 31)


def test_the_review_applies_from_30_january_2027():
    assert regime_for(datetime.date(2027, 1, 29)).name == "2026"
    assert regime_for(datetime.date(2027, 1, 30)).name == "2027"


@pytest.mark.parametrize("name", ["2027", 2027])
def test_a_named_regime_overrides_the_date(name):
    assert regime_for(CLOSE, name).value("cost_of_capital") == 0.0475


def test_an_unknown_regime_is_refused():
    with pytest.raises(InputError, match='"2028" is not a regime'):
        regime_for(CLOSE, "2028")


def test_one_topic_switches_alone():
    mixed = regime_for(CLOSE).with_rules("risk_margin", "2027")
    assert (mixed.value("cost_of_capital"), mixed.value("symmetric_adjustment_limit")) == (
        0.0475,
        0.1,
    )
    assert mixed.with_rules("risk_margin", "2026") == regime_for(CLOSE)


def test_switching_every_topic_gives_the_other_regime():
    regime = regime_for(CLOSE)
    for topic in TOPICS:
        regime = regime.with_rules(topic, "2027")
    assert regime.table().equals(regime_for(CLOSE, "2027").table())


def test_a_parameter_of_the_other_regime_is_an_error():
    with pytest.raises(KeyError, match="interest_ufr_shift"):
        regime_for(CLOSE).value("interest_ufr_shift")


def test_an_unconfirmed_rule_warns_until_it_is_overridden():
    assert regime_for(CLOSE).caveats("mcr_absolute_floor", "property_shock") == []
    [warning] = regime_for(CLOSE, "2027").caveats("mcr_absolute_floor")
    assert "not confirmed" in warning
    assert "override mcr_absolute_floor" in warning
    overridden = regime_for(CLOSE, "2027", {"mcr_absolute_floor": 4.2e6})
    assert overridden.caveats("mcr_absolute_floor") == []
    assert overridden.table().filter(status="overridden")["value"].to_list() == [4.2e6]


def test_every_bad_override_is_named():
    with pytest.raises(InputError) as refusal:
        regime_for(CLOSE, None, {"propery_shock": 0.2, "mass_lapse": 40, "lapse_up": float("nan")})
    assert [fault.column for fault in refusal.value.faults] == [
        "propery_shock",
        "mass_lapse",
        "lapse_up",
    ]
    assert "did you mean property_shock?" in str(refusal.value)


def test_overrides_that_make_no_correlation_matrix_are_refused_by_its_name():
    with pytest.raises(InputError, match="correlation_market_up: is not a correlation matrix"):
        regime_for(CLOSE, None, {"correlation_market_up_property_spread": -0.9})


@pytest.mark.parametrize(
    ("name", "rules", "file"),
    [
        ("bscr", "2026", "bscr"),
        ("life", "2026", "life"),
        ("health", "2027", "health"),
        ("market_up", "2027", "market_up"),
        ("market_down", "2026", "market_down_2026"),
        ("market_down", "2027", "market_down_2027"),
    ],
)
def test_the_matrices_are_those_of_the_regulation(shared, name, rules, file):
    legal = pl.read_csv(shared / f"data/standard-formula/corr_{file}.csv")
    assert [risk.replace("_", "") for risk in RISKS[name]] == legal["risk"].to_list()
    matrix = regime_for(CLOSE, rules).correlation(name).matrix
    assert (matrix == legal.drop("risk").to_numpy()).all()
