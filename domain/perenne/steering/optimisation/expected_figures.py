"""The expected return and the credited rate, from ageing the funds through central years."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np
import polars as pl

from perenne.arrays import Floats
from perenne.climate.sectors import group_of_label
from perenne.company.company import Company
from perenne.company.market import Market
from perenne.errors import Fault, InputError
from perenne.formats.insurer.assets.derivatives import ON_EQUITIES
from perenne.formats.insurer.assets.holding_columns import IS_SHARE
from perenne.fund.assets.trading import worth
from perenne.fund.euro_fund import EuroFund
from perenne.fund.roll_forward.fund import roll_forward
from perenne.fund.roll_forward.year import RealWorldYear
from perenne.market.curve import Curve
from perenne.messages import Message
from perenne.portfolio.assets.derivatives import DerivativePrices, total
from perenne.solvency.risks.default import default_losses
from perenne.steering.optimisation.settings import OptimisationSettings

FIGURES = ("expected_return", "credited_rate")


def central_years(
    settings: OptimisationSettings, company: Company, market: Market
) -> Iterator[RealWorldYear]:
    """Rates follow today's forward rates, spreads stay, and bonds bear their expected defaults."""
    labels, given = company.holdings.filter(IS_SHARE)["sector"].drop_nulls(), settings.sector_premia
    aliases, premia = settings.sector_map, settings.risk_premia
    groups = {label: group_of_label(label, given, aliases) for label in labels.unique().sort()}
    if idle := [name for name in given if name not in groups.values()]:
        cause = Message("is not the sector of any equity held")
        raise InputError(*(Fault("study", cause, None, "sector_premia", n) for n in idle))
    curve, inflation = market.curves.basic, market.scenarios.inflation.rate
    for _ in range(settings.outlook_years):
        rate = float(curve.spot[0])
        later = Curve.from_prices(curve.discount(curve.maturities + 1) * (1 + rate))
        yield replace(
            RealWorldYear.risk_free(curve, later, inflation),
            equity_return=rate + premia.equity,
            property_return=rate + premia.property,
            sector_returns={label: rate + given[group] for label, group in groups.items() if group},
            default_losses=default_losses(market.regime),
        )
        curve = later


def expected(
    funds: list[tuple[EuroFund, EuroFund]], years: list[RealWorldYear]
) -> dict[str, float]:
    """Of these funds together, each given before and after its trades, whose costs count."""
    sums = np.sum([earnings(today, fund, years) for today, fund in funds], axis=0)
    earned, invested, credited, reserves = sums.tolist()
    return {
        "expected_return": earned / invested if invested > 0 else 0.0,
        "credited_rate": credited / reserves if reserves > 0 else 0.0,
    }


def earnings(today: EuroFund, fund: EuroFund, years: list[RealWorldYear]) -> Floats:
    """Over the years: what the assets earn and the amount invested, then what is credited and on
    what.

    The return is at market value, on the mean amount invested: what is paid during a year leaves
    in its middle. On the central path an option only loses its time value, so derivatives earn
    their expected result in place of that path's.
    """
    sums, opening = np.zeros(4), worth(today.holdings, today.derivatives)
    unrealised = _unrealised(today.derivatives)
    for year in years:
        on_hedges = _expected_result(fund.derivatives, year)
        fund, accounts = roll_forward(fund, year)
        paid, closing = accounts["net_cash_paid"], worth(fund.holdings, fund.derivatives)
        central = accounts["hedge_income"] + _unrealised(fund.derivatives) - unrealised
        sums += (
            closing + paid - opening + on_hedges - central,
            opening - (paid - accounts["tax"] - accounts["dividend"]) / 2,
            accounts["credited"],
            accounts["credited_base"],
        )
        opening, unrealised = closing, _unrealised(fund.derivatives)
    return sums


def _unrealised(derivatives: pl.DataFrame | None) -> float:
    return total(derivatives, "market_value") - total(derivatives, "book_value")


def _expected_result(derivatives: pl.DataFrame | None, year: RealWorldYear) -> float:
    """At its implied volatility, a contract earns the short rate on the price that it would have
    if equities had already earned their premium. Rates and currencies earn none."""
    if derivatives is None:
        return 0.0
    curve = year.opening_curve
    growth = 1 + float(curve.spot[0])
    beyond = ((1 + year.equity_return) / growth) ** derivatives["years"].to_numpy().clip(0.0, 1.0)
    moves = np.where(derivatives["kind"].is_in(ON_EQUITIES), beyond, 1.0)
    moved = DerivativePrices(derivatives, curve).moved(curve, moves, 1.0, 1.0)
    return growth * total(moved, "market_value") - total(derivatives, "market_value")
