"""A closing inside a year that `age` has taken whole.

A share of the way through, contracts and holdings are the rest of those that opened the year and
that share of those that close it. So that share of the policyholders has had a birthday. Interest,
profit sharing, tax and dividends are then put back to what they were at the last 31 December, and
the income since then waits in the year to date, as it does at a real closing.
"""

import datetime
import itertools
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import polars as pl

from perenne.change.books import in_table, receiving, retained, settled, taxed
from perenne.change.expected.filing import HOLDING_AMOUNTS, derivative_rows
from perenne.change.files import ABSENT, Files, Key, opening_key
from perenne.company.company import COMPANY
from perenne.fund.roll_forward.year import RealWorldYear
from perenne.fund.year_to_date import elapsed_share
from perenne.market.curve import Curve
from perenne.portfolio.assets.derivatives import DerivativePrices, derivative_lines
from perenne.portfolio.contracts.lines import SIZES
from perenne.portfolio.protection import contracts as protection

col = pl.col
_AMOUNTS = {"policies": SIZES, "assets": HOLDING_AMOUNTS, "protection": protection.SIZES}
_DEBTS, _TREATIES = ("assumptions", "debts"), ("assumptions", "treaties")
_SUPPLIED = ("assumptions", "other_business")


def investment_income(year: Mapping[str, float]) -> float:
    """Of the twelve months projected, with realised gains and before the liquidity reserve."""
    gains = year["realised_gains"] - year["realised_losses"] + year["shareholders_gains"]
    return year["financial_income"] + gains + year["liquidity_charge"] - year["income_to_date"]


