"""The `allocation` study: equity weights of least risk, with and without climate limits."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from itertools import product

import numpy as np
import polars as pl

from perenne.calibration.allocation import limits, moments
from perenne.calibration.allocation.frontier import Problem
from perenne.calibration.allocation.settings import AllocationSettings
from perenne.calibration.history import alignment
from perenne.calibration.scenarios.real_world import FULL
from perenne.calibration.sectors.estimates import Sectors
from perenne.climate.allocation import sector_weights
from perenne.climate.published import SHOCK_SET
from perenne.datasets import Dataset
from perenne.errors import Fault, InputError
from perenne.formats import equity_sectors, histories, holdings
from perenne.formats.allocations import allocation
from perenne.market.curve import Floats
from perenne.results import Check, Progress, Result
from perenne.studies.core.kinds import ExampleOptions, Input, StudyKind

TABLES = {
    "portfolios": "By window, horizon and whether the limits hold: the named portfolios and each "
    "point of the frontier, with yearly expected log return, risk and ratio",
    "portfolio_weights": "The weights of the named portfolios, and of the chosen frontier's points",
    "allocation_sectors": "Each sector's class, limits, shock and yearly moments, by window and "
    "horizon",
} | alignment.TABLES
_ERROR = 1e-6


@dataclass
class _Report:
    """Gathers the portfolios as they are found."""

    sectors: Sectors
    losses: Floats | None
    portfolios: list[dict[str, object]] = field(default_factory=list)
    weights: list[pl.DataFrame] = field(default_factory=list)
    breach: float = 0.0

    def figures(self, problem: Problem, weights: Floats, rate: float) -> dict[str, float]:
        classes = np.array(self.sectors.classes)
        found = {
            "expected_return": float(weights @ problem.means),
            "risk": problem.risk(weights),
            "ratio": problem.ratio(weights, rate),
            "brown_share": float(weights[classes == "brown"].sum()),
            "green_share": float(weights[classes == "green"].sum()),
        }
        return found | ({} if self.losses is None else {"shock_loss": float(weights @ self.losses)})

    def add(
        self,
        place: Mapping[str, object],
        problem: Problem,
        weights: Floats,
        rate: float,
        keep: bool,
    ) -> None:
        self.portfolios.append({**place, **self.figures(problem, weights, rate)})
        if place["portfolio"] not in ("today", "index"):
            gaps = problem.lower - weights, weights - problem.upper, [abs(weights.sum() - 1)]
            self.breach = max(self.breach, float(np.concatenate(gaps).max()))
        if keep:
            self.weights.append(
                pl.DataFrame({**place, "sector": self.sectors.names, "weight": weights})
            )

    def result(self) -> Result:
        portfolios = pl.DataFrame(self.portfolios, infer_schema_length=None)
        if self.losses is None:
            portfolios = portfolios.with_columns(shock_loss=pl.lit(None, pl.Float64))
        weights = pl.concat(self.weights, how="vertical_relaxed").cast(
            {"point": pl.Int64, "horizon": pl.Int64}
        )
        check = Check(
            "weights_keep_to_their_limits", self.breach <= _ERROR, {"breach": self.breach}
        )
        return Result(
            tables={"portfolios": portfolios, "portfolio_weights": weights}, checks=[check]
        )


def calculate(
    settings: AllocationSettings, inputs: Mapping[str, Dataset], progress: Progress
) -> Result:
    progress(0.0, "Volatilities and correlations")
    log, members = alignment.Log(), moments.members_of(inputs, settings)
    windows, warnings = moments.estimate_windows(members, inputs, settings, log)
    sectors, sizes, losses = windows[FULL].sectors, {}, None
    penalty = np.zeros(len(sectors.names))
    if shocks := inputs.get("shocks"):
        sizes = limits.sector_sizes(shocks, settings.limits.shock)
        losses = limits.losses_of(sectors.names, sizes, shocks.name)
        penalty = losses * (1.0 if settings.limits.penalty is None else settings.limits.penalty)
    lower, upper = limits.bounds(sectors, settings, losses, sizes)
    held, notes = _held(sectors, inputs)
    report, result, described = _Report(sectors, losses), Result(warnings=warnings + notes), []
    cases = list(product(windows, dict.fromkeys(settings.horizons)))
    for done, (window, horizon) in enumerate(cases):
        progress(done / len(cases), f"Frontiers: {window}, horizon {horizon}")
        problem = Problem(
            *moments.moments(windows[window], horizon, settings), lower, upper, penalty
        )
        result |= _optimise(problem, window, horizon, held, settings, report)
        described.append(_described(problem, window, horizon, windows[window], losses))
    tables = {"allocation_sectors": pl.concat(described)}
    return (
        result | report.result() | Result(tables=tables, warnings=_caveats(settings)) | log.result()
    )


def _held(sectors: Sectors, inputs: Mapping[str, Dataset]) -> tuple[dict[str, Floats], list[str]]:
    """The portfolios that the optimised ones are set beside."""
    held = {"index": sectors.weights} if "sectors" in inputs else {}
    if "assets" not in inputs:
        return held, []
    today = sector_weights(inputs["assets"])
    outside = [name for name in today if name not in sectors.names]
    if today and not outside:
        return held | {"today": np.array([today.get(name, 0.0) for name in sectors.names])}, []
    cause = f"the allocation would sell {', '.join(outside)}, which it does not cover"
    return held, [f"Today's equities are not shown: {cause if today else 'none is held directly'}."]


def _ratio_rate(settings: AllocationSettings, horizon: int) -> float:
    returns = settings.returns
    usual = "excess_return" if returns.premium or returns.premia else "return"
    return moments.spot_rate(settings, horizon) if (returns.ratio or usual) != "return" else 0.0


def _optimise(
    limited: Problem,
    window: str,
    horizon: int,
    held: Mapping[str, Floats],
    settings: AllocationSettings,
    report: _Report,
) -> Result:
    """The frontier within the limits, and without them if there are any."""
    lower, upper = limits.free_bounds(report.sectors, settings)
    free = replace(limited, lower=lower, upper=upper, penalty=0 * limited.penalty)
    alike = (lower == limited.lower) & (upper == limited.upper) & (limited.penalty == 0)
    problems = {False: free} if alike.all() else {False: free, True: limited}
    choice, rate, result = settings.choice, _ratio_rate(settings, horizon), Result()
    for is_limited, problem in problems.items():
        chosen = is_limited == max(problems) and (window, horizon) == (
            choice.window,
            choice.horizon or settings.horizons[0],
        )
        frontier = problem.frontier(settings.points)
        named = {"minimum_risk": frontier[0], **({} if is_limited else held)}
        if (best := problem.best_ratio(rate, frontier)) is not None:
            named["best_ratio"] = best
        elif chosen and choice.portfolio == "best_ratio":
            cause = (
                "has no meaning here: no portfolio's expected return is above the ratio's rate; "
                "set returns.rate or returns.premium"
            )
            raise InputError(Fault("study", cause, None, "choice.portfolio", "best_ratio"))
        else:
            warning = (
                f"In the window {window}, some frontiers never earn above the ratio's rate, and "
                "have no best ratio."
            )
            result |= Result(warnings=[warning])
        if chosen and choice.target_return is not None:
            named["target_return"] = _on_target(problem, choice.target_return, frontier[0])
        place = {"calibration_window": window, "horizon": horizon, "limited": is_limited}
        for name, weights in named.items():
            labels = {
                "portfolio": name,
                "point": None,
                "chosen": chosen and name == choice.portfolio,
            }
            report.add(place | labels, problem, weights, rate, True)
        for point, weights in enumerate(frontier, start=1):
            report.add(
                place | {"portfolio": "frontier", "point": point, "chosen": False},
                problem,
                weights,
                rate,
                chosen,
            )
        if chosen:
            weights = named[choice.portfolio]
            result |= Result(report.figures(problem, weights, rate)) | _dataset(
                report.sectors, weights
            )
            if "today" in held:
                today = report.figures(problem, held["today"], rate)
                turnover = float(np.abs(weights - held["today"]).sum() / 2)
                result |= Result(
                    {f"{k}_today": v for k, v in today.items()} | {"turnover": turnover}
                )
    return result


def _on_target(problem: Problem, target: float, least: Floats) -> Floats:
    """A target below the return of the least risk is met by that portfolio."""
    if target > (most := float(problem.extreme() @ problem.means)):
        cause = f"cannot hold together with the limits, which allow at most {most:.4%}"
        raise InputError(Fault("study", cause, None, "choice.target_return", f"{target:g}"))
    return least if target <= least @ problem.means else problem.least_cost(target)


def _dataset(sectors: Sectors, weights: Floats) -> Result:
    if weights.min() < -_ERROR:
        warning = "The chosen portfolio sells short, which the fund cannot: it gives no dataset."
        return Result(warnings=[warning])
    shares = dict(zip(sectors.names, np.clip(weights, 0.0, 1.0).round(10).tolist(), strict=True))
    return Result(datasets={"allocation": allocation("allocation", shares)})


def _described(
    problem: Problem, window: str, horizon: int, estimated: moments.Estimated, losses: Floats | None
) -> pl.DataFrame:
    months = None if estimated.returns is None else len(estimated.returns)
    columns = {
        "calibration_window": window,
        "horizon": horizon,
        "months": months,
        "sector": estimated.sectors.names,
        "climate_class": estimated.sectors.classes,
        "expected_return": problem.means,
        "volatility": np.sqrt(np.diag(problem.covariance)),
        "shock_loss": losses,
        "minimum": problem.lower,
        "maximum": problem.upper,
    }
    types = {"horizon": pl.Int64(), "months": pl.Int64(), "shock_loss": pl.Float64()}
    return pl.DataFrame(columns).cast(pl.Schema(types))


def _caveats(settings: AllocationSettings) -> list[str]:
    returns = settings.returns
    if returns.premium == "historical":
        return [
            "Past mean returns are poor forecasts, and the best ratio is very sensitive to them."
        ]
    if not returns.premia:
        return [
            "Every sector has the same risk premium, so expected log returns differ only by half "
            "the variance: the frontier and the best ratio simply favour low volatility."
        ]
    return []


def _example(options: ExampleOptions) -> Mapping[str, bytes]:
    from perenne.studies.examples.allocation import files

    return files(options)


KIND = StudyKind(
    name="allocation",
    description="Allocate equities between sectors, under caps, floors and a shock penalty",
    settings=AllocationSettings,
    inputs={
        "history": Input(histories.KIND, required=False),
        "sectors": Input(equity_sectors.SECTORS, required=False),
        "sector_correlations": Input(equity_sectors.CORRELATIONS, required=False),
        "shocks": Input(SHOCK_SET, required=False),
        "assets": Input(holdings.KIND, required=False),
    },
    calculate=calculate,
    example=_example,
    tables=TABLES,
    headline=("expected_return", "risk", "ratio", "shock_loss", "brown_share", "green_share"),
)
