"""Truths that need no expected figure, for a mixed company through `value`, `stress` and `age`.

Each law takes a `Life`. The tests run them on a few seeds, and benchmarks/laws.py on thousands.
"""

import copy
import random
from functools import cached_property

import numpy as np
import polars as pl
import pytest

from perenne.company.age import age
from perenne.company.assembly import assemble
from perenne.company.company import COMPANY
from perenne.company.settings import Output
from perenne.company.stress import Adjustments, stress
from perenne.company.trade import ceded_scales
from perenne.company.value import value
from perenne.fund.assets.trading import worth
from perenne.fund.membership import rows_of as rows_in
from perenne.market.curve import Curve
from perenne.portfolio.assets.callables import IS_CALLABLE
from perenne.portfolio.assets.derivatives import total
from perenne.portfolio.contracts.terms import AMOUNT_TERMS, held
from tests.company.insurer import rows_of
from tests.company.parts.companies import prepared
from tests.laws.mixed.draws import (
    ADVERSE,
    any_event,
    any_year,
    event_within_projection,
    mixed_company,
)

SAMPLED = ("stochastic_leak", "martingale")
"""Checks that eight scenarios are too few for."""
OF_THE_RULES = ("net_bscr_within_gross",)
"""It judges the management rules, under which a shock can raise later bonuses."""
LIABILITIES = ("reserves", "ppe", "liquidity_reserve", "capitalisation_reserve", "debts", "equity")
AMOUNTS = (
    *("euro_reserve", "unit_linked_reserve", "policy_count", "premium", "additional_premium"),
    *("annuity", "withdrawal", "death_floor", "maturity_floor"),
)


class Life:
    """A company as it opens, then after an event and after a year, in either order."""

    def __init__(self, seed, change=None):
        self.seed, self.arguments = seed, mixed_company(seed)
        self._contracts = copy.deepcopy(self.arguments["contracts"])
        if change:
            change(self.arguments)

    def draws(self, purpose):
        return random.Random(f"{purpose} {self.seed}")

    @cached_property
    def study(self):
        return prepared(**self.arguments)

    @cached_property
    def opening(self):
        study, inputs = self.study
        return value(*assemble(study.settings, inputs))

    @cached_property
    def ages_first(self):
        return self.draws("order").random() < 0.5

    @cached_property
    def stressed(self):
        before, rng = self.aged if self.ages_first else self.opening, self.draws("event")
        moving = Adjustments(symmetric_adjustment=True, volatility_adjustment=rng.random() < 0.5)
        return after(before, any_event(rng), moving=moving, keeps_plan=rng.random() < 0.5)

    @property
    def before_the_year(self):
        return self.opening if self.ages_first else self.stressed

    @cached_property
    def aged(self):
        state = self.before_the_year.company, self.before_the_year.market
        year = any_year(self.draws("year"), self.study[0].settings, *state, self._contracts)
        return value(*age(*state, year))

    @property
    def last(self):
        return self.stressed if self.ages_first else self.aged

    @property
    def positions(self):
        return {name: getattr(self, name) for name in ("opening", "stressed", "aged")}

    def with_settings(self, changes):
        return Life(self.seed, lambda company: company["changes"].update(changes))


def after(position, event, **options):
    state = position.company, position.market
    return value(*stress(*state, rows_of(*event), before=position, **options))


def agree(found, expected, case=(), rel=1e-8, margin=1e-6):
    gaps = {
        name: (found[name], amount)
        for name, amount in expected.items()
        if found[name] != pytest.approx(amount, rel=rel, abs=margin)
    }
    assert not gaps, (*case, gaps)


def failed(result, position):
    """FDB that is the gap to a central path is not that of Art. 1(35), and can be negative."""
    exempt = (*SAMPLED, *OF_THE_RULES)
    if position.company.main_fund.assumptions.profit_sharing.fdb_definition == "central_path":
        exempt += ("fdb_comes_from_bonuses",)
    return {c.name: c.figures for c in result.checks if not (c.passed or c.name.startswith(exempt))}


def balance(position):
    base = position.valued.base
    return {"net_assets": base.net_assets, "fdb": base.net_fdb, **base.best_estimate}


