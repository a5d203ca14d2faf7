import math

import polars as pl
import pytest

import perenne
from tests.company.parts.companies import REINSURER, STILL, after, cash, charges, in_year, orsa, run
from tests.fund.funds import policy

FLAT = STILL | {"scenarios.inflation.rate": 0.0}
SHELL = [policy(euro_reserve=0.0)], [cash(10_000)]
"""A company with no savings, so that every charge is the other business's."""
LOAN = {"product": "loan", "sex": "M", "age": 40, "capital": 200_000, "loan_rate": 0.035}
LOAN |= {"duration": 20, "seniority": 0}
COVER = {"death_premium": 0.003, "commission": 0.4, "expense_per_policy": 15, "lapse": [0.08]}
COVER["mortality_table"] = "rising"
RISING = pl.DataFrame(
    {"table": "rising", "age": age, "qx": min(1, 0.001 * 1.08 ** (age - 40))} for age in range(120)
)
DISABILITY = {"disability_premium": 0.001, "disability_rates": {"40": 0.002}, "recovery_rate": 0.25}


def borrower(study=run, *event, cover=None, loan=None, **assumptions):
    assumptions["protection"] = {"loan": COVER | (cover or {})}
    inputs = {"protection": [LOAN | (loan or {})], "mortality": RISING}
    return study(*event, *SHELL, assumptions, FLAT, **inputs)


def test_borrower_cover_has_the_value_and_the_charges_worked_by_hand():
    result = borrower()
    assert result.metrics["best_estimate"] == pytest.approx(-1080.46, abs=0.005)
    expected = {"mortality": 269.21, "catastrophe": 292.66}
    expected |= {"lapse_mass": 432.18, "lapse_up": 235.56, "lapse_down": 0}
    assert {name: charges(result)[name] for name in expected} == pytest.approx(expected, abs=0.005)


def test_fewer_lapses_are_a_gain():
    assert borrower(cover={"lapse": [0.04]}).metrics["best_estimate"] == pytest.approx(
        -1080.46 - 371.99, abs=0.01
    )


def test_level_cover_for_one_year_is_its_claim_less_its_premium():
    metrics = borrower(cover={"kind": "level"}, loan={"duration": 1}).metrics
    assert metrics["best_estimate"] == pytest.approx(200 / 1.03 + 240 + 15 - 600)


def test_disability_cover_is_health_business_with_its_own_charge():
    result = borrower(cover=DISABILITY, loan={"duration": 2, "loan_rate": 0})
    metrics, disability = result.metrics, charges(result)["health_slt_disability"]
    staying, v = 0.999 * 0.92, 1 / 1.03
    first, second = 200 * (v + 0.75 * v * v), 200 * staying * v * v
    costs = (0.4 * 200 + 15 / 4 - 200) * (1 + staying * v)
    assert metrics["best_estimate_health"] == pytest.approx(first + second + costs)
    # Art. 156: inception rises by 35% and then by 25%, and recoveries fall by 20%.
    shocked = 1.35 * 200 * (v + 0.8 * v * v) + 1.25 * second
    assert disability == pytest.approx(shocked - first - second)
    assert metrics["scr_health"] > disability


def test_protection_reaches_the_risk_margin_operational_risk_and_the_mcr():
    metrics = borrower().metrics
    assert metrics["risk_margin"] > 0.06 * metrics["scr_life"] / 1.03
    assert metrics["scr_operational"] == pytest.approx(0.04 * 600)
    assert metrics["linear_mcr"] == pytest.approx(0.0007 * (200_000 + 1080.46), rel=1e-6)


def test_protection_takes_an_event_and_ages():
    moved = borrower(after, [{"risk": "mortality", "size": 0.15}])
    assert moved["best_estimate"] == pytest.approx(-1080.46 + 269.21, abs=0.01)
    result = borrower(orsa, tax={"corporate": 0})
    year = in_year(result, 2026, "orsa_accounts")
    assert year["other_business_result"] == pytest.approx(600 - 240 - 15 - 200)
    assert -1080.46 < in_year(result, 2026)["best_estimate"] < -500


