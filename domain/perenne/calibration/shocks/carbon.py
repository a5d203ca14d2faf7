"""Sector shocks from market and carbon betas (Germain, after Roncalli et al., 2020)."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from itertools import product

import numpy as np
import polars as pl

from perenne.arrays import Floats
from perenne.calibration.history.quotes import FEWEST_RETURNS
from perenne.calibration.history.reader import Reader
from perenne.calibration.history.windows import Window, inside
from perenne.calibration.shocks import tails
from perenne.calibration.shocks.calibrated import Calibrated, fall
from perenne.calibration.shocks.factor_data import FactorData, factor_data
from perenne.calibration.shocks.kalman import KalmanFit, fit_kalman
from perenne.calibration.shocks.sector_law import SHOCKS, SectorLaw
from perenne.calibration.shocks.settings import CarbonSettings, ShocksSettings
from perenne.climate.sector_shocks import equity_rows
from perenne.datasets import Dataset
from perenne.errors import Fault, InputError
from perenne.findings import Finding
from perenne.market.statistics import estimators
from perenne.market.statistics.regression import LeastSquares, least_squares
from perenne.messages import Message
from perenne.results import Check, Progress, Result

TABLES = {
    "factor_returns": "The market and brown-minus-green returns on which betas were estimated",
    "company_betas": "Each series' least-squares and latest Kalman betas, and the filter's "
    "variances",
    "beta_paths": "Each sector's mean filtered betas, by date",
    "sector_betas": "Each sector's yearly alpha and betas, by window and method, with the "
    "uplift of its detrended shock under stressed carbon volatility",
}
_DRAWS_FOR_ERRORS = 10_000


@dataclass(frozen=True, eq=False)
class _Sector:
    """A sector's companies, which weigh alike, on the dates when one of them has a return."""

    name: str
    companies: int
    dates: estimators.Dates
    regressors: Floats
    returns: Floats
    path: Floats
    """(dates, 3): the mean of the filtered alphas and betas."""

    def within(self, window: Window | None) -> "_Sector":
        rows = inside(self.dates, window)
        kept = self.dates[rows], self.regressors[rows], self.returns[rows], self.path[rows]
        return _Sector(self.name, self.companies, *kept)


def carbon_shocks(
    readers: Mapping[str, Reader],
    companies: Dataset | None,
    study: ShocksSettings,
    progress: Progress,
) -> Calibrated:
    settings = study.carbon or CarbonSettings()
    progress(0.0, "The carbon factor")
    data, result = factor_data(readers, companies, settings)
    _refuse_short_windows(data, settings)
    fixed = least_squares(data.regressors, data.returns)
    result |= _market_check(data, fixed)
    progress(0.1, "Kalman betas")
    moving = fit_kalman(data.regressors, data.returns)
    factors, described = _factor_law(data)
    result |= _company_result(data, fixed, moving) | described
    found = Calibrated("sector", settings.scope, result)
    rows: list[dict[str, object]] = []
    sectors = [_sector(name, data, moving) for name in sorted(set(data.sectors))]
    draws = np.random.default_rng(study.seed).standard_normal((3, study.draws))
    cases = list(product(settings.periods.items(), sectors))
    for done, ((window, dates), whole) in enumerate(cases):
        progress(0.4 + 0.6 * done / len(cases), "Sectors")
        sector = whole.within(dates)
        if len(sector.dates) >= FEWEST_RETURNS:
            rows += _estimate(found, sector, window, factors, data, draws, study)
        else:
            found.caveats.append(
                Finding(
                    "sector_without_shock",
                    "note",
                    "{name} has too few returns in the window {window}: it has no shock there.",
                    about="carbon.windows",
                    name=sector.name,
                    window=window,
                )
            )
    if not any(row["retained"] for row in found.estimates):
        cause = Message(
            "the window {window} is empty for every sector", window=settings.retained_window
        )
        raise InputError(Fault("study", cause, column="carbon.windows"))
    tables = {"sector_betas": pl.DataFrame(rows), "beta_paths": _beta_paths(sectors)}
    found.result |= Result(tables=tables)
    _add_shocks(found, settings)
    return found


