"""From one closing to a later date, on the forward curve and the opening assumptions."""

import datetime
import math
from collections import defaultdict
from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np
import polars as pl

from perenne.change.books import by_fund, receiving
from perenne.change.expected.filing import HOLDING, HOLDING_AMOUNTS, filed, with_distinct_holdings
from perenne.change.expected.part_year import PartYear, investment_income
from perenne.change.files import Files
from perenne.company.age import Year, age
from perenne.company.age.renewals import renewable
from perenne.company.company import COMPANY
from perenne.company.market import Market
from perenne.formats.insurer.assets.holding_columns import BOND_TYPES
from perenne.formats.settings import encode
from perenne.fund.roll_forward.year import RealWorldYear, added_moves, by_issuer
from perenne.fund.year_to_date import elapsed_share
from perenne.market.curve import Curve
from perenne.orsa.later_markets import later_markets
from perenne.portfolio.assets.bonds import BondPrices
from perenne.portfolio.dates import years_until

col = pl.col
_FORWARD = "the expected period"
FORESEEABLE = ("assumptions", "solvency", "own_funds", "foreseeable_dividends")


@dataclass(frozen=True, eq=False)
class Rolled:
    """The closing that a period leads to."""

    files: Files
    accounts: Mapping[str, float]
    """The company's flows over the period."""
    dividends: float
    """Paid by the assumptions' rule, at each 31 December."""
    declared: float
    """The opening foreseeable dividends, if the period is long enough to pay them."""


def period(opening: datetime.date, closing: datetime.date) -> float:
    return round(years_until(opening, closing), 9)


def forward_markets(files: Files, times: Sequence[float], shift: float = 0.0) -> list[Market]:
    """Market rates are today's forward rates, plus `shift`, and are extrapolated again."""
    liquid, terms = files.market.basis.liquid, files.market.basis.basic.maturities
    prices = (liquid.discount(time + terms) / liquid.discount(time) for time in times)
    rates = np.array([Curve.from_prices(each).spot for each in prices]) + shift
    return later_markets(files.settings, files.market, rates, _FORWARD)


def expected_years(files: Files, date: datetime.date, renewed: Collection[str] = ()) -> list[Year]:
    """Those that lead to the date or pass it. Equities and property earn the risk-free rate, bonds
    their spread too, and prices rise at the break-even rate. Nothing is sold."""
    company, market = files.assembled
    count, inflation = math.ceil(period(files.date, date)), market.scenarios.inflation.rate
    terms = {name: term for name, term in renewable(company).items() if name in renewed}
    years, curve = [], market.basis.basic
    for later in forward_markets(files, range(1, count + 1)):
        events = RealWorldYear.risk_free(curve, later.basis.basic, inflation)
        years.append(Year(events, later, company.solvency.symmetric_adjustment, terms))
        curve = later.basis.basic
    return years


def rolled(files: Files, years: Sequence[Year], date: datetime.date) -> Rolled:
    """`files` are `as_tables`. The last of the years may end after the date."""
    (company, market), length = files.assembled, period(files.date, date)
    foreseeable, totals = files[FORESEEABLE], defaultdict[str, float](float)
    declared, dividends = foreseeable * (length >= 1), 0.0
    for passed, year in enumerate(years):
        before, opening_market = company, market
        events = replace(year.events, dividend=year.events.dividend + declared * (passed == 0))
        company, market = age(company, market, replace(year, events=events))
        share, elapsed = min(1.0, length - passed), before.main_fund.books.elapsed
        for item, amount in _in_twelve_months(company.accounts[COMPANY], elapsed).items():
            totals[item] += share * amount
        dividends += company.accounts[COMPANY]["dividend"]
    closing = filed(company, market, files)
    if share < 1 or elapsed_share(date):
        if share < 1:
            market = forward_markets(files, [length])[0]
        part = PartYear(date, share, elapsed, company.accounts, year.events, market.basis.basic)
        closing = part.between(filed(before, opening_market, files), closing)
        dividends -= (1 - part.closed) * company.accounts[COMPANY]["dividend"]
    closing = closing.with_keys(
        {
            ("inputs", "curve"): market.quotes,
            ("curve",): encode(market.curve),
            FORESEEABLE: foreseeable - declared,
        }
    )
    widening = added_moves(*(year.events.spread_changes for year in years))
    closing = _with_opening_terms(closing, files, market.basis.basic, widening)
    totals["dividends"] = dividends + declared
    return Rolled(with_distinct_holdings(closing), dict(totals), dividends, declared)


def _in_twelve_months(year: Mapping[str, float], elapsed: float) -> dict[str, float]:
    """After a closing inside the year, the first accounts also cover the months before it."""
    flows = {name: year[name] for name in ("benefits", "surrenders", "commissions")}
    flows["premiums"] = year["premiums"] + year["new_euro_reserves"]
    flows["acquisition_costs"] = year["acquisition_cost"]
    flows["expenses"] = year["expenses"] - year["expenses_to_date"] - year["acquisition_cost"]
    flows["financial_income"] = investment_income(year)
    return flows | {name: year[name] / (1 + elapsed) for name in ("credited", "tax", "net_result")}


def _with_opening_terms(
    files: Files, opening: Files, curve: Curve, widening: Mapping[str, float]
) -> Files:
    """Ageing splits a bond between year-ends. Here each opening holding is one line again, and a
    bond has its own maturity and the nominal that its spread gives. Values stay as they are."""
    held, assets = opening.table("assets"), files.table("assets")
    break_even = Curve.flat(opening.market.scenarios.inflation.rate)
    bonds = held.filter(col("asset_type").is_in(BOND_TYPES), col("market_value") > 0)
    bonds = bonds.with_columns(years="residual_maturity")
    spreads = pl.Series(BondPrices(bonds, opening.market.basis.basic, break_even).spreads)
    terms = bonds.select(
        *HOLDING,
        years=(col("years") - period(opening.date, files.date)).round(9),
        spread=spreads + by_issuer(widening, col("sector")),
    )
    amounts = [pl.when(col(n).is_not_null().any()).then(col(n).sum()) for n in HOLDING_AMOUNTS]
    lines = (
        assets.join(held, on=HOLDING, how="semi", maintain_order="left")
        .group_by(HOLDING, maintain_order=True)
        .agg(*amounts, pl.exclude(HOLDING_AMOUNTS).first())
        .join(terms, on=HOLDING, how="left", maintain_order="left")
    )
    running = lines.filter(col("years") > 0, col("market_value") > 0)
    worth = BondPrices(running, curve, break_even).values_at(running["spread"].to_numpy(), curve)
    parts = [
        running.with_columns(
            col("nominal") * col("market_value") / pl.Series(worth), residual_maturity="years"
        ),
        lines.filter(col("years").is_null()),
        assets.join(held, on=HOLDING, how="anti", maintain_order="left"),
    ]
    kept = pl.concat(part.select(assets.columns) for part in parts)
    redeemed = by_fund(lines.filter(col("years") <= 0), "market_value")
    return receiving(files.with_table("assets", kept), redeemed)