@dataclass(frozen=True, eq=False)
class PartYear:
    date: datetime.date
    share: float
    """Of the year, that has passed by the date."""
    elapsed: float
    """The time before the year that its `accounts` also cover."""
    accounts: Mapping[str, Mapping[str, float]]
    events: RealWorldYear
    curve: Curve
    """The basic one at the date."""

    @property
    def _year_end(self) -> float:
        """The last 31 December, in years from the start."""
        return round(self.share - elapsed_share(self.date), 6)

    @property
    def closed(self) -> float:
        """The share of the accounts that runs to then. It is negative if earlier ones ran past."""
        return round(self.elapsed + self._year_end, 6) / (1 + self.elapsed)

    def between(self, before: Files, after: Files) -> Files:
        mixed = self._mixed(before, after)
        files = taxed(mixed, self._at_the_last_year_end(mixed, before, after))
        early = {name: year["dividend"] for name, year in self.accounts.items() if name != COMPANY}
        early[files.treasury] += self.accounts[COMPANY]["dividend"] - sum(early.values())
        return receiving(files, {n: (self.share - self.closed) * paid for n, paid in early.items()})

    def _mixed(self, before: Files, after: Files) -> Files:
        """Debts and treaties are there or not, and derivatives are priced at the date."""
        files = after.with_keys({("valuation_date",): self.date.isoformat()})
        if self.share == 1:
            return files
        ended = {
            (*_SUPPLIED, name): terms | {"best_estimate": 0.0, "statutory_provision": 0.0}
            for name, terms in before[_SUPPLIED].items()
            if name not in after[_SUPPLIED]
        }
        documents = before["assumptions",], after.with_keys(ended)["assumptions",]
        keys: dict[Key, Any] = {("assumptions",): self._document(*documents)}
        for table, end in ((_DEBTS, "maturity_date"), (_TREATIES, "end_date")):
            still = {n: t for n, t in before[table].items() if (t[end] or "9") > str(self.date)}
            keys[table] = after[table] | still
        files = files.with_keys(keys)
        sides = ((before, 1 - self.share), (after, self.share))
        for role, amounts in _AMOUNTS.items():
            parts = [s.table(role).with_columns(col(amounts) * w) for s, w in sides if s.has(role)]
            if parts:
                files = files.with_table(role, pl.concat(parts, how="vertical_relaxed"))
        if before.has("derivatives"):
            lines = derivative_lines(before["inputs", "derivatives"], before.date)
            prices = DerivativePrices(lines, self.events.opening_curve)
            later = prices.later(
                self.share, self.curve, (1 + self.events.equity_return) ** self.share - 1
            )
            files = files.with_table("derivatives", derivative_rows(later, self.date))
        hedges = in_table(files, "derivatives", "market_value")
        cash = {fund: -hedges[fund] for fund in files.funds}
        for side, weight in sides:
            repaid = settled(side, side.with_keys({_DEBTS: files[_DEBTS]}))
            with_it, without = (in_table(each, "assets", "market_value") for each in (repaid, side))
            own = in_table(side, "derivatives", "market_value")
            for fund in cash:
                cash[fund] += weight * (with_it[fund] - without[fund] + own[fund])
        return receiving(files, cash)

    def _document(self, before: Any, after: Any, name: str = "") -> Any:
        """Amounts move evenly. Whatever else changes in a year does so on 31 December."""
        if before is ABSENT or after is ABSENT:
            return after if before is ABSENT else before
        if isinstance(before, Mapping) and isinstance(after, Mapping):
            return {
                key: self._document(before.get(key, ABSENT), after.get(key, ABSENT), key)
                for key in {**before, **after}
            }
        if name in ("cash_flows", "ppe_vintages"):
            return [
                *itertools.starmap(
                    self._document, itertools.zip_longest(before, after, fillvalue=0.0)
                )
            ]
        if name in ("financial_income", "fees", "expenses"):
            before, after = before or 0.0, after or 0.0
        if isinstance(before, float) and isinstance(after, float):
            return before + self.share * (after - before)
        return after if self._year_end > 0 else before

    def _at_the_last_year_end(self, files: Files, before: Files, after: Files) -> Files:
        reserves = in_table(files, "policies", "euro_reserve")
        early, keys, cash, factors = self.share - self.closed, {}, {}, {}
        for fund in files.funds:
            year, key = self.accounts[fund], opening_key(fund)
            keys[key] = self._opening(files[key], before[key], after[key], year)
            cash[fund] = early * year["social_levies"] * retained(files, fund)
            # Annuities keep their technical interest, which their reserves hold at any date.
            interest = (year["credited"] - year["social_levies"]) / (reserves[fund] or 1.0)
            factors[fund] = 1 - early * interest
        factor = pl.when("annuitant").then(1.0).otherwise(col("euro_fund").replace_strict(factors))
        policies = files.table("policies").with_columns(col("euro_reserve") * factor)
        return receiving(files.with_keys(keys).with_table("policies", policies), cash)

    def _opening(
        self,
        mixed: Mapping[str, Any],
        before: Mapping[str, Any],
        after: Mapping[str, Any],
        year: Mapping[str, float],
    ) -> dict[str, Any]:
        """A fund's reserves and its year to date."""
        latest = after if self._year_end > 0 else before
        opening = {**mixed, "last_credited_rate": latest["last_credited_rate"]}
        for name in ("ppe", "liquidity_reserve", "liquidity_deferral"):
            opening[name] = max(0.0, before[name] + self.closed * (after[name] - before[name]))
        opening["liquidity_deferral"] = min(
            opening["liquidity_deferral"], opening["liquidity_reserve"]
        )
        vintages = latest["ppe_vintages"] if latest["ppe"] else []
        opening["ppe_vintages"] = [each * opening["ppe"] / latest["ppe"] for each in vintages]
        flows = {
            "financial_income": investment_income(year),
            "fees": year["euro_fees"] - year["fees_to_date"],
            "expenses": _euro_expenses(year),
            "exit_interest": year["exit_interest"] - year["exit_interest_to_date"],
        }
        so_far, months = before["year_to_date"], elapsed_share(self.date)
        to_date = {name: months * amount for name, amount in flows.items()}
        if not self.closed:
            to_date = {name: (so_far[name] or 0.0) + self.share * flows[name] for name in flows}
        to_date |= {name: max(0.0, to_date[name]) for name in ("fees", "expenses", "exit_interest")}
        to_date["accrued_rate"] = so_far["accrued_rate"]
        return opening | {"year_to_date": to_date if months else after["year_to_date"]}


def _euro_expenses(year: Mapping[str, float]) -> float:
    """With commissions, over the twelve months. Loadings on units count as the euro business's."""
    earned = year["underwriting_margin"] + year["loadings"] + year["euro_fees"]
    return earned - year["technical_result"] - year["expenses_to_date"]
