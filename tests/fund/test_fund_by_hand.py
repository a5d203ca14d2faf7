"""A fund small enough to work by hand, against a plain calculation that shares no engine code.

Two contracts, one bond, one equity line and cash, on a flat curve, with equities that boom and
then crash. The plain calculation follows each contract and each bond separately.
"""

from dataclasses import replace

import numpy as np
import pytest
from scipy.optimize import brentq

from tests.fund.funds import bond, constant_mortality, first_accounts, holding, policy, valued

RATE, DEATHS, LAPSES, FEE, EXPENSE, LEVY, TAX = 0.03, 0.01, 0.05, 0.006, 0.002, 0.172, 0.25
DIVIDENDS, EQUITY_WEIGHT, CASH_WEIGHT = 0.02, 0.2, 0.05
RETURNS = [0.25, 0.30, -0.60, -0.10, 0.04, 0.35, 0.2, 0.03]
GUARANTEES, RESERVES = [0.0, 0.028], [700.0, 300.0]
VINTAGES = [4.0, 0, 0, 0, 0, 0, 0, 56.0]


def price(coupon, years, rate):
    return sum(coupon / (1 + rate) ** k for k in range(1, years + 1)) + (1 + rate) ** -years


def dynamic_lapse(gap):
    return float(np.interp(gap, [-0.05, -0.01, 0.01, 0.03], [0.3, 0, 0, -0.05]))


def target_rates(wealth, last_rate, income, guaranteed):
    base = max(0.8 * last_rate + 0.2 * RATE, guaranteed)
    low, high = max(guaranteed, 0.8 * min(income, base)), 1.2 * max(income, base)
    first = max(0.03, 2.2 * base - income)
    second = max(first, 2.9 * base - income)
    third = max(second, 1.9 * base + high - income)
    if wealth <= 0.03:
        return low, low
    return float(np.interp(wealth, [0.03, first, second, third], [low, base, base, high])), low


class PlainFund:
    def __init__(self):
        self.reserves, self.rates, self.last_rate = list(RESERVES), [0.02, 0.028], 0.02
        own_yield = brentq(lambda rate: 800 * price(0.04, 6, rate) - 820, 0, 0.1, xtol=1e-15)
        self.bonds = [{"nominal": 800.0, "coupon": 0.04, "years": 6, "yield": own_yield}]
        self.shares, self.cost, self.cash = 260.0, 220.0, 60.0
        self.ppe, self.capitalisation, self.liquidity = list(VINTAGES), 10.0, 0.0
        self.equity, self.tax_losses = 1100 - 1000 - 60 - 10, 0.0
        self.debit = self.bond_result = self.part = 0.0

    def bonds_at(self, market):
        return sum(
            b["nominal"] * price(b["coupon"], b["years"], RATE if market else b["yield"])
            for b in self.bonds
        )

    def earn(self, equity_return):
        income = self.cash * RATE
        self.cash *= 1 + RATE
        for line in self.bonds:
            income += (
                line["nominal"]
                * price(line["coupon"], line["years"], line["yield"])
                * line["yield"]
            )
            line["years"] -= 1
            self.cash += line["nominal"] * (line["coupon"] + (line["years"] == 0))
        self.bonds = [line for line in self.bonds if line["years"]]
        self.shares *= 1 + equity_return
        dividends = DIVIDENDS * self.shares
        self.shares -= dividends
        self.cash += dividends
        return income + dividends

    def pay_exits(self):
        paid = interest = 0.0
        opening = sum(self.reserves)
        for i, reserve in enumerate(self.reserves):
            staying = (1 - DEATHS) * (1 - LAPSES - dynamic_lapse(self.rates[i] - RATE))
            interest += reserve * (1 - staying) * GUARANTEES[i] / 2
            paid += reserve * (1 - staying) * (1 + GUARANTEES[i] / 2)
            self.reserves[i] *= staying
        mean = (opening + sum(self.reserves)) / 2
        self.cash -= (paid + EXPENSE * mean) * (1 + RATE) ** 0.5
        return paid, interest, mean

    def rebalance(self):
        total = self.bonds_at(market=True) + self.shares + self.cash
        change = EQUITY_WEIGHT * total - self.shares
        gains = max(0.0, -change) * (1 - self.cost / self.shares)
        self.cost += change + gains
        self.shares += change
        change = (1 - EQUITY_WEIGHT - CASH_WEIGHT) * total - self.bonds_at(market=True)
        self.bond_result = 0.0
        if change > 0:
            self.bonds.append({"nominal": change, "coupon": RATE, "years": 10, "yield": RATE})
        else:
            sold = -change / self.bonds_at(market=True)
            self.bond_result = sold * (self.bonds_at(market=True) - self.bonds_at(market=False))
            self.capitalisation += (1 - TAX) * self.bond_result  # A343-3-1
            for line in self.bonds:
                line["nominal"] *= 1 - sold
        self.cash = CASH_WEIGHT * total
        loss = max(0.0, self.cost - self.shares)
        before, self.liquidity = self.liquidity, min(loss, self.liquidity + loss / 3)
        return gains - (self.liquidity - before)

    def share(self, income, mean, exit_interest):
        base, ppe, share = sum(self.reserves), sum(self.ppe), self.part
        own = 0.85 * share * income - FEE * mean - exit_interest
        guaranteed = float(np.dot(self.reserves, GUARANTEES))
        latent = share * (self.shares - self.cost)
        rate, lowest = target_rates(
            (ppe + latent) / 2 / base, self.last_rate, own / base, guaranteed / base
        )
        realised = min(max(0.0, latent), max(0.0, guaranteed - own))
        margin = income * (1 - 0.85 * share) - max(0.0, guaranteed - own - realised)
        resources, released = max(own + realised, guaranteed), 0.0
        if resources > rate * base:
            realised -= min(max(0.0, -latent), resources - rate * base)
            resources, credit = own + realised, rate * base
        else:
            more = min(0.06 * max(0.0, latent - realised), rate * base - resources)
            realised, resources = realised + more, resources + more
            released = min(ppe / 2, rate * base - resources)
            resources += max(0.0, min(margin, lowest * base - resources - released))
            credit = resources + released
        self.cost += realised / share

        vintages, to_release = [resources - guaranteed, *self.ppe], credit - guaranteed
        for age in reversed(range(9)):
            taken = min(vintages[age], to_release)
            vintages[age], to_release = vintages[age] - taken, to_release - taken
        credit += vintages.pop()
        # A132-11, then A132-12
        account = 0.85 * (share * income + realised) + 0.9 * (FEE - EXPENSE) * mean - self.debit
        self.debit = max(0.0, -account)
        vintages[0] += max(0.0, account - FEE * mean - exit_interest - resources)
        self.ppe = vintages
        return credit, realised / share, sum(vintages) - ppe

    def year(self, equity_return):
        income = self.earn(equity_return)
        paid, exit_interest, mean = self.pay_exits()
        expenses, provisions = EXPENSE * mean, mean + sum(self.ppe) + self.liquidity
        self.part = min(
            1.0, provisions / (provisions + self.equity + self.capitalisation)
        )  # A132-14
        income += self.rebalance() - (paid + expenses) * ((1 + RATE) ** 0.5 - 1)
        credit, realised, ppe_change = self.share(income, mean, exit_interest)

        def excess(rate):
            return np.dot(self.reserves, np.maximum(GUARANTEES, rate)) - credit

        common = brentq(excess, 0, 1, xtol=1e-16) if excess(0) < 0 else 0.0
        self.rates, self.last_rate = np.maximum(GUARANTEES, common), credit / sum(self.reserves)
        self.reserves = list(self.reserves * (1 + self.rates * (1 - LEVY)))
        profit = income + realised - credit - exit_interest - ppe_change - expenses
        taxable = profit + self.bond_result - self.tax_losses
        tax, self.tax_losses = TAX * (max(0.0, taxable) - self.bond_result), max(0.0, -taxable)
        dividend = max(0.0, min(profit - tax, self.equity + profit - tax))
        self.equity += profit - tax - dividend
        self.cash -= LEVY * credit + tax + TAX * self.bond_result + dividend
        return {
            "benefits": paid,
            "expenses": expenses,
            "financial_income": income,
            "credited": credit,
            "social_levies": LEVY * credit,
            "tax": tax,
            "dividend": dividend,
            "reserves": sum(self.reserves),
            "ppe": sum(self.ppe),
            "liquidity_reserve": self.liquidity,
            "capitalisation_reserve": self.capitalisation,
            "equity": self.equity,
            "cash": self.cash,
            "bonds": self.bonds_at(market=True),
            "book_assets": self.bonds_at(market=False) + self.cost + self.cash,
        }


