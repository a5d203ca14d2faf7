"""The `allocation` study: equity weights of least risk, with and without climate limits."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from itertools import product

import numpy as np

from perenne.arrays import Floats
from perenne.calibration import bootstrap
from perenne.calibration.allocation import limits, portfolios, tables
from perenne.calibration.allocation.estimates import Estimated, estimate_windows
from perenne.calibration.allocation.frontier import Problem
from perenne.calibration.allocation.moments import moments
from perenne.calibration.allocation.portfolios import Solved
from perenne.calibration.allocation.settings import AllocationSettings
from perenne.calibration.history import log as history_log
from perenne.calibration.history.windows import FULL
from perenne.calibration.sectors.estimates import Sectors
from perenne.climate.allocation import sector_weights
from perenne.climate.published import SHOCK_SET
from perenne.datasets import Dataset
from perenne.findings import Finding
from perenne.formats.insurer.allocations import allocation
from perenne.formats.insurer.assets import holdings
from perenne.formats.market import equity_sectors, histories
from perenne.messages import Message
from perenne.results import Check, Progress, Result, within
from perenne.studies.core.kinds import Input, StudyKind

_ERROR = 1e-6


Rules = Mapping[bool, tuple[Floats, Floats, Floats]]
"""The lower and upper bounds and the penalty: without the limits, then with."""


def _posed(
    settings: AllocationSettings, inputs: Mapping[str, Dataset], log: history_log.Log
) -> tuple[dict[str, Estimated], Rules, Floats | None]:
    """The estimates, the limits, and each sector's loss under the shock."""
    windows = estimate_windows(inputs, settings, log)
    sectors, everyone, losses = windows[FULL].sectors, np.zeros(0), None
    penalty = np.zeros(len(sectors.names))
    if shocks := inputs.get("shocks"):
        rows = limits.shock_rows(shocks, settings.limits.shock)
        losses = limits.losses_of(sectors.names, rows, shocks.name)
        everyone = limits.losses_of(rows["key"].drop_nulls().to_list(), rows, shocks.name)
        penalty = losses * (1.0 if settings.limits.penalty is None else settings.limits.penalty)
    free = (*limits.free_bounds(sectors, settings), 0 * penalty)
    limited = (*limits.bounds(sectors, settings, losses, everyone), penalty)
    rules = {False: free} if np.array_equal(free, limited) else {False: free, True: limited}
    return windows, rules, losses


def calculate(
    settings: AllocationSettings, inputs: Mapping[str, Dataset], progress: Progress
) -> Result:
    progress(0.0, "Volatilities and correlations")
    log, choice = history_log.Log(), settings.choice
    windows, rules, losses = _posed(settings, inputs, log)
    sectors = windows[FULL].sectors
    solved = dict(_solved(windows, rules, settings, within(progress, 0.0, 0.5)))

    place = choice.window, choice.horizon or settings.horizons[0], True in rules
    weights = portfolios.chosen_weights(solved[place], choice)
    chosen = replace(solved[place], named=solved[place].named | {choice.portfolio: weights})
    cases = list((solved | {place: chosen}).values())
    interval, doubts = _interval(chosen, settings, within(progress, 0.5, 1.0))
    held, notes = _held(sectors, inputs)
    result = Result(
        _metrics(chosen, weights, held.get("today"), losses),
        tables.portfolio_tables(cases, (chosen, choice.portfolio), interval, held, losses),
        [_limits_check(cases)],
        [*_case_warnings(cases), *notes, *doubts, *_caveats(settings)],
    )
    return result | _dataset(sectors, weights) | log.result()


def _solved(
    windows: Mapping[str, Estimated],
    rules: Rules,
    settings: AllocationSettings,
    progress: Progress,
) -> Iterator[tuple[tuple[str, int, bool], Solved]]:
    cases = list(product(windows.values(), dict.fromkeys(settings.horizons), rules))
    for done, (window, horizon, limited) in enumerate(cases):
        progress(done / len(cases), f"Frontiers: {window.name}, horizon {horizon}")
        problem = Problem(*moments(window, horizon, settings), *rules[limited])
        found = portfolios.solve(window, horizon, limited, problem, settings)
        yield (window.name, horizon, limited), found


