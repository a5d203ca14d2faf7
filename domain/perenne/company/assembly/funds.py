"""Policies and holdings shared out between the euro funds, each with its own rules and debts."""

import datetime
from collections.abc import Iterator, Mapping
from dataclasses import replace

import polars as pl
from msgspec.structs import replace as changed

from perenne.company.assumptions import Assumptions, FundRules
from perenne.company.outside.treaties import PROTECTION, Treaty, ceded_share
from perenne.datasets import Dataset, optional
from perenne.errors import Fault
from perenne.formats.reading.tables import Rule, rule_faults
from perenne.fund.assets.cash import having_received
from perenne.fund.assumptions import Investment, Opening, ProfitSharing, YearToDate
from perenne.fund.debts import Debt, Funding
from perenne.fund.euro_fund import EuroFund, book_value
from perenne.fund.membership import FUND_OF_ROW, GENERAL, SHAREHOLDERS, rows_of, unknown_fund
from perenne.fund.year_to_date import elapsed_share
from perenne.messages import Message
from perenne.portfolio.contracts.lines import SIZES
from perenne.solvency.assumptions import SolvencyAssumptions
from perenne.solvency.balance_sheet import net_assets, outside_lines

col = pl.col
_BEAR_INTEREST = (
    *("reinsurers_deposits", "bank_debts", "financial_debts"),
    *("subordinated_in_own_funds", "subordinated_outside_own_funds"),
)


def _named_in(table: pl.DataFrame) -> set[str]:
    if "euro_fund" not in table.columns or table["euro_fund"].null_count() == len(table):
        return {GENERAL} if len(table) else set()
    return set(table.select("euro_fund").unique().select(FUND_OF_ROW).to_series())


def fund_names(policies: Dataset, assets: Dataset, assumptions: Assumptions) -> list[str]:
    """Those that have a contract or a holding, in the company's order."""
    used = _named_in(policies.table) | _named_in(assets.table)
    declared = [name for name in assumptions.euro_funds if name not in (GENERAL, SHAREHOLDERS)]
    return [name for name in (GENERAL, *declared, SHAREHOLDERS) if name in used]


def undeclared(rows: Dataset, assumptions: Assumptions, *, contracts: bool) -> list[Fault]:
    names = [n for n in dict.fromkeys((GENERAL, *assumptions.euro_funds)) if n != SHAREHOLDERS]
    names += [SHAREHOLDERS] * (not contracts)
    if _named_in(rows.table) <= set(names):
        return []
    cause = Message("is not in assumptions.euro_funds; choose from {names}", names=names)
    return rule_faults(
        rows.table, rows.name, [Rule(~col("euro_fund").is_in(names), "euro_fund", cause)]
    )


def structure_faults(
    policies: Dataset, assets: Dataset, assumptions: Assumptions, source: str, date: datetime.date
) -> Iterator[Fault]:
    """What does not fit between the funds, the debts and the treaties."""
    yield from undeclared(policies, assumptions, contracts=True)
    yield from undeclared(assets, assumptions, contracts=False)
    names, insured = fund_names(policies, assets, assumptions), _named_in(policies.table)
    for name in names:
        if name not in _named_in(assets.table):
            cause = Message("has contracts, and no holding in {assets}", assets=assets.name)
            yield Fault(policies.name, cause, None, "euro_fund", name)
    for name, rules in assumptions.euro_funds.items():
        key = f"euro_funds.{name}"
        if name in (GENERAL, PROTECTION):
            cause = Message("is a name that is taken; the general fund has the top-level tables")
            yield Fault(source, cause, column=key)
        elif name not in names:
            yield Fault(source, Message("has no contract and no holding"), column=key)
        elif name == SHAREHOLDERS and rules.ring_fenced:
            yield Fault(source, Message("cannot be ring-fenced"), column=key)
    if all(assumptions.euro_funds.get(name, FundRules()).ring_fenced for name in names):
        cause = Message("are all ring-fenced: give the shareholders' assets too")
        yield Fault(source, cause, column="euro_funds")
    openings = {
        f"euro_funds.{n}.opening": rules.opening for n, rules in assumptions.euro_funds.items()
    }
    for key, opening in {"opening": assumptions.opening, **openings}.items():
        if opening and opening.year_to_date != YearToDate() and not elapsed_share(date):
            cause = Message("is for a closing inside the year, but {date} is a year-end", date=date)
            yield Fault(source, cause, column=f"{key}.year_to_date")
    if GENERAL not in names and changed(assumptions.opening, last_credited_rate=0) != Opening(
        last_credited_rate=0
    ):
        yield Fault(
            source,
            Message("is the general fund's, which has no contract and no holding"),
            column="opening",
        )

    ended = Message("is not after the valuation date, {date}", date=date)
    unknown = unknown_fund(names)
    for name, debt in assumptions.debts.items():
        if debt.maturity_date <= date:
            yield Fault(source, ended, None, f"debts.{name}.maturity_date", str(debt.maturity_date))
        if debt.tier and assumptions.euro_funds.get(debt.euro_fund or "", FundRules()).ring_fenced:
            cause = Message("is ring-fenced, so a debt that it holds cannot have a tier (Art. 80)")
            yield Fault(source, cause, None, f"debts.{name}.euro_fund", debt.euro_fund)
        if debt.euro_fund not in (None, *names):
            yield Fault(source, unknown, None, f"debts.{name}.euro_fund", debt.euro_fund)
    earlier: list[Treaty] = []
    for name, treaty in assumptions.treaties.items():
        if treaty.end_date and treaty.end_date <= date:
            yield Fault(source, ended, None, f"treaties.{name}.end_date", str(treaty.end_date))
        if treaty.covers not in (*insured, *[PROTECTION] * bool(assumptions.protection)):
            cause = Message("has no contract, so the treaty cedes nothing")
            yield Fault(source, cause, None, f"treaties.{name}.covers", treaty.covers)
        earlier.append(treaty)
        if (share := _most_ceded(earlier, treaty)) > 1 + 1e-9:
            cause = Message(
                "takes the share ceded of {covers} to {share:.0%}",
                covers=treaty.covers,
                share=share,
            )
            yield Fault(source, cause, column=f"treaties.{name}.share")


