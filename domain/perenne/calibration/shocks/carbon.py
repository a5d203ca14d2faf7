"""Sector shocks from market and carbon betas (Germain, after Roncalli et al., 2020)."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace

import numpy as np
import polars as pl

from perenne.calibration.history.panel import FEWEST_RETURNS
from perenne.calibration.history.reader import Reader
from perenne.calibration.shocks import tails
from perenne.calibration.shocks.factor_data import FactorData, factor_data
from perenne.calibration.shocks.findings import Findings, fall
from perenne.calibration.shocks.kalman import KalmanFit, fit_kalman
from perenne.calibration.shocks.settings import CarbonSettings, ShocksSettings
from perenne.climate.sector_shocks import equity_rows
from perenne.datasets import Dataset
from perenne.errors import Fault, InputError
from perenne.market import estimators
from perenne.market.correlation import cholesky
from perenne.market.curve import Floats
from perenne.market.regression import LeastSquares, least_squares
from perenne.market.value_at_risk import TAIL
from perenne.results import Check, Progress, Result

TABLES = {
    "factor_returns": "The market and brown-minus-green returns on which betas were estimated",
    "company_betas": "Each series' least-squares and latest Kalman betas, and the filter's "
    "variances",
    "beta_paths": "Each sector's mean filtered betas, by date",
    "sector_betas": "Each sector's yearly alpha and betas, by window and method, with the "
    "uplift of its detrended shock under stressed carbon volatility",
}
SHOCKS = ("plain", "detrended", "plain_stressed", "detrended_stressed")
_DRAWS_FOR_ERRORS = 10_000


@dataclass(frozen=True, eq=False)
class SectorLaw:
    """A sector's yearly return. `drifts` and `volatilities` are of the market, then of carbon."""

    coefficients: Floats
    """The yearly alpha, and the two betas."""
    drifts: Floats
    volatilities: Floats
    correlation: float = 0.0
    noise: float = 0.0

    def shocks(self, draws: Floats, stress: float, discount: float = 1.0) -> Floats:
        """Those of `SHOCKS`, then the uplift, all on the same (3, draws) normal draws."""
        alpha, market_beta, carbon_beta = self.coefficients
        market = tails.lognormal_returns(self.drifts[0], self.volatilities[0], draws[0])
        common = 1 + alpha + market_beta * market + self.noise * draws[2]
        mixed = self.correlation * draws[0] + np.sqrt(1 - self.correlation**2) * draws[1]
        found = []
        for scale in (1.0, stress):
            carbon = tails.lognormal_returns(self.drifts[1], self.volatilities[1] * scale, mixed)
            values = discount * np.maximum(common + carbon_beta * carbon, 0.0)
            worst = np.quantile(values, TAIL)
            found += [1 - worst, values.mean() - worst]
        return np.array([*found, tails.uplift(found[1], found[3])])

    def neighbours(
        self, covariance: Floats, count: int, periods: int, years: float
    ) -> Iterator["SectorLaw"]:
        """The law with each independent estimate moved by one standard error.

        The sector has `count` returns, and the factors `periods` over `years`.
        """
        for step in cholesky(covariance).T:
            yield replace(self, coefficients=self.coefficients + step)
        for one in np.eye(2):
            yield replace(self, drifts=self.drifts + one * self.volatilities / np.sqrt(years))
            yield replace(
                self, volatilities=self.volatilities * (1 + one / np.sqrt(2 * periods - 2))
            )
        turned = np.tanh(np.arctanh(self.correlation) + 1 / np.sqrt(periods - 3))
        yield replace(self, correlation=float(turned))
        yield replace(self, noise=self.noise * (1 + 1 / np.sqrt(2 * count - 6)))


def carbon_shocks(
    readers: Mapping[str, Reader],
    companies: Dataset | None,
    study: ShocksSettings,
    progress: Progress,
) -> Findings:
    settings = study.carbon or CarbonSettings()
    progress(0.0, "The carbon factor")
    data, result = factor_data(readers, companies, settings)
    fixed = least_squares(data.regressors, data.returns)
    result |= _market_check(data, fixed)
    progress(0.1, "Kalman betas")
    moving = fit_kalman(data.regressors, data.returns)
    found = Findings("sector", settings.scope, result | _company_result(data, fixed, moving))
    sectors = sorted(set(data.sectors))
    members = np.array(data.sectors)[:, None] == np.array(sectors)
    seen = np.isfinite(data.returns)
    counts = np.where(seen @ members, seen.astype(float) @ members, np.nan)
    returns = np.nan_to_num(data.returns) @ members / counts
    paths = (moving.filtered.states * seen[:, None]) @ members / counts[:, None]
    rows = _sector_rows(data, sectors, returns, paths, study, found, progress)
    table = pl.DataFrame(rows)
    by_date = {
        "sector": np.tile(sectors, len(data.dates)),
        "date": np.repeat(data.dates, len(sectors)),
        "market_beta": paths[:, 1].ravel(),
        "carbon_beta": paths[:, 2].ravel(),
    }
    beta_paths = pl.DataFrame(by_date, nan_to_null=True).drop_nulls().sort("sector", "date")
    found.result |= Result(tables={"sector_betas": table, "beta_paths": beta_paths})
    _add_shocks(found, settings)
    return found


