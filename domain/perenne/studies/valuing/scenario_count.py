"""The company valued as it stands, on as many scenarios as the study asks for."""

import math
from collections.abc import Callable, Mapping
from dataclasses import replace
from typing import TypeVar

from msgspec.structs import replace as changed

from perenne.company.assembly import assemble
from perenne.company.company import Company
from perenne.company.market import Market
from perenne.company.settings import FundSettings
from perenne.company.value import Position, value
from perenne.datasets import Dataset
from perenne.findings import Finding
from perenne.market.scenarios.sampling import FEWEST_REPLICATES
from perenne.results import Progress, Result, no_progress, within

S = TypeVar("S", bound=FundSettings)
Calculation = Callable[[S, Mapping[str, Dataset], Progress], Result]

MARGIN = 1.3
"""On the count that the standard error calls for, since that error is itself an estimate."""


def precisely(company: Company, market: Market, progress: Progress) -> tuple[Position, Result]:
    """With `scenarios.ratio_precision`, more scenarios are drawn until the ratio has it."""
    wanted, limit = market.scenarios.ratio_precision, market.scenarios.count_limit
    if wanted is None:
        return value(company, market, progress), Result()
    # Fewer scenarios than this give no standard error to rely on.
    count, done = max(market.scenarios.count, min(limit, 4 * FEWEST_REPLICATES)), 0.0
    while True:
        market = replace(market, scenarios=changed(market.scenarios, count=count))
        position = value(company, market, within(progress, done, (1 + done) / 2))
        error, done = position.standard_errors["solvency_ratio_se"], (1 + done) / 2
        if error <= wanted or count >= limit or market.supplied is not None:
            break
        count = min(limit, 100 * math.ceil(MARGIN * count * (error / wanted) ** 2 / 100))
    count = position.valued.scenarios.count
    missed = Finding(
        "precision_not_reached",
        "serious",
        "The solvency ratio has a standard error of {error:.2%} on {count} scenarios, above "
        "scenarios.ratio_precision. Raise scenarios.count_limit, or supply a larger set.",
        about="scenarios.ratio_precision",
        error=error,
        count=count,
    )
    return position, Result({"scenario_count": count}, warnings=[missed] * (error > wanted))


def with_count_of(result: Result, settings: S) -> S:
    """For further valuations on the scenarios that a result has settled on."""
    count = round(result.metrics.get("scenario_count", settings.scenarios.count))
    return changed(
        settings, scenarios=changed(settings.scenarios, count=count, ratio_precision=None)
    )


def on_enough_scenarios(calculate: Calculation[S]) -> Calculation[S]:
    """A study of many valuations, all on the scenarios that make the opening ratio precise."""

    def calculated(
        settings: S, inputs: Mapping[str, Dataset], progress: Progress = no_progress
    ) -> Result:
        if settings.scenarios.ratio_precision is None:
            return calculate(settings, inputs, progress)
        _, found = precisely(*assemble(settings, inputs), within(progress, 0.0, 0.1))
        settled = with_count_of(found, settings)
        return calculate(settled, inputs, within(progress, 0.1, 1.0)) | found

    return calculated