def test_a_quota_share_of_protection_takes_its_share_of_value_and_of_each_shock():
    treaty = {"kind": "quota_share", "share": 0.3, "covers": "protection", **REINSURER}
    metrics = borrower(treaties={"loans": treaty}).metrics
    assert metrics["best_estimate"] == pytest.approx(-1080.46, abs=0.005)
    assert metrics["recoverables"] == pytest.approx(-0.3 * 1080.46, abs=0.005)
    assert metrics["scr_lapse"] == pytest.approx(0.7 * 432.18, abs=0.005)


FUNERAL = {"best_estimate": -200, "cash_flows": [-103] * 2, "capital_at_risk": 1e5}
FUNERAL |= {"losses": {"mortality": 30, "longevity": -5, "lapse_mass": 40}, "premiums": 150}


def supplied(study=run, *event, **terms):
    return study(*event, *SHELL, {"other_business": {"funeral": FUNERAL | terms}}, FLAT)


def test_supplied_business_joins_each_sub_module_before_it_is_aggregated():
    metrics = supplied().metrics
    assert metrics["best_estimate"] == pytest.approx(-200)
    assert (metrics["scr_mortality"], metrics["scr_longevity"]) == pytest.approx((30, 0))
    assert metrics["scr_life"] == pytest.approx(math.hypot(30, 40))
    assert metrics["scr_operational"] == pytest.approx(0.04 * 150)
    assert metrics["linear_mcr"] == pytest.approx(70)
    assert metrics["risk_margin"] > 0.06 * 50 / 1.03
    assert metrics["scr_interest"] > 0


def test_supplied_health_business_is_charged_as_health():
    metrics = supplied(line="health").metrics
    assert (metrics["scr_life"], metrics["scr_health"]) == pytest.approx((0, 50))


def test_supplied_business_takes_an_event_and_runs_off():
    assert supplied(after, [{"risk": "mortality", "size": 0.3}])["best_estimate"] == pytest.approx(
        -140
    )
    year = in_year(supplied(orsa), 2026)
    # The last flow, and half of what the flows left unexplained.
    unexplained = -200 + 103 * (1.03**-0.5 + 1.03**-1.5)
    assert year["best_estimate"] == pytest.approx(-103 * 1.03**-0.5 + unexplained / 2)
    assert year["scr_life"] == pytest.approx(25)


@pytest.mark.parametrize(
    ("loan", "named"),
    [
        ({"product": "lone"}, "protection.*column product.*lone"),
        ({"seniority": 20}, "column seniority.*cover has ended"),
        ({"capital": -1}, "column capital"),
    ],
)
def test_a_loan_that_cannot_be_is_refused_by_row_and_column(loan, named):
    with pytest.raises(perenne.InputError, match=named):
        borrower(loan=loan)


def test_a_supplied_gain_does_not_offset_the_losses_of_other_contracts():
    annuities = {
        "pensions": {"best_estimate": 10, "cash_flows": [10], "losses": {"mortality": -400}}
    }
    metrics = borrower(other_business=annuities).metrics
    assert metrics["scr_mortality"] == pytest.approx(269.21, abs=0.005)


def test_cover_for_disability_alone_pays_nothing_on_death():
    metrics = borrower(cover=DISABILITY | {"death_premium": 0}).metrics
    assert (metrics["best_estimate_other_life"], metrics["scr_mortality"]) == (0, 0)


def test_ceded_provisions_of_protection_are_an_asset_in_the_books():
    treaty = {"kind": "quota_share", "share": 0.5, "covers": "protection", **REINSURER}
    result = borrower(loan={"reserve": 3000}, treaties={"loans": treaty})
    assert result.metrics["book_equity"] == pytest.approx(10_000 - 1500)
    sheet = result.tables["balance_sheet"].filter(side="net_assets")
    assert sheet["statutory"].item() == pytest.approx(10_000 - 1500)
