import datetime

import polars as pl
import pytest

from perenne.errors import InputError
from perenne.solvency.risks.spread import spread_stress
from perenne.solvency.rules.regime import RISKS, TOPICS, data_table, regime_for

CLOSE = datetime.date(2026, 12, 31)
OUR_NAMES = {
    "sa_limit": "symmetric_adjustment_limit",
    "sa_offset": "symmetric_adjustment_offset",
    "sa_scale": "symmetric_adjustment_scale",
    "expense_level": "expense_shock",
    "expense_inflation_add": "expense_inflation_shock",
    "lapse_down_cap": "lapse_down_limit",
    "catastrophe_mortality_add": "catastrophe_shock",
    "op_bscr_cap": "operational_bscr_cap",
    "op_unit_linked_expenses": "operational_unit_linked_expenses",
    "op_life_premium": "operational_life_premiums",
    "op_nonlife_premium": "operational_non_life_premiums",
    "op_growth_threshold": "operational_growth_threshold",
    "op_life_provisions": "operational_life_provisions",
    "op_nonlife_provisions": "operational_non_life_provisions",
    "risk_margin_lambda": "risk_margin_decay",
    "risk_margin_lambda_floor": "risk_margin_decay_floor",
    "amcr_life_eur": "mcr_absolute_floor",
    "tier2_tier3_cap_scr": "tier2_tier3_cap",
    "tier3_cap_scr": "tier3_cap",
}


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
    assert "overrides.mcr_absolute_floor" in warning
    overridden = regime_for(CLOSE, "2027", {"mcr_absolute_floor": 4.2e6})
    assert overridden.caveats("mcr_absolute_floor") == []
    assert overridden.table().filter(status="overridden")["value"].to_list() == [4.2e6]


@pytest.mark.parametrize("rules", ["2026", "2027"])
def test_every_parameter_names_its_source_and_is_confirmed_or_says_why_not(rules):
    regime = regime_for(CLOSE, rules)
    table = regime.table()
    assert table["source"].str.contains("Regulation|Directive|Code |EIOPA|ACPR").all()
    doubtful = table.filter(pl.col("status") != "confirmed")["name"].to_list()
    assert [finding.about for finding in regime.caveats(*table["name"])] == doubtful


def test_only_an_override_that_changes_a_confirmed_value_departs_from_the_law():
    overrides = {"property_shock": 0.15, "mass_lapse": 0.4, "surplus_funds_flat_share": 0.5}
    [finding] = regime_for(CLOSE, None, overrides).departures()
    assert (finding.about, finding.severity) == ("property_shock", "serious")
    assert "it is 0.15, where the rules give 0.25" in finding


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


@pytest.mark.parametrize(
    "name",
    ["interest_shocks_2026", "interest_shocks_2027", "extrapolation_alpha_2027", "concentration"],
)
def test_the_tables_are_those_of_the_regulation(shared, name):
    legal = pl.read_csv(shared / f"data/standard-formula/{name}.csv")
    assert data_table(name)[:, : legal.width].rows() == legal.rows()


def test_every_band_of_the_spread_tables_is_that_of_the_regulation(shared):
    regime = regime_for(CLOSE)
    legal = pl.read_csv(shared / "data/standard-formula/spread_factors.csv", infer_schema=False)
    for category, step, above, up_to, a, b in legal.rows():
        kind, step = category.replace("bond", "corporate"), None if step == "unrated" else int(step)
        for years in (float(above) + 1, min(float(up_to or 40), 40)):
            expected = min(1, float(a) + float(b) * (years - float(above)))
            assert spread_stress(kind, step, years, regime) == pytest.approx(expected, abs=1e-12)


@pytest.mark.parametrize("rules", ["2026", "2027"])
def test_the_parameters_are_those_of_the_regulation(shared, rules):
    folder, regime = shared / "data/standard-formula", regime_for(CLOSE, rules)
    legal = dict(pl.read_csv(folder / "parameters.csv")["name", f"value_{rules}"].rows())
    del legal["disability_recovery"]  # recoveries are not modelled
    for category, fall, weight in pl.read_csv(folder / "equity_shocks.csv").rows():
        legal |= {f"equity_shock_{category}": fall, f"equity_weight_{category}": weight}
    for basis, key, probability in pl.read_csv(folder / "default_pd.csv").rows():
        if basis == "cqs":
            legal[f"default_probability_step_{key}"] = probability
        elif basis == "solvency_ratio":
            legal[f"default_probability_at_{round(100 * float(key))}"] = probability
    assert {name: regime.find(OUR_NAMES.get(name, name)) for name in legal} == legal
