"""Tests beyond the martingales: options repriced, volatilities, correlations and convergence."""

from itertools import combinations

import numpy as np
import polars as pl

from perenne.arrays import Floats
from perenne.market.options import (
    at_the_money_price,
    at_the_money_volatility,
    implied_volatilities,
)
from perenne.market.scenarios.generator import rate_model
from perenne.market.scenarios.rates.model import REFERENCE_TERM
from perenne.market.scenarios.scenario_set import ScenarioSet
from perenne.market.scenarios.scenario_settings import DRIVERS, ScenarioSettings, by_year
from perenne.market.scenarios.validation import (
    FALSE_ALARM,
    Comparison,
    replicates,
    sampling_band,
    tail_error,
)
from perenne.market.sector_model import SectorModel
from perenne.market.statistics import estimators
from perenne.market.statistics.correlation import correlation_of
from perenne.market.swaps import Swaps
from perenne.results import Check

EXPIRIES = (1, 2, 3, 5, 7, 10, 15, 20, 30)
TENORS = (1, 5, 10)
LONGEST_CALL = 30
LIBOR_ALLOWANCE = 0.03
"""The LIBOR model's formulas are approximate: this share of their value widens its bands."""
RATE_SHOCK_ALLOWANCE = 0.01
"""The rate shock is read from a bond's yearly return, which is exact only for yearly steps."""
FEWEST_SCENARIOS = 100
"""The tests of this module rest on approximations that fail in smaller sets."""


def against_model(
    scenarios: ScenarioSet, settings: ScenarioSettings, sectors: SectorModel | None = None
) -> list[Comparison]:
    """Every test of a set against the models that should have drawn it. It needs eleven terms."""
    model, years = rate_model(scenarios.curve, settings), scenarios.years
    allowance = LIBOR_ALLOWANCE if settings.model == "libor" else 0.0
    grid = np.array([(e, tenor) for tenor in TENORS for e in EXPIRIES if e <= years])
    swaps = Swaps(scenarios.curve, grid[:, 0], grid[:, 1])
    volatilities = model.swaption_volatilities(swaps)
    found = swaptions(scenarios, swaps, volatilities, allowance * volatilities)

    exposures = model.bond_exposures(years, scenarios.steps_per_year)
    matrix = settings.correlation_matrix()
    paths = {"equity": scenarios.equity, "property": scenarios.real_estate}
    own = {
        "equity": by_year(settings.equity.volatility, years),
        "property": by_year(settings.property.volatility, years),
    }
    targets = {
        name: implied_volatilities(exposures, values, values * matrix[1, DRIVERS.index(name)])
        for name, values in own.items()
    }
    found += calls(scenarios, "repriced_calls", paths, targets, allowance)
    returns = {name: _excess_returns(scenarios, path) for name, path in paths.items()}
    found += _volatilities(scenarios, "volatilities", returns, own)
    returns |= {
        "rates": _rate_shocks(scenarios),
        "inflation": _returns(scenarios, scenarios.inflation),
    }
    ordered = {name: returns[name] for name in DRIVERS}
    target = np.broadcast_to(matrix, (years, *matrix.shape))
    found += _correlations(scenarios, "correlations", ordered, target, RATE_SHOCK_ALLOWANCE)
    if sectors is not None:
        found += _sectors(scenarios, sectors, exposures, matrix[0, 1], allowance)
    return found


def _sectors(
    scenarios: ScenarioSet, model: SectorModel, exposures: Floats, rates: float, allowance: float
) -> list[Comparison]:
    paths = {name: scenarios.sectors[name] for name in model.names}
    with_rates = rates * np.array([model.loadings(year)[0] for year in range(scenarios.years)])
    own = dict(zip(model.names, model.volatilities.T, strict=True))
    targets = {
        name: implied_volatilities(exposures, own[name], with_rates[:, position])
        for position, name in enumerate(model.names)
    }
    returns = {name: _excess_returns(scenarios, path) for name, path in paths.items()}
    index = {"index": np.einsum("i,iys->ys", model.weights, np.array(list(returns.values())))}
    index_target = {"index": model.portfolio_volatility(model.weights)}
    matrices = np.array([correlation_of(covariance) for covariance in model.covariance])
    return [
        *calls(scenarios, "repriced_sector_calls", paths, targets, allowance),
        *_volatilities(scenarios, "sector_volatilities", returns, own),
        *_correlations(scenarios, "sector_correlations", returns, matrices, 0.0),
        *_volatilities(scenarios, "rebuilt_index", index, index_target),
    ]


