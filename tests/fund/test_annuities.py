"""Annuities against commutation functions, computed here from the tables' death rates."""

import numpy as np
import polars as pl
import pytest

from perenne.formats.mortality.mortality_tables import regulatory_table
from tests.fund.funds import NO_TAX, best_estimate, central_accounts, holding, policy, shock, valued
from tests.fund.test_closed_forms import NO_BONUS


def survivors(table, age, generation=None, factor=1.0):
    """From this age on, for 100 years."""
    rows = regulatory_table(table).filter(pl.col("age") >= age)
    rates = (
        (rows.filter(generation=generation) if generation else rows).sort("age")["qx"].to_numpy()
    )
    rates = np.where(rates == 1, 1, np.minimum(1, rates * factor))
    return np.cumprod([1, *(1 - rates), *np.zeros(100)])[:100]


def annuity_due(alive, rate, deferral=0):
    """N(x + n) / D(x)"""
    discounted = alive / (1 + rate) ** np.arange(len(alive))
    return discounted[deferral:].sum() / discounted[0]


def fund_of(product=None, *, steps=1, years=85, sharing=NO_BONUS, curve=0.03, **contract):
    assumptions = {"products": {"plain": {"kind": "annuity"} | (product or {})}, "tax": NO_TAX}
    assumptions["profit_sharing"] = sharing
    market = {"hull_white": {"volatility": 0}}
    contracts = [policy(guaranteed_rate=0.02) | contract]
    return valued(
        contracts,
        [holding("cash", 100)],
        assumptions,
        years=years,
        steps=steps,
        market=market,
        curve=curve,
        count=2,
    )


WOMAN_70, MAN_73 = survivors("TGF05", 70, 1955), survivors("TGH05", 73, 1952)


@pytest.mark.parametrize("steps", [1, 12])
def test_an_annuity_in_payment_is_worth_its_commutation_value(steps):
    fund = fund_of(age=70, steps=steps, years=55)
    annuity = 100 / annuity_due(WOMAN_70, 0.02)
    assert best_estimate(fund.base) == pytest.approx(
        annuity * annuity_due(WOMAN_70, 0.03), rel=1e-12
    )
    accounts = central_accounts(fund)
    assert accounts["reserves"][4] == pytest.approx(
        annuity * WOMAN_70[5] * annuity_due(WOMAN_70[5:], 0.02)
    )
    assert accounts["underwriting_margin"] == pytest.approx(0, abs=1e-10)


def test_a_deferred_annuity_starts_at_retirement():
    alive = survivors("TGF05", 45, 1980)
    fund = fund_of(
        {"retirement_age": 64}, age=45, annuity=9, euro_reserve=9 * annuity_due(alive, 0.02, 19)
    )
    assert best_estimate(fund.base) == pytest.approx(9 * annuity_due(alive, 0.03, 19), rel=1e-12)
    assert not [text for text in fund.model.fund.findings if "Annuity" in text]


def test_a_reversion_adds_the_spouses_annuity_less_the_joint_one():
    def factor(rate):
        joint = annuity_due(MAN_73 * WOMAN_70, rate)
        return annuity_due(MAN_73, rate) + 0.6 * (annuity_due(WOMAN_70, rate) - joint)

    fund = fund_of(sex="M", age=73, reversion=0.6, spouse_age=70)
    assert best_estimate(fund.base) == pytest.approx(100 * factor(0.03) / factor(0.02), rel=1e-12)
    assert central_accounts(fund)["underwriting_margin"] == pytest.approx(0, abs=1e-10)
    at_risk = 100 / factor(0.02) * 0.6 * annuity_due(WOMAN_70, 0.02) - best_estimate(fund.base)
    assert fund.capital_at_risk == pytest.approx(max(0, at_risk))


def test_a_deferred_reversion_is_due_only_after_retirement():
    def factor(rate):
        man, wife = MAN_73[4:], WOMAN_70[4:]
        reverted = (man[0] - man) @ (wife / (1 + rate) ** np.arange(4, 100))
        return annuity_due(MAN_73, rate, 4) + reverted

    fund = fund_of(sex="M", age=73, retirement_age=77, reversion=1, spouse_age=70)
    assert best_estimate(fund.base) == pytest.approx(100 * factor(0.03) / factor(0.02), rel=1e-12)


