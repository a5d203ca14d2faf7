import datetime

import pytest
from msgspec.structs import replace

import perenne
from perenne.company.outside.treaties import Treaty
from perenne.solvency.risks.default import counterparty_claims
from perenne.solvency.rules.regime import regime_for
from tests.company.parts.companies import (
    REINSURER,
    STILL,
    after,
    cash,
    charges,
    in_year,
    orsa,
    run,
    savings_fund,
)
from tests.fund.funds import DATE, bond, policy

QUOTA_SHARE = {"kind": "quota_share", "share": 0.3, **REINSURER}
LAPSE_COVER = {"kind": "mass_lapse", "share": 1.0, "end_date": "2028-12-31", **REINSURER}
UNITS = {
    "products": {"plain": {"unit_linked_fee": 0.01, "lapse": [0.05], "unit_linked_fund": "cash"}},
    "unit_linked_funds": {"cash": {"cash": 1}},
    "tax": {"corporate": 0},
}
IN_UNITS = [policy(euro_reserve=0.0, unit_linked_reserve=10_000)], [cash(500)]


def covered(study=run, *event, **terms):
    return study(*event, *IN_UNITS, UNITS | {"treaties": {"cover": LAPSE_COVER | terms}}, STILL)


@pytest.fixture(scope="module")
def bare():
    result = run(*IN_UNITS, UNITS, STILL)
    return result.metrics | charges(result)


def test_the_layer_the_loss_given_default_and_the_expected_default_worked_by_hand():
    regime = regime_for(DATE)
    cover = Treaty(**LAPSE_COVER | {"end_date": datetime.date(2028, 12, 31)})
    assert cover.recovery(400, 0.4) == pytest.approx(200)
    party = cover.counterparty(0.0, 0.0)
    (claim,) = counterparty_claims([replace(party, risk_mitigation=140)], regime)
    assert claim.loss_given_default == pytest.approx(35)
    assert Treaty(**QUOTA_SHARE).expected_default(300, 8, regime) == pytest.approx(0.60, abs=0.001)


def test_a_reinsurer_that_has_pledged_its_assets_loses_ninety_per_cent():
    # Regulation 2015/35, Art. 192(2), second formula
    party = Treaty(**QUOTA_SHARE, pledged=True).counterparty(300.0, 0.0)
    (claim,) = counterparty_claims([replace(party, risk_mitigation=140)], regime_for(DATE))
    assert claim.loss_given_default == pytest.approx(0.9 * (300 + 0.5 * 140))


def test_a_lapse_cover_lowers_the_mass_lapse_alone_and_the_next_shock_then_binds(bare):
    found = charges(covered(attachment=0.05))
    assert found["lapse_mass"] == pytest.approx(bare["lapse_mass"] / 8)
    assert found["lapse"] == pytest.approx(bare["lapse_up"])
    assert bare["lapse_up"] < bare["lapse"]


def test_the_relief_of_a_treaty_is_exposed_to_its_reinsurers_default(bare):
    metrics = covered().metrics
    loss = 0.5 * 0.5 * (bare["scr_life"] - metrics["scr_life"])
    # Art. 200 and 201 for one name at step 2: three deviations.
    assert metrics["scr_default"] == pytest.approx(3 * loss * (0.0005 * 0.9995) ** 0.5)


def test_a_treatys_relief_in_market_risk_is_no_part_of_its_loss_given_default():
    gross = run(*savings_fund(), {}).metrics
    net = run(*savings_fund(), {"treaties": {"savings": QUOTA_SHARE | {"deposit": True}}})
    metrics, sheet = net.metrics, dict(net.tables["balance_sheet"]["item", "economic"].rows())
    assert gross["scr_market"] - metrics["scr_market"] > 0.2 * gross["scr_market"]
    # Art. 192(2): half of the recoverable and of half the effect on underwriting risk, less half of
    # the collateral (Art. 197(7)). Then Art. 200 and 201 for one name at step 2.
    exposed = metrics["recoverables"] + 0.5 * (gross["scr_life"] - metrics["scr_life"])
    loss = max(0.0, 0.5 * exposed - 0.5 * sheet["reinsurers_deposits"])
    assert metrics["scr_default"] == pytest.approx(3 * loss * (0.0005 * 0.9995) ** 0.5, abs=1e-3)


def test_a_cover_with_half_a_year_to_run_counts_for_half(bare):
    found = charges(covered(end_date="2026-06-30"))
    assert found["lapse_mass"] == pytest.approx(0.75 * bare["lapse_mass"], rel=0.005)


def test_a_cover_relieves_the_risk_margin_only_while_it_runs(bare):
    short, long = (
        covered(end_date=f"{year}-12-31").metrics["risk_margin"] for year in (2027, 2060)
    )
    assert long < short < bare["risk_margin"]


def test_its_premiums_are_a_negative_recoverable_and_are_paid_as_years_pass():
    assert covered(premium=2).metrics["recoverables"] == pytest.approx(
        -2 * (1 + 1 / 1.03 + 1.03**-2)
    )
    year = in_year(covered(orsa, premium=2), 2026, "orsa_accounts")
    assert year["reinsurance_result"] == pytest.approx(-2)