def _interval(
    chosen: Solved, settings: AllocationSettings, progress: Progress
) -> tuple[Floats | None, list[str]]:
    """Of the chosen weights, if they come from a history."""
    if chosen.window.indices is None or not settings.bootstrap:
        return None, []
    found = portfolios.resampled_weights(chosen, settings, progress)
    enough = len(found) >= bootstrap.FEWEST_RESAMPLES
    warnings: list[str] = []
    if lost := settings.bootstrap - len(found):
        outcome = (
            Message("the weights' intervals leave them out")
            if enough
            else Message("no interval is given")
        )
        warnings.append(
            Finding(
                "portfolio_missing_in_resamples",
                "serious",
                "The chosen portfolio does not exist in {lost} of {bootstrap} resamples of the "
                "history: {outcome}.",
                about="bootstrap",
                lost=lost,
                bootstrap=settings.bootstrap,
                outcome=outcome,
            )
        )
    return bootstrap.interval(found) if enough else None, warnings


def _metrics(
    chosen: Solved, weights: Floats, today: Floats | None, losses: Floats | None
) -> dict[str, float]:
    metrics = tables.figures(chosen, weights, losses)
    if today is not None:
        metrics |= {f"{name}_today": x for name, x in tables.figures(chosen, today, losses).items()}
        metrics["turnover"] = float(np.abs(weights - today).sum() / 2)
    return metrics


def _limits_check(cases: Sequence[Solved]) -> Check:
    breach = 0.0
    for case in cases:
        weights, problem = np.vstack([case.frontier, *case.named.values()]), case.problem
        gaps = problem.lower - weights, weights - problem.upper, np.abs(weights.sum(axis=1) - 1)
        breach = max(breach, *(float(gap.max()) for gap in gaps))
    return Check("weights_keep_to_their_limits", breach <= _ERROR, {"breach": breach})


def _case_warnings(cases: Sequence[Solved]) -> Iterator[str]:
    for case in cases:
        yield from case.window.warnings
        if "best_ratio" not in case.named:
            yield (
                Finding(
                    "no_best_ratio",
                    "note",
                    "In the window {name}, some frontiers never earn above the ratio's rate, and "
                    "have no best ratio.",
                    about="returns.rate",
                    name=case.window.name,
                )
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
    cause = Message("the allocation would sell {names}, which it does not cover", names=outside)
    return held, [
        Finding(
            "todays_equities_not_shown",
            "note",
            "Today's equities are not shown: {cause}.",
            about="inputs.assets",
            cause=cause if today else Message("none is held directly"),
        )
    ]


def _dataset(sectors: Sectors, weights: Floats) -> Result:
    if weights.min() < -_ERROR:
        warning = Finding(
            "portfolio_sells_short",
            "note",
            "The chosen portfolio sells short, which the fund cannot: it gives no dataset.",
            about="limits",
        )
        return Result(warnings=[warning])
    shares = dict(zip(sectors.names, np.clip(weights, 0.0, 1.0).round(10).tolist(), strict=True))
    return Result(datasets={"allocation": allocation("allocation", shares)})


def _caveats(settings: AllocationSettings) -> list[str]:
    returns = settings.returns
    if returns.premium == "historical":
        return [
            Finding(
                "past_returns_forecast_poorly",
                "note",
                "Past mean returns are poor forecasts, and the best ratio is very sensitive to "
                "them.",
                about="returns.premium",
            )
        ]
    if not returns.premia:
        return [
            Finding(
                "uniform_risk_premium",
                "note",
                "Every sector has the same risk premium, so expected log returns differ only by "
                "half the variance: the frontier and the best ratio simply favour low volatility.",
                about="returns.premium",
            )
        ]
    return []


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
    check=lambda settings, inputs: _posed(settings, inputs, history_log.Log()),
    tables=tables.TABLES | history_log.TABLES,
    headline=("expected_return", "risk", "ratio", "shock_loss", "brown_share", "green_share"),
)