def _refuse_short_windows(data: FactorData, settings: CarbonSettings) -> None:
    for window, dates in settings.periods.items():
        if (count := int(inside(data.dates, dates).sum())) < FEWEST_RETURNS:
            held = Message("holds {count} periods", count=count) if count else Message("is empty")
            cause = Message(
                "the window {window} {held}, and {fewest} are needed: the betas run from {first} "
                "to {last}",
                window=window,
                held=held,
                fewest=FEWEST_RETURNS,
                first=data.dates[0],
                last=data.dates[-1],
            )
            raise InputError(Fault("study", cause, column=f"carbon.windows.{window}"))


def _factor_law(data: FactorData) -> tuple[SectorLaw, Result]:
    """The factors' law over the whole period, as that of a sector that bears neither."""
    logs = np.log1p(data.regressors[:, 1:])
    drifts, volatilities = tails.lognormal_parameters(logs, data.frequency)
    correlation = float(estimators.correlation(logs).estimate[0, 1])
    names = ("market_drift", "carbon_drift", "market_volatility", "carbon_volatility")
    metrics = dict(zip(names, map(float, (*drifts, *volatilities)), strict=True))
    metrics |= {"factor_correlation": correlation, "factor_periods": len(logs)}
    return SectorLaw(np.zeros(3), drifts, volatilities, correlation), Result(metrics)


def _sector(name: str, data: FactorData, moving: KalmanFit) -> _Sector:
    members = np.array(data.sectors) == name
    seen = np.isfinite(data.returns[:, members])
    rows = seen.any(axis=1)
    shares = seen[rows] / seen[rows].sum(axis=1, keepdims=True)
    returns = (np.nan_to_num(data.returns[rows][:, members]) * shares).sum(axis=1)
    path = (moving.filtered.states[..., members][rows] * shares[:, None]).sum(axis=2)
    return _Sector(name, int(members.sum()), data.dates[rows], data.regressors[rows], returns, path)


def _estimate(
    found: Calibrated,
    sector: _Sector,
    window: str,
    factors: SectorLaw,
    data: FactorData,
    draws: Floats,
    study: ShocksSettings,
) -> Iterator[dict[str, object]]:
    """One sector's shocks by each method go to `found`. This yields its rows of `sector_betas`."""
    settings, frequency, count = study.carbon or CarbonSettings(), data.frequency, len(sector.dates)
    fit, yearly = least_squares(sector.regressors, sector.returns), np.array([frequency, 1.0, 1.0])
    noise = float(np.sqrt(fit.residual_variance * frequency))
    covariance = fit.covariance * np.outer(yearly, yearly)
    residual = (sector.returns - (sector.regressors * sector.path).sum(axis=1)).mean()
    averaged = sector.path.mean(axis=0) + np.array([residual, 0.0, 0.0])
    methods = {
        "least_squares": (fit.coefficients, abs(fit.coefficients[2])),
        "kalman": (averaged, np.abs(sector.path[:, 2]).mean()),
    }
    stress, few = (settings.stress, study.discount_factor), draws[:, :_DRAWS_FOR_ERRORS]
    retained = settings.retained_window, settings.betas, settings.shock
    periods, years = len(data.dates), max(round(count / frequency), 1)
    for method, (coefficients, distance) in methods.items():
        law = replace(
            factors, coefficients=coefficients * yearly, noise=noise * settings.residual_noise
        )
        near = law.neighbours(covariance, count, periods, periods / frequency)
        moves = np.array([each.shocks(few, *stress) for each in near]) - law.shocks(few, *stress)
        *margins, uplift_margin = (tails.BOUND * np.sqrt((moves**2).sum(axis=0))).tolist()
        *shocks, uplift = law.shocks(draws, *stress).tolist()
        for name, shock, margin in zip(SHOCKS, shocks, margins, strict=True):
            estimate = tails.Estimate(shock, shock - margin, shock + margin, count, years)
            label, kept = f"{method}_{name}", (window, method, name) == retained
            found.estimate(sector.name, window, label, estimate.at_most(1.0), retained=kept)
        alpha, market_beta, carbon_beta = law.coefficients.tolist()
        yield {
            "sector": sector.name,
            "calibration_window": window,
            "method": method,
            "companies": sector.companies,
            "observations": count,
            "alpha": alpha,
            "market_beta": market_beta,
            "carbon_beta": carbon_beta,
            "carbon_distance": float(distance),
            "market_beta_se": float(fit.standard_errors[1]),
            "carbon_beta_se": float(fit.standard_errors[2]),
            "residual_volatility": noise,
            "uplift": uplift,
            "uplift_low": uplift - uplift_margin,
            "uplift_high": uplift + uplift_margin,
        }