def test_a_mass_lapse_that_happens_is_recovered(bare):
    event = [{"risk": "mass_lapse", "size": 0.4}]
    with_it, without = covered(after, event), after(event, *IN_UNITS, UNITS, STILL)
    gain = sum(with_it[name] - without[name] for name in ("own_funds", "risk_margin"))
    assert gain == pytest.approx(bare["lapse_mass"] / 2)


def test_a_quota_share_with_a_deposit_cedes_its_share_of_provisions_and_of_life_risk():
    gross = run(*savings_fund(), {}).metrics
    result = run(*savings_fund(), {"treaties": {"savings": QUOTA_SHARE | {"deposit": True}}})
    assert result.metrics["best_estimate"] == pytest.approx(gross["best_estimate"])
    assert result.metrics["recoverables"] == pytest.approx(0.3 * gross["best_estimate"], rel=1e-4)
    for name in ("net_scr_expense", "net_scr_lapse"):
        assert result.metrics[name] == pytest.approx(0.7 * gross[name], rel=1e-3)
    assert result.metrics["scr_market"] < gross["scr_market"]


def test_without_a_deposit_the_same_treaty_only_adds_default_risk():
    def metrics(held, deposit):
        treaties = {"savings": QUOTA_SHARE | {"deposit": deposit}}
        return run([policy(euro_reserve=10_000)], [cash(held)], {"treaties": treaties}).metrics

    deposited, paid_over = metrics(10_800, True), metrics(7_800, False)
    assert paid_over["best_estimate"] == pytest.approx(deposited["best_estimate"])
    assert paid_over["book_equity"] == pytest.approx(800)
    assert paid_over["scr_default"] > 5 * deposited["scr_default"]
    assert paid_over["own_funds"] == pytest.approx(deposited["own_funds"], rel=0.05)


@pytest.mark.parametrize(
    ("treaties", "named"),
    [
        ({"a": QUOTA_SHARE | {"share": 0}}, "treaties.a.share"),
        ({"a": QUOTA_SHARE | {"share": 1.2}}, "treaties.a.share"),
        ({"a": QUOTA_SHARE, "b": QUOTA_SHARE | {"share": 0.8}}, "treaties.b.share.*110%"),
        ({"a": QUOTA_SHARE | {"covers": "protection"}}, "treaties.a.covers.*cedes nothing"),
        ({"a": LAPSE_COVER | {"attachment": 0.4}}, "treaties.a.*cedes nothing"),
        ({"a": LAPSE_COVER, "b": LAPSE_COVER | {"attachment": 0.3}}, "treaties.b.share.*200%"),
        ({"a": QUOTA_SHARE | {"solvency_ratio": 0.6}}, "treaties.a.*Art. 211"),
        ({"a": QUOTA_SHARE | {"credit_step": 5}}, "treaties.a.*Art. 211"),
    ],
)
def test_a_treaty_that_cedes_nothing_or_too_much_is_refused_by_name(treaties, named):
    with pytest.raises(perenne.InputError, match=named):
        run(*savings_fund(), {"treaties": treaties})


@pytest.mark.parametrize(
    ("terms", "kept"),
    [({"group_pension": True}, 50 / 70), ({"unit_linked_fee": 0, "reserve_expense": 0.01}, 1.0)],
    ids=["70% leave", "20% leave"],
)
def test_a_lapse_cover_pays_on_the_share_that_really_leaves(terms, kept):
    plain = UNITS["products"]["plain"]
    products = {"plain": plain | terms, "other": plain | ({} if kept == 1 else terms)}
    contracts = [*IN_UNITS[0], IN_UNITS[0][0] | {"product": "other"}]
    without, with_it = (
        charges(run(contracts, IN_UNITS[1], UNITS | {"products": products, "treaties": t}, STILL))
        for t in ({}, {"cover": LAPSE_COVER})
    )
    assert with_it["lapse_mass"] == pytest.approx(kept * without["lapse_mass"])


def test_as_a_fund_that_is_wholly_ceded_ages_its_bond_gains_stay_the_reinsurers():
    treaty = QUOTA_SHARE | {"share": 1, "deposit": True, "credit_step": 0}
    assumptions = {"tax": {"corporate": 0}, "treaties": {"all": treaty}}
    assumptions |= {
        "products": {"plain": {"lapse": [0.4]}},
        "profit_sharing": {"dividend_share": 0},
    }
    assets = [bond(11_550, 10_500, 10_500, 0.0417, 10)]
    result = orsa([policy(euro_reserve=10_000)], assets, assumptions, STILL)
    assert in_year(result, 2026, "orsa_accounts")["capitalisation_transfer"] > 250
    # The insurer's own 550 earn 3%. Its share of the assets is measured once a year.
    assert in_year(result, 2026)["own_funds"] == pytest.approx(550 * 1.03, rel=0.03)