def balances(life):
    return {
        f"{stage} {name}": amount
        for stage, position in life.positions.items()
        for name, amount in balance(position).items()
    }


def nothing_leaks_and_the_books_balance(life):
    for stage, position in life.positions.items():
        assert np.isfinite(list(position.summary.metrics.values())).all(), stage
        assert not (checks := failed(position.summary, position)), (stage, checks)


def policyholders_get_the_legal_minimum(life):
    for stage, position in life.positions.items():
        for name, fund in position.valued.funds.items():
            accounts, ppe = fund.model.base.explained.accounts, fund.model.fund.books.ppe.sum()
            given = accounts["credited"] + accounts["exit_interest"] + accounts["final_bonus"]
            given = given + np.diff(accounts["ppe"], axis=0, prepend=ppe)
            short = (accounts["legal_minimum"] - given).max()
            assert short < 1e-7, (stage, name, short)


def a_years_accounts_are_those_of_the_company_that_it_leaves(life):
    company = life.aged.company
    year, funds = company.accounts[COMPANY], company.funds.values()
    left = {
        # The accounts hold derivatives at book value (docs/results.md).
        "market_assets": company.holdings["market_value"].sum()
        + sum(total(fund.derivatives, "book_value") for fund in funds),
        "book_assets": sum(fund.books.assets for fund in funds),
        "reserves": sum(fund.lines["euro_reserve"].sum() for fund in funds),
        "ppe": sum(fund.books.ppe.sum() for fund in funds),
        "debts": sum(fund.funding.total for fund in funds),
        "equity": sum(fund.books.equity for fund in funds),
    }
    agree(year, left)
    agree(year, {"book_assets": sum(year[item] for item in LIABILITIES)})


def equity_moves_by_the_result_less_dividends(life):
    year = life.aged.company.accounts[COMPANY]
    opening = sum(fund.books.equity for fund in life.before_the_year.company.funds.values())
    kept = year["net_result"] - year["dividend"] - year["planned_dividend"]
    agree(year, {"equity": opening + kept})


def trades_cost_their_dealing_costs_and_no_more(life):
    study, inputs = life.study
    actual = {role: dataset for role, dataset in inputs.items() if role != "trades"}
    before, after = assemble(study.settings, actual)[0], life.opening.company
    trades, scales = inputs["trades"].table, ceded_scales(before, inputs["assets"])
    lost, costs = {}, {}
    for name, fund in before.funds.items():
        traded, own = after.funds[name], rows_in(trades, name)
        lost[name] = worth(fund.holdings, fund.derivatives)
        lost[name] -= worth(traded.holdings, traded.derivatives)
        costs[name] = scales[name] * (own["amount"].abs() * own["dealing_cost"]).sum()
    agree(lost, costs)


def _approximated(position):
    """The risks that a shock within the projection does not follow exactly (docs/stresses.md)."""
    market, risks = position.market, []
    risks += ["interest"] * market.volatility_adjustment
    risks += ["interest", "discount"] * (market.scenarios.model == "libor")
    for name, valued in position.valued.funds.items():
        fund, products = valued.model.fund, valued.model.fund.assumptions.products.values()
        with_units = fund.lines.filter(pl.col("unit_linked_reserve") > 0)
        is_banded = any(each.ratio_band and not each.is_annuity for each in products)
        terms = held(with_units, AMOUNT_TERMS if is_banded else ["withdrawal"])
        if any((with_units[term] > 0).any() for term in terms):
            risks += ["interest", "equity", "property", "spread_widening"]
        if is_banded and held(fund.lines, AMOUNT_TERMS):
            risks.append(ADVERSE)
        if len(fund.holdings.filter(IS_CALLABLE)):
            risks += ["interest", "discount", "spread_widening"]
        is_ceding = position.company.ceded(name) and fund.books.to_date
        if is_ceding or valued.model.contracts.promises["deduction"].any():
            risks.append("revision")
    return risks