def swaptions(
    scenarios: ScenarioSet, swaps: Swaps, targets: Floats, allowance: Floats
) -> list[Comparison]:
    """Payer swaptions priced on the paths, as normal volatilities; one series for each tenor."""
    dates = swaps.expiry * scenarios.steps_per_year
    payoffs = np.empty((len(dates), scenarios.count))
    for row, (date, flows) in enumerate(zip(dates, swaps.flows, strict=True)):
        fixed_leg = np.einsum("sp,p->s", scenarios.zero_coupon[date, :, : len(flows)], flows)
        payoffs[row] = scenarios.deflator[date] * np.maximum(1 - fixed_leg, 0.0)
    simulated = swaps.normal_volatility(payoffs.mean(axis=1))
    band = swaps.normal_volatility(sampling_band(scenarios, payoffs, len(dates))) + allowance
    figures = np.array([swaps.expiry, simulated, targets, band])
    return [
        Comparison("repriced_swaptions", f"{tenor}-year swap", *figures[:, swaps.tenor == tenor])
        for tenor in np.unique(swaps.tenor)
    ]


def calls(
    scenarios: ScenarioSet,
    test: str,
    paths: dict[str, Floats],
    targets: dict[str, Floats],
    allowance: float,
) -> list[Comparison]:
    """Calls struck at the forward, as implied volatilities. A target of NaN skips its year.

    Each is priced through the put, which is worth the same and has a bounded payoff.
    """
    found = []
    for name, path in paths.items():
        years = np.flatnonzero(np.isfinite(targets[name][: min(scenarios.years, LONGEST_CALL)])) + 1
        dates, target = years * scenarios.steps_per_year, targets[name][years - 1]
        strikes = 1 / scenarios.curve.discount(years)[:, None]
        payoffs = scenarios.deflator[dates] * np.maximum(strikes - path[dates], 0.0)
        prices, fair = payoffs.mean(axis=1), at_the_money_price(target, years)
        spread = sampling_band(scenarios, payoffs, len(years) * len(paths))
        bound = at_the_money_volatility(fair + np.copysign(spread, prices - fair), years)
        band = np.abs(bound - target) + allowance * target + scenarios.precision
        simulated = at_the_money_volatility(prices, years)
        found.append(Comparison(test, name, years.astype(np.float64), simulated, target, band))
    return found


def _returns(scenarios: ScenarioSet, path: Floats) -> Floats:
    return estimators.log_returns(path[:: scenarios.steps_per_year])


def _excess_returns(scenarios: ScenarioSet, path: Floats) -> Floats:
    return _returns(scenarios, path) + _returns(scenarios, scenarios.deflator)


def _rate_shocks(scenarios: ScenarioSet) -> Floats:
    """(years, scenarios): the yearly loss, against cash, of the bond that ends at ten years."""
    bonds = scenarios.zero_coupon[:: scenarios.steps_per_year]
    gains = np.log(bonds[1:, :, REFERENCE_TERM - 1] / bonds[:-1, :, REFERENCE_TERM])
    losses: Floats = -gains - _returns(scenarios, scenarios.deflator)
    return losses


def _independent_draws(scenarios: ScenarioSet) -> int:
    """Mirrored paths have the same squares and products, so a pair counts as one."""
    grouped = replicates(scenarios).degrees_of_freedom + 1 < scenarios.count
    return scenarios.count // 2 if grouped else scenarios.count


def _volatilities(
    scenarios: ScenarioSet, test: str, returns: dict[str, Floats], targets: dict[str, Floats]
) -> list[Comparison]:
    """Each year's volatility across scenarios, in the chi-square interval."""
    years = np.arange(1.0, scenarios.years + 1)
    level = 1 - FALSE_ALARM / (len(years) * len(returns))
    found = []
    for name, values in returns.items():
        simulated, target = values.std(axis=1, ddof=1), targets[name]
        interval = estimators.volatility_interval(simulated, _independent_draws(scenarios), level)
        band = np.where(target > simulated, interval.high - simulated, simulated - interval.low)
        found.append(Comparison(test, name, years, simulated, target, band + scenarios.precision))
    return found