@pytest.fixture(scope="module")
def engine():
    product = {"fee": FEE, "reserve_expense": EXPENSE, "lapse": [LAPSES], "mortality_table": "flat"}
    weights = {"bonds": 0.75, "equity": EQUITY_WEIGHT, "cash": CASH_WEIGHT}
    index = np.cumprod([1, *np.add(1, RETURNS)])[:, None]
    return valued(
        [
            policy(euro_reserve=r, guaranteed_rate=g)
            for r, g in zip(RESERVES, GUARANTEES, strict=True)
        ],
        [
            bond(800 * price(0.04, 6, RATE), 820, 800, 0.04, 6),
            holding("equity", 260, 220),
            holding("cash", 60),
        ],
        {
            "products": {"plain": product},
            "opening": {
                "ppe": 60,
                "ppe_vintages": VINTAGES,
                "capitalisation_reserve": 10,
                "last_credited_rate": 0.02,
            },
            "investment": {"target": weights, "deficit_sales": "overweight_first"},
            "tax": {"corporate": TAX},
        },
        mortality=constant_mortality(DEATHS),
        years=len(RETURNS),
        market=lambda drawn: replace(drawn.central(), equity=index),
    )


def test_the_accounts_match_a_plain_calculation_year_by_year(engine):
    plain, accounts = PlainFund(), first_accounts(engine.model.base)
    for year, equity_return in enumerate(RETURNS):
        expected = plain.year(equity_return)
        assert {item: accounts[year][item] for item in expected} == pytest.approx(
            expected, abs=1e-9
        )


def test_the_path_goes_through_every_way_of_financing(engine):
    accounts = first_accounts(engine.model.base)
    for item in (
        "realised_gains",
        "margin_given_up",
        "ppe_forced_release",
        "legal_top_up",
        "liquidity_reserve",
    ):
        assert accounts[item].max() > 0.01, item
    assert accounts["net_result"].min() < 0 < accounts["tax"].max()
    assert accounts["dynamic_lapse_rate"].any()


def test_the_best_estimate_is_the_plain_flows_discounted(engine):
    plain, expected = PlainFund(), 0.0
    for year, equity_return in enumerate(RETURNS, start=1):
        flows = plain.year(equity_return)
        expected += (flows["benefits"] + flows["expenses"]) / (1 + RATE) ** (year - 0.5)
        expected += flows["social_levies"] / (1 + RATE) ** year
    gains = plain.part * max(0.0, plain.shares - plain.cost)
    terminal = flows["reserves"] + flows["ppe"] + 0.85 * gains
    expected += terminal / (1 + RATE) ** len(RETURNS)
    assert engine.model.base.outgo[0] == pytest.approx(expected, abs=1e-9)
