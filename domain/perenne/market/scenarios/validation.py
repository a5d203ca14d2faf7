"""Martingale tests: on average, every deflated price must stay at today's price."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from perenne.arrays import Floats
from perenne.market.scenarios.credit import CreditPaths
from perenne.market.scenarios.sampling import ReplicateError
from perenne.market.scenarios.scenario_set import ScenarioSet, independent_error
from perenne.market.statistics.student import student_bound
from perenne.results import Check

FALSE_ALARM = 0.001
"""The chance that sampling alone fails one check, shared between all the points that it tests."""
BOND_TERMS = (1, 5, 10, 20, 30)


@dataclass(frozen=True, eq=False)
class Comparison:
    """One series of simulated figures, with their targets and the gap that sampling may explain."""

    test: str
    series: str
    years: Floats
    simulated: Floats
    target: Floats
    band: Floats


def verdicts(comparisons: list[Comparison]) -> list[Check]:
    """One check for each test, with the figures of the point that comes closest to failing."""
    checks = []
    for test in dict.fromkeys(comparison.test for comparison in comparisons):
        series = [item for item in comparisons if item.test == test]
        gaps = np.concatenate([item.simulated - item.target for item in series])
        bands = np.concatenate([item.band for item in series])
        years = np.concatenate([item.years for item in series])
        gaps = np.nan_to_num(gaps, nan=1e100, posinf=1e100, neginf=-1e100)
        bands = np.nan_to_num(bands, nan=1e-9, posinf=1e-9)
        worst = int(np.argmax(np.abs(gaps) / bands))
        breaches = int((np.abs(gaps) > bands).sum())
        figures = {
            "points": len(gaps),
            "breaches": breaches,
            "worst_year": float(years[worst]),
            "worst_gap": float(gaps[worst]),
            "band": float(bands[worst]),
        }
        checks.append(Check(test, breaches == 0, figures))
    return checks


def replicates(scenarios: ScenarioSet) -> ReplicateError:
    """The set's independent groups; without any, each scenario is its own."""
    if isinstance(scenarios.standard_error, ReplicateError):
        return scenarios.standard_error
    if scenarios.standard_error is not independent_error:
        raise TypeError("bands need independent scenarios or independent replicates")
    return ReplicateError(np.arange(scenarios.count))


def sampling_band(
    scenarios: ScenarioSet, values: Floats, points: int, least_error: Floats | float = 0.0
) -> Floats:
    """How far the mean of each row may stray, when one check tests `points` such means.

    Student's quantile for the set's replicates, with Bonferroni's correction.
    """
    error = replicates(scenarios)
    quantile = student_bound(max(error.degrees_of_freedom, 1), FALSE_ALARM / points)
    band: Floats = quantile * np.maximum(error.of_rows(values), least_error)
    return band + scenarios.precision


def martingale_checks(scenarios: ScenarioSet) -> list[Check]:
    """Deflators, bonds, indexed bonds and each index, at every year-end."""
    return verdicts(martingales(scenarios))


def martingales(scenarios: ScenarioSet) -> list[Comparison]:
    """The mean of each deflated price over today's price, which should be one."""
    years = np.arange(1.0, scenarios.years + 1)
    found = []
    for test, series in _deflated_prices(scenarios):
        for name, values in series.items():
            points = len(series) * len(years)
            band = sampling_band(scenarios, values, points, tail_error(values))
            mean = values.mean(axis=1)
            found.append(
                Comparison(f"martingale_{test}", name, years, mean, np.ones_like(mean), band)
            )
    return found


def tail_error(ratios: Floats) -> Floats:
    """The least standard error to assume for the mean of each row of lognormal ratios.

    A sample that misses the upper tail has both a low mean and a low spread between replicates.
    So the error is held above half of what mirrored pairs of that lognormal would give,
    and higher in a small sample, whose variance may be low for the same reason.
    """
    count = ratios.shape[1]
    variance = np.minimum(np.log(np.maximum(ratios, 1e-300)).var(axis=1), 6.0)
    error: Floats = 2 * np.sinh(variance / 2) * (0.5 + 100 / count) / np.sqrt(count)
    return error


def _deflated_prices(scenarios: ScenarioSet) -> Iterator[tuple[str, dict[str, Floats]]]:
    ends = slice(scenarios.steps_per_year, None, scenarios.steps_per_year)
    years = scenarios.times[ends, None]
    deflator = scenarios.deflator[ends]
    available = scenarios.zero_coupon.shape[2]
    bonds = {
        term: deflator
        * scenarios.zero_coupon[ends, :, term - 1]
        / scenarios.curve.discount(years + term)
        for term in BOND_TERMS
        if term <= available
    }
    yield "deflator", {"deflator": deflator / scenarios.curve.discount(years)}
    yield "bonds", {f"{term}-year bond": values for term, values in bonds.items()}
    yield "equity", {"equity": deflator * scenarios.equity[ends]}
    yield "property", {"property": deflator * scenarios.real_estate[ends]}
    yield "sectors", {name: deflator * path[ends] for name, path in scenarios.sectors.items()}
    if available:
        yield "inflation", {"indexed bond": _indexed_bond(scenarios, ends)}
    if available > 1 and scenarios.credit:
        yield "credit", _risky_bonds(scenarios, scenarios.credit)


def _risky_bonds(scenarios: ScenarioSet, credit: CreditPaths) -> dict[str, Floats]:
    """By class, the deflated value of a bond of up to five years, after its defaults, sold and
    bought anew each year."""
    term, dates = (
        min(5, scenarios.zero_coupon.shape[2]),
        slice(None, None, scenarios.steps_per_year),
    )

    def price(years_left: int) -> Floats:
        riskless = scenarios.deflator[dates] * scenarios.zero_coupon[dates, :, years_left - 1]
        return riskless[:, None] * credit.discounts(years_left)

    returns = credit.survival[1:] * price(term - 1)[1:] / price(term)[:-1]
    values = np.cumprod(returns, axis=0, dtype=np.float64)
    return {f"{name} bond": values[:, place] for place, name in enumerate(credit.classes)}


def _indexed_bond(scenarios: ScenarioSet, ends: slice) -> Floats:
    """The deflated value of an indexed bond of up to ten years, sold and bought anew each year."""
    term = min(10, scenarios.zero_coupon.shape[2])
    dates = slice(None, None, ends.step)
    index = scenarios.deflator[dates] * scenarios.inflation[dates]

    def price(years_left: int) -> Floats:
        if years_left == 0:
            return index
        growth = scenarios.inflation_forward[dates, years_left - 1, None]
        return index * growth * scenarios.zero_coupon[dates, :, years_left - 1]

    values: Floats = np.cumprod(price(term - 1)[1:] / price(term)[:-1], axis=0, dtype=np.float64)
    return values