@pytest.mark.parametrize(("steps", "tolerance"), [(1, 1e-4), (12, 1e-12)])
def test_quarterly_instalments_in_arrears_follow_even_deaths(steps, tolerance):
    def factor(rate):
        # The textbook alpha(m) and beta(m), less the first instalment
        nominal, in_advance = 4 * ((1 + rate) ** 0.25 - 1), 4 * (1 - (1 + rate) ** -0.25)
        alpha = rate**2 / (1 + rate) / (nominal * in_advance)
        beta = (rate - nominal) / (nominal * in_advance)
        return alpha * annuity_due(WOMAN_70, rate) - beta - 0.25

    fund = fund_of({"payments_per_year": 4, "paid_in_arrears": True}, age=70, steps=steps, years=55)
    assert best_estimate(fund.base) == pytest.approx(
        100 * factor(0.03) / factor(0.02), rel=tolerance
    )


def test_reserves_use_one_table_and_payments_another():
    fund = fund_of({"mortality_table": "TF00-02", "mortality_factor": 0.9}, age=70)
    experience = annuity_due(survivors("TF00-02", 70, factor=0.9), 0.03)
    assert best_estimate(fund.base) == pytest.approx(100 / annuity_due(WOMAN_70, 0.02) * experience)
    assert central_accounts(fund)["underwriting_margin"][0] > 0


def test_the_former_table_fades_from_the_reserve_by_a_fifteenth_a_year():
    fund = fund_of({"former_reserving_table": "TPRV93", "blend_end_year": 2031}, age=70)
    former = survivors("TPRV93", 70)

    def factor(year):
        old = max(0, 6 - year) / 15
        return old * annuity_due(former[year:], 0.02) + (1 - old) * annuity_due(
            WOMAN_70[year:], 0.02
        )

    expected = [100 / factor(0) * WOMAN_70[year] * factor(year) for year in range(1, 9)]
    assert central_accounts(fund)["reserves"][:8] == pytest.approx(expected)


def test_a_bonus_raises_the_annuity_with_its_reserve():
    accounts = central_accounts(fund_of(age=70, sharing={}, curve=0.06))
    raised = np.cumprod([1, *(1 + accounts["credited_rate"][:9]) / 1.02])
    assert raised[-1] > 1.1
    assert accounts["benefits"][:10] == pytest.approx(
        100 / annuity_due(WOMAN_70, 0.02) * WOMAN_70[:10] * raised
    )


@pytest.mark.parametrize(("column", "rate"), [("premium", 0.02), ("additional_premium", 0.0175)])
def test_a_premium_buys_annuity_at_its_pockets_rate(column, rate):
    # On a flat 3% curve an additional premium gets 0.6 x 3%, rounded down to 1.75%
    alive = survivors("TGF05", 60, 1965)
    product = {"retirement_age": 63, "premium_years": 10, "premium_loading": 0.04}
    accounts = central_accounts(fund_of(product, euro_reserve=0, **{column: 10}))
    bought = sum(
        9.6 * (1 + rate / 2) / annuity_due(alive[year:], rate, 3 - year) for year in (1, 2, 3)
    )
    assert accounts["premiums"][:4] == pytest.approx([*10 * alive[1:4], 0])
    assert accounts["benefits"][:5] == pytest.approx([0, 0, 0, *bought * alive[3:5]])


def test_exits_take_their_reserve_during_deferral_and_stop_at_retirement():
    alive = survivors("TGF05", 60, 1965)
    fund = fund_of({"retirement_age": 62, "exit_rate": 0.1})
    accounts, annuity = central_accounts(fund), 100 / annuity_due(alive, 0.02, 2)
    assert accounts["surrenders"][:3] == pytest.approx([10 * 1.01, 9 * 1.02 * 1.01, 0])
    assert accounts["benefits"][2] == pytest.approx(0.81 * annuity * alive[2])
    halved = fund.revalue(shock({"risk": "mass_lapse", "size": 0.5}))
    assert best_estimate(halved) == pytest.approx(50 + best_estimate(fund.base) / 2)


def test_an_annuity_in_payment_cannot_lapse_but_lives_longer_and_may_be_revised():
    fund = fund_of({"exit_rate": 0.1, "revisable": True}, age=70)
    base, annuity = best_estimate(fund.base), 100 / annuity_due(WOMAN_70, 0.02)

    def after(risk, size):
        return best_estimate(
            fund.revalue(shock({"risk": risk, "size": size, "adverse_only": True}))
        )

    assert after("mass_lapse", 0.4) == after("mortality", 0.15) == base
    assert after("revision", 0.03) == pytest.approx(1.03 * base)
    longer = survivors("TGF05", 70, 1955, factor=0.8)
    assert after("mortality", -0.2) == pytest.approx(annuity * annuity_due(longer, 0.03))


def test_an_annuity_far_from_its_reserve_is_paid_as_given_with_a_warning():
    fund = fund_of(age=70, annuity=10)
    assert best_estimate(fund.base) == pytest.approx(10 * annuity_due(WOMAN_70, 0.03))
    assert any("Annuity reserves differ by" in text for text in fund.model.fund.findings)
