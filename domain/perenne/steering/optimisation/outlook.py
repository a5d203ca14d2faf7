"""The expected return and the credited rate, from ageing the funds through central years."""

from collections.abc import Iterator

import numpy as np

from perenne.climate.sectors import group_of
from perenne.company.company import Company
from perenne.company.market import Market
from perenne.errors import Fault, InputError
from perenne.fund.euro_fund import EuroFund
from perenne.fund.roll_forward.fund import roll_forward
from perenne.fund.roll_forward.year import RealWorldYear
from perenne.fund.trading import worth
from perenne.market.curve import Curve
from perenne.messages import Message
from perenne.orsa.climate.cases import IS_SHARE
from perenne.orsa.routes import default_losses
from perenne.steering.optimisation.settings import OptimisationSettings

FIGURES = ("expected_return", "credited_rate")


def central_years(
    settings: OptimisationSettings, company: Company, market: Market
) -> Iterator[RealWorldYear]:
    """Rates follow today's forward rates, spreads stay, and bonds bear their expected defaults."""
    labels, given = company.holdings.filter(IS_SHARE)["sector"].drop_nulls(), settings.sector_premia
    aliases, premia = settings.sector_map, settings.risk_premia
    groups = {
        label: label if label in given else group_of(aliases.get(label, label), given)
        for label in labels.unique().sort()
    }
    if idle := [name for name in given if name not in groups.values()]:
        cause = Message("is not the sector of any equity held")
        raise InputError(*(Fault("study", cause, None, "sector_premia", n) for n in idle))
    curve, inflation = market.curves.basic, market.scenarios.inflation.rate
    for _ in range(settings.outlook_years):
        rate = float(curve.spot[0])
        later = Curve.from_prices(curve.discount(curve.maturities + 1) * (1 + rate))
        yield RealWorldYear(
            opening_curve=curve,
            closing_curve=later,
            equity_return=rate + premia.equity,
            property_return=rate + premia.property,
            inflation=inflation,
            break_even=inflation,
            sector_returns={label: rate + given[group] for label, group in groups.items() if group},
            default_losses=default_losses(market.regime),
        )
        curve = later


def expected(
    funds: list[tuple[EuroFund, EuroFund]], years: list[RealWorldYear]
) -> dict[str, float]:
    """Of these funds together, each given before and after its trades, whose costs count.

    The return is at market value, on the mean amount invested: what is paid during a year leaves
    in its middle.
    """
    sums = np.zeros(4)
    for today, fund in funds:
        opening = worth(today.holdings, today.derivatives)
        for year in years:
            fund, accounts = roll_forward(fund, year)
            paid, closing = accounts["net_cash_paid"], worth(fund.holdings, fund.derivatives)
            invested = opening - (paid - accounts["tax"] - accounts["dividend"]) / 2
            sums += (
                closing + paid - opening,
                invested,
                accounts["credited"],
                accounts["credited_base"],
            )
            opening = closing
    earned, invested, credited, reserves = sums.tolist()
    return {
        "expected_return": earned / invested if invested > 0 else 0.0,
        "credited_rate": credited / reserves if reserves > 0 else 0.0,
    }