def _correlations(
    scenarios: ScenarioSet, test: str, returns: dict[str, Floats], targets: Floats, allowance: float
) -> list[Comparison]:
    """Each pair, in Fisher's interval: year by year, then on average (shown at year 0)."""
    years, names, draws = scenarios.years, list(returns), _independent_draws(scenarios)
    stacked = np.stack(list(returns.values()), axis=-1)
    moving = (stacked.std(axis=1) > 10 * scenarios.precision).T
    measured = np.array([correlation_of(estimators.covariance(year)) for year in stacked])
    pairs = [(a, b) for a, b in combinations(range(len(names)), 2) if (moving[a] & moving[b]).any()]
    found = []
    for a, b in pairs:
        level, kept = 1 - FALSE_ALARM / (len(pairs) * (years + 1)), moving[a] & moving[b]
        simulated, target = measured[kept, a, b], targets[kept, a, b]
        interval = estimators.correlation_interval(target, draws, level)
        band = np.maximum(interval.high - target, target - interval.low)
        found.append(
            Comparison(
                test,
                f"{names[a]} / {names[b]}",
                np.append(0.0, np.flatnonzero(kept) + 1),
                np.append(simulated.mean(), simulated),
                np.append(target.mean(), target),
                np.append(np.linalg.norm(band) / len(band), band) + allowance + 1e-6,
            )
        )
    return found


def convergence(scenarios: ScenarioSet) -> tuple[pl.DataFrame, Check]:
    """The martingale gap, averaged over the years, as whole replicates are added.

    It must stay in a band that narrows as the root of the number of scenarios.
    """
    ends = slice(scenarios.steps_per_year, None, scenarios.steps_per_year)
    deflator = scenarios.deflator[ends]
    ratios = {
        "deflator": deflator / scenarios.curve.discount(scenarios.times[ends, None]),
        "equity": deflator * scenarios.equity[ends],
        "property": deflator * scenarios.real_estate[ends],
    }
    gaps = np.array([values.mean(axis=0) - 1 for values in ratios.values()])
    group = replicates(scenarios).replicate
    kept = np.unique(np.ceil((group.max() + 1) * np.arange(1, 17) / 16))
    counts = np.array([(group < number).sum() for number in kept])
    means = np.array([gaps[:, group < number].mean(axis=1) for number in kept]).T
    full = sampling_band(scenarios, gaps, means.size, tail_error(gaps + 1))
    bands = full[:, None] * np.sqrt(scenarios.count / counts)
    table = pl.DataFrame(
        {
            "series": np.repeat(list(ratios), len(counts)),
            "scenarios": np.tile(counts, len(ratios)),
            "gap": means.ravel(),
            "band": bands.ravel(),
        }
    )
    breaches = int((np.abs(means) > bands).sum())
    figures = {"points": means.size, "breaches": breaches, "final_gap": np.abs(means[:, -1]).max()}
    return table, Check("convergence", breaches == 0, {k: float(v) for k, v in figures.items()})


def comparison_table(comparisons: list[Comparison]) -> pl.DataFrame:
    frames = (
        pl.DataFrame(
            {
                "test": item.test,
                "series": item.series,
                "year": item.years,
                "simulated": item.simulated,
                "target": item.target,
                "band": item.band,
            }
        )
        for item in comparisons
    )
    gap = (pl.col("simulated") - pl.col("target")).abs()
    return pl.concat(frames).with_columns(passed=gap <= pl.col("band"))


def percentile_table(scenarios: ScenarioSet) -> pl.DataFrame:
    """The spread of the main variables at each year-end. It needs ten terms."""
    ends = slice(None, None, scenarios.steps_per_year)
    variables = {
        "one_year_rate": 1 / scenarios.zero_coupon[ends, :, 0] - 1,
        "ten_year_rate": scenarios.zero_coupon[ends, :, 9] ** -0.1 - 1,
        "equity": scenarios.equity[ends],
        "property": scenarios.real_estate[ends],
        "inflation": scenarios.inflation[ends],
    }
    if scenarios.dividend_yield is not None:
        variables["dividend_yield"] = scenarios.dividend_yield[ends]
        variables["equity_price"] = scenarios.price_index(scenarios.equity)[ends]
    return pl.concat(
        pl.DataFrame(
            {"variable": name, "year": np.arange(len(values)), "mean": values.mean(axis=1)}
            | {
                f"p{level:02}": np.percentile(values, level, axis=1)
                for level in (5, 25, 50, 75, 95)
            }
        )
        for name, values in variables.items()
    )