def _sector_rows(
    data: FactorData,
    sectors: list[str],
    returns: Floats,
    paths: Floats,
    study: ShocksSettings,
    found: Findings,
    progress: Progress,
) -> list[dict[str, object]]:
    """Companies weigh alike in a sector. The factors' law is that of the whole period."""
    settings, frequency = study.carbon or CarbonSettings(), data.frequency
    logs = np.log1p(data.regressors[:, 1:])
    drifts, volatilities = tails.lognormal_parameters(logs, frequency)
    correlation = float(estimators.correlation(logs).estimate[0, 1])
    names = ("market_drift", "carbon_drift", "market_volatility", "carbon_volatility")
    figures = dict(zip(names, map(float, (*drifts, *volatilities)), strict=True))
    found.result |= Result(
        figures | {"factor_correlation": correlation, "factor_periods": len(logs)}
    )
    draws = np.random.default_rng(study.seed).standard_normal((3, study.draws))
    few, yearly = draws[:, :_DRAWS_FOR_ERRORS], np.array([frequency, 1.0, 1.0])
    stress, rows = (settings.stress, settings.discount_factor), []
    for done, (window, dates) in enumerate(settings.periods.items()):
        inside = estimators.in_window(data.dates, *(dates or (None, None)))
        if inside.sum() < FEWEST_RETURNS:
            held = f"holds {inside.sum()} periods" if inside.any() else "is empty"
            cause = (
                f"the window {window} {held}, and {FEWEST_RETURNS} are needed: the betas run from "
                f"{data.dates[0]} to {data.dates[-1]}"
            )
            raise InputError(Fault("study", cause, column=f"carbon.windows.{window}"))
        for column, sector in enumerate(sectors):
            progress(0.4 + 0.6 * (done + column / len(sectors)) / len(settings.periods), "Sectors")
            own = inside & np.isfinite(returns[:, column])
            if (count := int(own.sum())) < FEWEST_RETURNS:
                found.caveats.append(
                    f"{sector} has too few returns in the window {window}: it has no shock there."
                )
                continue
            x, y, path = data.regressors[own], returns[own, column], paths[own, :, column]
            fit = least_squares(x, y[:, None])
            residual = (y - (x * path).sum(axis=1)).mean()
            averaged = path.mean(axis=0) + np.array([residual, 0.0, 0.0])
            noise = float(np.sqrt(fit.residual_variance[0] * frequency))
            covariance = fit.covariance[:, :, 0] * np.outer(yearly, yearly)
            for method, coefficients in (
                ("least_squares", fit.coefficients[:, 0]),
                ("kalman", averaged),
            ):
                law = SectorLaw(
                    coefficients * yearly,
                    drifts,
                    volatilities,
                    correlation,
                    noise * settings.residual_noise,
                )
                near = law.neighbours(covariance, count, len(logs), len(logs) / frequency)
                moves = np.array([each.shocks(few, *stress) for each in near]) - law.shocks(
                    few, *stress
                )
                shocks, margins = (
                    law.shocks(draws, *stress),
                    tails.BOUND * np.sqrt((moves**2).sum(axis=0)),
                )
                for name, shock, margin in zip(
                    SHOCKS, shocks.tolist(), margins.tolist(), strict=False
                ):
                    years = max(round(count / frequency), 1)
                    estimate = tails.Estimate(shock, shock - margin, shock + margin, count, years)
                    kept = (window, method, name) == (
                        settings.retained_window,
                        settings.betas,
                        settings.shock,
                    )
                    found.estimate(
                        sector, window, f"{method}_{name}", estimate.at_most(1.0), retained=kept
                    )
                rows.append(
                    {"sector": sector, "calibration_window": window, "method": method}
                    | {"companies": data.sectors.count(sector), "observations": count}
                    | dict(
                        zip(
                            ("alpha", "market_beta", "carbon_beta"),
                            law.coefficients.tolist(),
                            strict=True,
                        )
                    )
                    | {
                        "carbon_distance": float(
                            np.abs(path[:, 2]).mean()
                            if method == "kalman"
                            else abs(coefficients[2])
                        ),
                        "market_beta_se": float(fit.standard_errors[1, 0]),
                        "carbon_beta_se": float(fit.standard_errors[2, 0]),
                        "residual_volatility": noise,
                        "uplift": shocks[-1],
                        "uplift_low": shocks[-1] - margins[-1],
                        "uplift_high": shocks[-1] + margins[-1],
                    }
                )
    if not any(row["retained"] for row in found.estimates):
        cause = f"the window {settings.retained_window} is empty for every sector"
        raise InputError(Fault("study", cause, column="carbon.windows"))
    return rows


def _add_shocks(found: Findings, settings: CarbonSettings) -> None:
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
        "The sector shocks take both factors as lognormal, with the volatilities of the period. "
        + ("They" if settings.residual_noise else "They leave out each sector's own risk, and they")
        + " know nothing of a crash that the period did not hold."
    )


def _market_check(data: FactorData, fixed: LeastSquares) -> Result:
    """Per cent against decimals gives market betas near 0.01 or 100."""
    beta = float(np.average(fixed.coefficients[1], weights=data.sizes))
    if not 0.05 < abs(beta) < 20:
        cause = (
            f"the mean market beta is {beta:.4g}, not near 1: returns and factors are not in the "
            "same unit (per cent against decimals), or not on the same dates"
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