def _beta_paths(sectors: Sequence[_Sector]) -> pl.DataFrame:
    return pl.concat(
        pl.DataFrame({"sector": each.name, "date": each.dates}).with_columns(
            market_beta=each.path[:, 1], carbon_beta=each.path[:, 2]
        )
        for each in sectors
    )


def _add_shocks(found: Calibrated, settings: CarbonSettings) -> None:
    estimates = found.table
    for (window, method), rows in estimates.group_by(
        "calibration_window", "method", maintain_order=True
    ):
        name = method.removeprefix(f"{settings.betas}_")
        if name.removesuffix("_stressed") == settings.shock:
            kept = rows["retained"][0]
            label = (
                "sectors" if kept else f"sectors {window}{' stressed' * (name != settings.shock)}"
            )
            sizes = {sector: fall(shock) for sector, shock in rows["subject", "shock"].rows()}
            found.shock(equity_rows(label, sizes).with_columns(effect=pl.lit("replace")), kept)
    found.caveats.append(
        Finding(
            "sector_shocks_lognormal",
            "note",
            "The sector shocks take both factors as lognormal, with the volatilities of the "
            "period. They know nothing of a crash that the period did not hold."
            if settings.residual_noise
            else "The sector shocks take both factors as lognormal, with the volatilities of the "
            "period. They leave out each sector's own risk, and they know nothing of a crash "
            "that the period did not hold.",
            about="carbon",
        )
    )


def _market_check(data: FactorData, fixed: LeastSquares) -> Result:
    """Per cent against decimals gives market betas near 0.01 or 100."""
    beta = float(np.average(fixed.coefficients[1], weights=data.sizes))
    if not 0.05 < abs(beta) < 20:
        cause = Message(
            "the mean market beta is {beta:.4g}, not near 1: returns and factors are not in the "
            "same unit (per cent against decimals), or not on the same dates",
            beta=beta,
        )
        raise InputError(Fault("study", cause, column="units"))
    check = Check(
        "market_beta_near_one", 0.6 <= beta <= 1.4, {"beta": beta, "least": 0.6, "most": 1.4}
    )
    return Result({"market_beta": beta}, checks=[check])


def _company_result(data: FactorData, fixed: LeastSquares, moving: KalmanFit) -> Result:
    latest = moving.filtered.states[-1]
    columns = {
        "company": data.names,
        "sector": data.sectors,
        "observations": fixed.observations.astype(np.int64),
        "alpha": fixed.coefficients[0] * data.frequency,
        "market_beta": fixed.coefficients[1],
        "carbon_beta": fixed.coefficients[2],
        "market_beta_se": fixed.standard_errors[1],
        "carbon_beta_se": fixed.standard_errors[2],
        "r_squared": fixed.r_squared,
        "latest_market_beta": latest[1],
        "latest_carbon_beta": latest[2],
        "log_likelihood": moving.filtered.log_likelihood,
        "converged": moving.converged,
    }
    names = ("noise", "alpha", "market_beta", "carbon_beta")
    columns |= {f"{name}_variance": row for name, row in zip(names, moving.variances, strict=True)}
    figures = {"series": float(len(data.names)), "converged": float(moving.converged.sum())}
    check = Check("kalman_fits_converge", bool(moving.converged.all()), figures)
    return Result(tables={"company_betas": pl.DataFrame(columns)}, checks=[check])