def _parts(valued, rows, of_funds_alone):
    """Quota shares are taken before their reinsurers' expected default."""
    whole = valued.base if rows is None else valued.revalue(rows)
    found = {"assets": whole.assets, "debts and ceded assets": whole.other}
    for name, fund in valued.funds.items():
        own = fund.base if rows is None else fund.revalue(valued.rows_for(name, rows))
        found[name] = own.net_assets
    for name, cession in valued.cessions(rows).items():
        treaty = valued.company.treaties[name]
        if treaty.kind == "quota_share" and not (of_funds_alone and treaty.covers == "protection"):
            found[name] = cession.net[0].mean() + cession.expected_default
    return found | ({} if of_funds_alone else {"best_estimate": sum(whole.best_estimate.values())})


def _with_the_adjustment_of(eve, position):
    """An event measures the sensitivity ratio of the 2027 rules again, and a shock does not."""
    move = position.market.curves.discount.spot - eve.market.curves.discount.spot
    return position.first.on_curve(Curve(eve.curves.discount.spot + move))


def a_stress_costs_what_the_same_shock_costs_within_the_projection(life):
    rng = life.draws("shock")
    stage = rng.choice([*life.positions])
    position = life.positions[stage]
    event = event_within_projection(rng, but=_approximated(position))
    # After an event, protection has one basis for all its contracts and covers.
    is_adverse = any(row.endswith(ADVERSE) for row in event)
    shocked = after(position, event, keeps_plan=True)
    valued = shocked.valued
    if shocked.curves.volatility_adjustment != position.curves.volatility_adjustment:
        valued = _with_the_adjustment_of(position, shocked)
    found = _parts(valued, None, is_adverse)
    agree(found, _parts(position.valued, rows_of(*event), is_adverse), (stage, event))


def an_event_of_no_size_changes_nothing(life):
    event = [f"{row.partition(',')[0]},0" for row in any_event(life.draws("nothing"))]
    if life.last.market.scenarios.model == "libor" and life.last.valued is not life.last.first:
        # Its scenarios were rebased on the company's own adjustment (docs/stresses.md).
        event = [row for row in event if not row.startswith("volatility_adjustment")]
    agree(balance(after(life.last, event, keeps_plan=True)), balance(life.last))


def cohorts_give_the_figures_of_contracts_projected_apart(life):
    agree(balances(life.with_settings({"engine.fold": False})), balances(life))


def threads_change_no_digit(life):
    many = {"scenarios.count": 264}
    one, three = (life.with_settings(many | {"engine.threads": n}) for n in (1, 3))
    agree(balances(three), balances(one), rel=0, margin=0)


def a_contract_is_worth_its_two_parts_in_any_order(life):
    def split(company):
        company["contracts"] = [
            row | {name: share * row[name] for name in AMOUNTS if row.get(name)}
            for share in (0.25, 0.75)
            for row in ({"policy_count": 1} | row for row in reversed(company["contracts"]))
        ]

    agree(balances(Life(life.seed, split)), balances(life))


def the_whole_report_passes_its_checks(life):
    """The SCR, own funds and the templates, at one of the three stages."""
    stage = life.draws("report").choice([*life.positions])
    result = life.positions[stage].report(Output())
    figures = result.metrics
    assert np.isfinite(list(figures.values())).all(), stage
    assert not (checks := failed(result, life.positions[stage])), (stage, checks)
    assert min(figures[name] for name in ("scr", "bscr", "risk_margin", "mcr")) >= 0, stage
    assert -max(0.0, figures["fdb"]) - 1e-9 <= figures["adj_tp"] <= 0, stage
    assert figures["adj_dt"] <= 0, stage


CHEAP = (
    nothing_leaks_and_the_books_balance,
    policyholders_get_the_legal_minimum,
    a_years_accounts_are_those_of_the_company_that_it_leaves,
    equity_moves_by_the_result_less_dividends,
)
"""They need nothing beyond the three valuations."""
DEARER = (
    trades_cost_their_dealing_costs_and_no_more,
    a_stress_costs_what_the_same_shock_costs_within_the_projection,
    an_event_of_no_size_changes_nothing,
    cohorts_give_the_figures_of_contracts_projected_apart,
    threads_change_no_digit,
    a_contract_is_worth_its_two_parts_in_any_order,
    the_whole_report_passes_its_checks,
)


def applies(law, life):
    return law is not trades_cost_their_dealing_costs_and_no_more or "trades" in life.arguments
