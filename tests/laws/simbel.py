"""The contracts of a run credited again, under any of the rules in which SimBEL differs.

The rules are facts read in the source of SimBEL (Prim'Act). The run's assets and exit rates are
kept, so what another credited rate would do to the assets is left out.
"""

import numpy as np

RULES = ("coupons_alone", "closing_income", "no_pre", "leavers_apart", "terminal_gains")
"""In SimBEL:

1. income leaves out interest on cash, and so the cost of paying exits mid-year;
2. mean assets hold half the year's income, and mean reserves half the guaranteed interest;
3. the PRE neither reduces the income shared nor counts among provisions;
4. leavers' interest comes on top of the share of those who stay;
5. the clause also applies to the gains on equities that remain at the horizon, less the losses
   on bonds that the capitalisation reserve cannot take.
"""


def best_estimate(accounts, rules, *, share, guarantee, assets, equity_gains=0.0):
    """`accounts` has a row for each scenario and year, `assets` is the opening book value, and
    `equity_gains` are those still unrealised at the horizon."""
    years = accounts["year"].max()
    accounts = accounts.sort("scenario", "year")

    def item(name):
        return accounts[name].to_numpy().reshape(-1, years).T

    def opening(name, first):
        return np.vstack([np.full_like(item(name)[0], first), item(name)[:-1]])

    reserves, staying = item("opening_reserves"), item("credited_base") / item("opening_reserves")
    deflator, pre = item("deflator"), opening("liquidity_reserve", 0.0)
    middle = np.sqrt(deflator * opening("deflator", 1.0))
    books = opening("book_assets", assets)
    mean_books, income = books - reserves * (1 - staying) / 2, item("financial_income")
    if "coupons_alone" in rules:
        income = income - item("cash_interest")
    if "closing_income" in rules:
        mean_books = (books + item("book_assets")) / 2
    if "no_pre" in rules:
        income, pre = income + item("liquidity_charge"), 0 * pre

    held, value = reserves[0], 0.0
    for year in range(years):
        stay, leave = held * staying[year], held * (1 - staying[year])
        mean = (held + stay * (1 + guarantee * ("closing_income" in rules))) / 2 + pre[year]
        earned = income[year] * mean / mean_books[year]
        if "leavers_apart" not in rules:
            earned = earned - leave * guarantee / 2
        value += leave * (1 + guarantee / 2) * middle[year]
        held = stay + np.maximum(guarantee * stay, share * earned)
    if "terminal_gains" in rules:
        closing = item("book_assets")[-1]
        on_bonds = item("market_assets")[-1] - closing - equity_gains
        beyond_reserve = np.minimum(0.0, on_bonds + item("capitalisation_reserve")[-1])
        gains = np.maximum(0.0, equity_gains + beyond_reserve)
        held = held * (1 + share * gains / closing)
    return float((value + held * deflator[-1]).mean())
