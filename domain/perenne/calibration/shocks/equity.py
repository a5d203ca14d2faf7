"""Equity shocks from indices: value-at-risk of yearly returns, and Black-Scholes (Germain)."""

import datetime
from collections.abc import Iterator, Sequence

import numpy as np
import polars as pl

from perenne.arrays import Floats
from perenne.calibration.history import alignment
from perenne.calibration.history.log import Log
from perenne.calibration.history.quotes import FEWEST_RETURNS, Quotes
from perenne.calibration.history.reader import Reader
from perenne.calibration.shocks import tails
from perenne.calibration.shocks.calibrated import (
    Calibrated,
    fall,
    families,
    too_short,
    unnamed_choice,
)
from perenne.calibration.shocks.settings import EquitySettings, ShocksSettings
from perenne.calibration.shocks.tails import Estimate, Sample
from perenne.errors import Faults
from perenne.findings import Finding
from perenne.formats.insurer.shock_sets import uniform_rows
from perenne.market.statistics import estimators
from perenne.market.statistics.correlation import cholesky
from perenne.messages import Message
from perenne.results import Progress, Result
from perenne.solvency.rules.formulas import symmetric_adjustment
from perenne.solvency.rules.regime import Regime

TABLES = {
    "index_parameters": "Each index's or mix's yearly drift and volatility, by window",
    "yearly_volatilities": "Each index's annualised volatility within each calendar year",
}
_Row = tuple[str, str | None, Estimate]


def equity_shocks(
    reader: Reader, study: ShocksSettings, regime: Regime, progress: Progress
) -> Calibrated:
    settings = study.equity or EquitySettings()
    groups, retained = families(settings, reader, "equity", list(settings.mixes))
    holdings = [(group, {name: {name: 1.0} for name in group}) for group in groups]
    holdings += [(list(weights), {name: weights}) for name, weights in settings.mixes.items()]
    names = list(dict.fromkeys(name for members, _ in holdings for name in members))
    quotes = dict(zip(names, reader.read(names), strict=True))
    found, faults, parameters = Calibrated("equity", settings.scope), Faults(), []
    for done, (members, subjects) in enumerate(holdings):
        progress(done / len(holdings), "Equity indices")
        with faults.gathering():
            aligned = alignment.common_levels([quotes[name] for name in members], reader.log)
            for window, dates in settings.periods.items():
                inside = [alignment.in_window(q, window, dates, "equity.windows") for q in aligned]
                for subject, weights in subjects.items():
                    held = [each for each in inside if each.name in weights]
                    shares = np.array([weights[each.name] for each in held])
                    chosen = (subject, window) == (retained, settings.retained_window)
                    figures = _estimate(
                        found, subject, window, held, shares, study, chosen, reader.log
                    )
                    parameters.append((subject, window, *figures))
    faults.raise_any()
    found.caveats += unnamed_choice(settings, groups, "equity")
    found.warn_of_size(Message("equity returns"))
    _compare(found, settings)
    columns = ["subject", "calibration_window", "first_date", "last_date", "drift", "volatility"]
    tables = {
        "index_parameters": pl.DataFrame(parameters, schema=columns, orient="row"),
        "yearly_volatilities": pl.concat(
            _yearly_volatilities(q, reader.log) for q in quotes.values()
        ),
    }
    found.result |= Result(tables=tables)
    default = next(iter(settings.mixes.get(retained, [retained])))
    name = settings.adjustment_index or settings.green.get(default, default)
    index = alignment.levels(reader.read([name])[0])
    found.result |= _adjustment(
        index, study.valuation_date, regime, bool(settings.adjustment_index)
    )
    return found