def derivative_faults(derivatives: Dataset | None, names: list[str]) -> list[Fault]:
    """`names` are the funds that have a contract or a holding."""
    if derivatives is None:
        return []
    cause = unknown_fund(names)
    rule = Rule(~FUND_OF_ROW.is_in(names), "euro_fund", cause)
    return rule_faults(derivatives.table, derivatives.name, [rule])


def _most_ceded(treaties: list[Treaty], last: Treaty) -> float:
    """By those like the `last`, where their layers overlap most. Quota shares have one layer."""
    alike = [each for each in treaties if (each.covers, each.kind) == (last.covers, last.kind)]
    return max(
        sum(each.share for each in alike if each.attachment <= rate < each.detachment)
        for rate in {max(each.attachment, last.attachment) for each in alike}
        if rate < last.detachment
    )


def with_reinsurers_income(fund: EuroFund, away: float) -> EuroFund:
    """After a quarter's end, reinsurers also hold what their share `away` has earned so far."""
    if not (away and fund.books.elapsed):
        return fund
    books, held = fund.books, 0.0
    for _ in range(8):  # what they hold bears a little on the provisions' share of the income
        held = away * books.provisions_result_to_date
        books = replace(books, assets=fund.books.assets + held, equity=fund.books.equity + held)
    return replace(having_received(fund, held), books=books)


def prefix_of(name: str) -> str:
    """What leads to a fund's own keys."""
    return "" if name == GENERAL else f"euro_funds.{name}."


def rules_of(
    name: str, assumptions: Assumptions, holdings: pl.DataFrame, share: float
) -> Assumptions:
    """A fund's assumptions. It bears this `share` of the company's fixed expenses."""
    expenses = assumptions.expenses
    expenses = changed(expenses, fixed=expenses.fixed * share, one_off=expenses.one_off * share)
    if name == GENERAL:
        return changed(assumptions, expenses=expenses)
    own, investment, sharing = (
        assumptions.euro_funds.get(name, FundRules()),
        assumptions.investment,
        assumptions.profit_sharing,
    )
    # R343-6: spreading the liquidity-risk reserve does not reach separate books.
    investment = changed(investment, liquidity_spreading_years=None)
    steered = {sector for weights in investment.sector_weights.values() for sector in weights}
    if name == SHAREHOLDERS:
        # A PRE is a technical provision, and would give policyholders a share of this income.
        investment = changed(own.investment or Investment(), liquidity_reserve="none")
        sharing = ProfitSharing(dividend_share=sharing.dividend_share)
        own = changed(own, investment=investment)
    elif not steered <= set(holdings.filter(asset_type="equity")["sector"].fill_null("")):
        investment = changed(investment, sector_weights={})
    return changed(
        assumptions,
        opening=own.opening or Opening(last_credited_rate=assumptions.opening.last_credited_rate),
        investment=own.investment or investment,
        profit_sharing=own.profit_sharing or sharing,
        expenses=expenses,
    )


def contracts_of(name: str, policies: Dataset) -> Dataset:
    """A fund with none takes one empty line."""
    rows = rows_of(policies.table, name)
    if rows.is_empty():
        rows = policies.table.head(1).with_columns(col(SIZES).fill_null(0.0) * 0.0)
    return replace(policies, table=rows)


def holdings_of(
    name: str,
    assets: Dataset,
    derivatives: Dataset | None,
    contracts: Dataset,
    assumptions: Assumptions,
) -> tuple[Dataset, Dataset | None]:
    """With the assets that reinsurers hold for their share, taken to be like the fund's own."""
    hedges = None if derivatives is None else rows_of(derivatives.table, name)
    rows, away = rows_of(assets.table, name), ceded_share(assumptions.treaties, name, away=True)
    if away and book_value(rows, hedges) > 0:
        own = assumptions.euro_funds.get(name)
        opening = assumptions.opening if own is None else own.opening or Opening()
        factor = 1 + away * (
            float(contracts.table["euro_reserve"].sum()) + opening.ppe
        ) / book_value(rows, hedges)
        rows = rows.with_columns(
            col("market_value", "book_value", "nominal", "collateral") * factor,
            optional("impairment").cast(pl.Float64) * factor,
        )
        amounts = col("market_value", "book_value", "notional", "collateral")
        hedges = None if hedges is None else hedges.with_columns(amounts * factor)
    held = None if derivatives is None or hedges is None else replace(derivatives, table=hedges)
    return replace(assets, table=rows), held


def holder_of(debt: Debt, names: list[str], treasury: str) -> str:
    return debt.euro_fund or (names[0] if debt.kind == "repo" else treasury)


def outside_funding(
    debts: Mapping[str, Debt], solvency: SolvencyAssumptions, provisions: float
) -> tuple[Funding, float]:
    """What the treasury's assets stand for besides equity, and the outside assets that equity
    funds. Liabilities that are known only by their amount first pay for those assets."""
    lines = outside_lines(solvency)
    owed = provisions - net_assets(lines)[1]
    with_interest = sum(line.statutory for line in lines if line.item in _BEAR_INTEREST)
    standing = min(with_interest, max(0.0, owed))
    return Funding(debts, standing, max(0.0, owed) - standing), max(0.0, -owed)