def _estimate(
    found: Calibrated,
    subject: str,
    window: str,
    held: Sequence[Quotes],
    weights: Floats,
    study: ShocksSettings,
    chosen: bool,
    log: Log,
) -> tuple[datetime.date, datetime.date, float, float]:
    """A short window, such as a crisis, gives only the methods that need no yearly return."""
    settings = study.equity or EquitySettings()
    logs = np.column_stack([np.log1p(alignment.step_returns(q, log).values) for q in held])
    if len(logs) > 1 and not logs.std(axis=0).all():
        raise held[int(logs.std(axis=0).argmin())].fault(
            Message("never moves in the window {window}", window=window)
        )
    frequency = held[0].periods_per_year
    rows: list[_Row] = []
    for years in ("calendar", "rolling"):
        parts = [tails.yearly_returns(q, years, settings.compounding == "literal") for q in held]
        sample = Sample(parts[0].dates, weights @ np.array([part.values for part in parts]))
        if years == "calendar":
            calendar = held[0].dates[1:].astype("datetime64[Y]")
            partial = ~np.isin(calendar, sample.dates.astype("datetime64[Y]"))
            log.add(held[0], f"in no whole calendar year of {window}", held[0].dates[1:][partial])
        if sample.independent >= tails.FEWEST:
            found.sample(subject, window, years, sample)
            rows += [(m.__name__, years, m(sample)) for m in (tails.normal, tails.empirical)]
        elif chosen and years == settings.years and settings.method in ("normal", "empirical"):
            raise too_short(subject, window, sample, "equity")
    if len(logs) >= FEWEST_RETURNS:
        rows += _from_steps(logs, weights, frequency, study)
    if not rows or (chosen and settings.method not in [row[0] for row in rows]):
        raise held[0].fault(
            Message(
                "has {count} returns in the window {window}, which is too few",
                count=len(logs),
                window=window,
            )
        )
    for method, basis, estimate in rows:
        estimate = estimate.at_most(1.0)
        kept = method == settings.method and basis in (None, settings.years)
        parent = settings.green.get(subject)
        found.estimate(
            subject, window, method, estimate, years=basis, parent=parent, retained=kept and chosen
        )
        if kept:
            name = "equity" if chosen else f"equity {subject} {window}"
            found.shock(uniform_rows(name, "equity", fall(estimate.shock)), chosen)
        if kept and chosen:
            found.headline("equity_shock", estimate)
    drift, volatility = tails.lognormal_parameters(np.log(np.exp(logs) @ weights), frequency)
    return held[0].dates[0].item(), held[0].dates[-1].item(), float(drift), float(volatility)


def mix_shock(
    drifts: Floats,
    volatilities: Floats,
    correlation: Floats,
    weights: Floats,
    draws: Floats,
    discount: float = 1.0,
) -> float:
    """Of lognormal indices, each rebased to one and held for the year."""
    if len(weights) == 1:
        return tails.black_scholes_shock(float(drifts[0]), float(volatilities[0]), discount)
    returns = tails.lognormal_returns(drifts, volatilities, draws @ cholesky(correlation).T)
    return tails.simulated_shock(returns @ weights, discount)


def _from_steps(
    logs: Floats, weights: Floats, frequency: float, study: ShocksSettings
) -> Iterator[_Row]:
    """The intervals are those of a lognormal law with the portfolio's own volatility."""
    discount = study.discount_factor
    random, count = np.random.default_rng(study.seed), len(logs)
    drifts, volatilities = tails.lognormal_parameters(logs, frequency)
    correlation = estimators.correlation(logs).estimate
    draws = random.standard_normal((study.draws, len(weights)))
    whole = estimators.volatility(np.log(np.exp(logs) @ weights), frequency)
    margin = tails.BOUND * tails.standard_error(float(whole.estimate), count / frequency, count)
    years = max(round(count / frequency), 1)

    def around(shock: float) -> Estimate:
        low, high = 1 - (1 - shock) * np.exp([margin, -margin])
        return Estimate(shock, float(low), float(high), count, years)

    resampled = np.zeros_like(draws)
    for _ in range(round(frequency)):
        resampled += logs.take(random.integers(count, size=study.draws), axis=0)
    yield "simulated", None, around(tails.simulated_shock(np.expm1(resampled) @ weights))
    shock = mix_shock(drifts, volatilities, correlation, weights, draws, discount)
    yield "black_scholes", None, around(shock)
    scales = (float(bound / whole.estimate) for bound in (whole.estimate, whole.low, whole.high))
    centre, low, high = (
        mix_shock(0 * drifts, volatilities * scale, correlation, weights, draws, discount)
        for scale in scales
    )
    yield "black_scholes_no_drift", None, Estimate(centre, low, high, count, years)


def _compare(found: Calibrated, settings: EquitySettings) -> None:
    """Say when the retained shock could as well be its parent's, or owes its rank to the drift."""
    rows = found.table
    own = rows.row(by_predicate=pl.col("retained"), named=True)
    if own["shock"] <= 0:
        found.caveats.append(
            Finding(
                "equity_quantile_is_gain",
                "serious",
                "The retained equity quantile is a gain: its shock is taken as zero.",
                about="equity",
            )
        )
    if own["parent"] is None:
        return
    rows = rows.filter(calibration_window=own["calibration_window"])
    rows = rows.filter(pl.col("years").fill_null(settings.years) == settings.years)
    shocks = {(row[0], row[1]): row[2] for row in rows["subject", "method", "shock"].rows()}
    parent = shocks[own["parent"], own["method"]]
    found.result |= Result({"equity_shock_parent": parent})
    if own["low"] <= parent <= own["high"]:
        found.caveats.append(
            Finding(
                "green_shock_not_distinct",
                "note",
                "The shock of {subject}, {shock:.1%}, has the interval {low:.1%} to {high:.1%}, "
                "which also holds its parent's, {parent:.1%}.",
                about="equity.green",
                subject=own["subject"],
                shock=own["shock"],
                low=own["low"],
                high=own["high"],
                parent=parent,
            )
        )
    gaps = [
        shocks.get((own["subject"], method), 0.0) - shocks.get((own["parent"], method), 0.0)
        for method in (own["method"], "black_scholes_no_drift")
    ]
    if gaps[0] < 0 < gaps[1]:
        found.caveats.append(
            Finding(
                "green_shock_owed_to_drift",
                "note",
                "{subject} has a milder shock than its parent, but the higher volatility: with no "
                "drift, its shock is the larger.",
                about="equity.green",
                subject=own["subject"],
            )
        )


def _yearly_volatilities(quotes: Quotes, log: Log) -> pl.DataFrame:
    if len(quotes.frequencies) > 1:
        (quotes,) = alignment.common_levels([quotes], log)
    steps = alignment.period_returns(quotes, quotes.frequency, log)
    returns = pl.DataFrame({"date": steps.dates, "log": np.log1p(steps.values)})
    return (
        returns.group_by(year=pl.col("date").dt.year().cast(pl.Int64), maintain_order=True)
        .agg(observations=pl.len().cast(pl.Int64), volatility=pl.col("log").std())
        .filter(pl.col("observations") >= max(quotes.periods_per_year / 2, 4))
        .select(pl.lit(quotes.name).alias("subject"), pl.all())
        .with_columns(pl.col("volatility") * quotes.periods_per_year**0.5)
    )


def _adjustment(index: Quotes, date: datetime.date | None, regime: Regime, asked: bool) -> Result:
    """From the last level and the mean of 36 months (Regulation 2015/35, Art. 172)."""
    day: datetime.date = date or index.dates[-1].item()
    start = np.datetime64(pl.select(pl.lit(day).dt.offset_by("-36mo")).item())
    step = index.slack + 366 // index.frequency
    if index.dates[0] > start + step or index.dates[-1] < np.datetime64(day) - step:
        cause = Message(
            "does not cover the 36 months to {day}, which the symmetric adjustment needs", day=day
        )
        if asked:
            raise index.fault(cause)
        return Result(
            warnings=[
                Finding(
                    "no_symmetric_adjustment",
                    "note",
                    "{name} {cause}.",
                    about="equity",
                    name=index.name,
                    cause=cause,
                )
            ]
        )
    recent = index.at(index.dates > start + int(index.frequency <= 12))
    adjustment = symmetric_adjustment(float(recent.values[-1]), float(recent.values.mean()), regime)
    warning = Finding(
        "own_symmetric_adjustment",
        "note",
        "The symmetric adjustment is that of {index}. The regulatory one is EIOPA's, from its own "
        "basket of indices.",
        about="equity",
        index=index.name
        if index.frequency >= 252
        else Message("{name}, whose levels are not daily", name=index.name),
    )
    return Result({"symmetric_adjustment": adjustment}, warnings=[warning])
