"""Sector indices built from prices, with their volatilities and correlations."""

from dataclasses import dataclass

import numpy as np
import polars as pl

from perenne.calibration.history.panel import FEWEST_RETURNS, Series, month_ends
from perenne.climate.carbon_model import CarbonModel
from perenne.datasets import Dataset
from perenne.errors import Fault, Faults, InputError
from perenne.formats.tables import row_faults
from perenne.market import estimators
from perenne.market.correlation import repair
from perenne.market.curve import Floats
from perenne.market.sector_model import SectorModel
from perenne.results import Result

MONTHS = 12


@dataclass(frozen=True, eq=False)
class Sectors:
    """What is known of the sectors before any model is chosen. Arrays follow `names`."""

    names: tuple[str, ...]
    weights: Floats
    classes: tuple[str, ...]
    volatilities: Floats
    correlation: Floats
    carbon_correlation: Floats | None = None

    def with_volatilities(self, yearly: Floats, correlation: Floats) -> SectorModel:
        """The generator's sectors, from (years, sectors) of volatilities."""
        covariance = yearly[:, :, None] * correlation * yearly[:, None, :]
        return SectorModel(self.names, self.weights, covariance)

    def literal_covariance(
        self, yearly: Floats, systemic: float, key: str, where: str = ""
    ) -> Floats:
        """(years, sectors, sectors): of the literal carbon model with these total volatilities.

        A fault names the setting `key`, and adds `where` to a sector's name.
        """
        carbon = self.carbon_correlation
        if carbon is None and systemic:
            cause = "needs each sector's carbon_correlation, given or estimated"
            raise InputError(Fault("study", cause, column=key))
        carbon = np.zeros(len(self.names)) if carbon is None else carbon
        model, labels = (
            CarbonModel(systemic, carbon, self.correlation),
            [n + where for n in self.names],
        )
        return model.covariance(model.specific_volatility(yearly, labels, key))


@dataclass(frozen=True, eq=False)
class SectorHistory:
    """Monthly levels in excess of cash: of each sector, and of the carbon price if it is known."""

    indices: Series
    carbon: Series | None = None

    def returns(self) -> Floats:
        return estimators.log_returns(self.indices.values)

    def carbon_correlation(self) -> Floats | None:
        """Over the months that both histories cover."""
        if self.carbon is None:
            return None
        carbon = self.carbon.on(self.indices.dates)
        carbon.require(FEWEST_RETURNS, "correlations with the sectors")
        levels = np.hstack([carbon.values, self.indices.on(carbon.dates).values])
        matrix = estimators.correlation(estimators.log_returns(levels)).estimate
        return np.clip(matrix[0, 1:], -0.99, 0.99)


def sector_indices(members: Dataset, history: Dataset, measure: str) -> Series:
    return held_by_sector(members, month_ends(history, members.table["series"].to_list(), measure))


def held_by_sector(members: Dataset, prices: Series) -> Series:
    """Each sector's members, rebased to one on the first date and held from then on."""
    table = members.table
    rebased = prices.values / prices.values[0] * table["weight"].to_numpy()
    sectors = table["sector"].unique(maintain_order=True)
    levels = np.column_stack(
        [rebased[:, (table["sector"] == name).to_numpy()].sum(axis=1) for name in sectors]
    )
    return Series(prices.source, prices.dates, levels / levels[0])


def net_of_cash(levels: Series, cash: Series | None) -> Series:
    """Levels without the interest earned, over the months for which the rate is known."""
    if cash is None:
        return levels
    levels = levels.on(cash.dates)
    levels.require(1, "the months of the cash rate")
    rates = cash.on(levels.dates).values[:, 0]
    returns = estimators.excess_log_returns(levels.values, rates, MONTHS)
    logs = np.pad(np.cumsum(returns, axis=0), ((1, 0), (0, 0)))
    return Series(levels.source, levels.dates, np.exp(logs))


def estimate_sectors(
    members: Dataset,
    history: SectorHistory | None,
    supplied: Dataset | None,
    *,
    other_correlations: float | None = None,
    zero_insignificant: bool = False,
) -> tuple[Sectors, Result]:
    """Estimates from the history, replaced by the figures that the user supplies."""
    rows = members.table.group_by("sector", maintain_order=True).agg(
        pl.col("weight").sum(),
        pl.col("climate_class", "volatility", "carbon_correlation").drop_nulls().first(),
    )
    names, size = tuple(rows["sector"]), rows.height
    volatility, correlation = _measured(history, size)
    measured_carbon = history.carbon_correlation() if history else None
    volatilities = _filled(rows["volatility"], volatility.estimate)
    carbon = _filled(rows["carbon_correlation"], measured_carbon)
    matrix = correlation.estimate.copy()
    if zero_insignificant:
        matrix[(correlation.low < 0) & (correlation.high > 0)] = 0.0
    if other_correlations is not None:
        matrix[np.isnan(matrix)] = other_correlations
    np.fill_diagonal(matrix, 1.0)
    if supplied is not None:
        _overwrite(matrix, names, supplied)
    _refuse_unknowns(members.name, names, volatilities, matrix, carbon)

    has_carbon = not np.isnan(carbon).all()
    joint = np.block([[matrix, carbon[:, None]], [carbon, 1.0]]) if has_carbon else matrix
    repaired = repair(joint)
    sectors = Sectors(
        names,
        rows["weight"].to_numpy() / rows["weight"].to_numpy().sum(),
        tuple(rows["climate_class"]),
        volatilities,
        repaired.matrix[:size, :size],
        repaired.matrix[size, :size] if has_carbon else None,
    )
    warning = (
        f"The sectors' correlations had the eigenvalue {repaired.smallest_eigenvalue:.3f}. "
        f"The nearest valid matrix is used: it moves a correlation by up to "
        f"{repaired.largest_change:.3f}."
    )
    metrics = {
        "correlation_smallest_eigenvalue": repaired.smallest_eigenvalue,
        "correlation_repair_distance": repaired.distance,
        "correlation_repair_largest": repaired.largest_change,
    }
    if history:
        metrics["history_months"] = len(history.indices.dates) - 1
    tables = _tables(sectors, volatility, correlation)
    return sectors, Result(metrics, tables, warnings=[warning] * (repaired.distance > 0))


def _measured(
    history: SectorHistory | None, size: int
) -> tuple[estimators.Interval, estimators.Interval]:
    if history is None:
        vector, matrix = np.full(size, np.nan), np.full((size, size), np.nan)
        return estimators.Interval(vector, vector, vector), estimators.Interval(*[matrix] * 3)
    history.indices.require(FEWEST_RETURNS, "the sectors' volatilities")
    returns = history.returns()
    return estimators.volatility(returns, MONTHS), estimators.correlation(returns)


def _filled(given: pl.Series, estimates: Floats | None) -> Floats:
    values = given.to_numpy()
    return np.where(np.isnan(values), np.nan if estimates is None else estimates, values)


def _overwrite(matrix: Floats, names: tuple[str, ...], supplied: Dataset) -> None:
    faults = Faults()
    cause = f"is not a sector; choose from {', '.join(names)}"
    for column in ("sector", "other"):
        unknown = ~pl.col(column).is_in(names)
        faults.extend(row_faults(supplied.table, supplied.name, unknown, column, cause))
    faults.raise_any()
    for first, second, value in supplied.table.select("sector", "other", "correlation").rows():
        a, b = names.index(first), names.index(second)
        matrix[a, b] = matrix[b, a] = value


def _refuse_unknowns(
    source: str, names: tuple[str, ...], volatilities: Floats, matrix: Floats, carbon: Floats
) -> None:
    faults = [
        Fault(source, "needs a volatility, or a history to estimate it", None, "volatility", name)
        for name, value in zip(names, volatilities, strict=True)
        if np.isnan(value)
    ]
    faults += [
        Fault(
            source, f"has a volatility of {value:.0%} in the history; check its values", value=name
        )
        for name, value in zip(names, volatilities, strict=True)
        if value > 1.5 or value < 1e-6
    ]
    if not np.isnan(carbon).all():
        cause = "needs one too, or a carbon history to estimate it"
        faults += [
            Fault(source, cause, None, "carbon_correlation", name)
            for name, value in zip(names, carbon, strict=True)
            if np.isnan(value)
        ]
    if len(unknown := np.argwhere(np.isnan(matrix))):
        first, second = (names[position] for position in unknown[0])
        cause = (
            f"{len(unknown) // 2} pairs have no correlation, such as {first} and {second}; give "
            "inputs.history, inputs.sector_correlations or sectors.other_correlations"
        )
        faults.append(Fault(source, cause))
    if faults:
        raise InputError(*faults)


def _tables(
    sectors: Sectors, volatility: estimators.Interval, correlation: estimators.Interval
) -> dict[str, pl.DataFrame]:
    names, carbon = np.array(sectors.names), sectors.carbon_correlation
    pairs = np.triu_indices(len(names), 1)
    by_sector = {
        "sector": names,
        "climate_class": sectors.classes,
        "weight": sectors.weights,
        "historical": volatility.estimate,
        "low": volatility.low,
        "high": volatility.high,
        "volatility": sectors.volatilities,
        "carbon_correlation": np.full(len(names), np.nan) if carbon is None else carbon,
    }
    by_pair = {
        "sector": pl.Series(names[pairs[0]].tolist(), dtype=pl.String),
        "other": pl.Series(names[pairs[1]].tolist(), dtype=pl.String),
        "historical": correlation.estimate[pairs],
        "low": correlation.low[pairs],
        "high": correlation.high[pairs],
        "repaired": sectors.correlation[pairs],
    }
    return {
        "sector_estimates": pl.DataFrame(by_sector, nan_to_null=True),
        "sector_correlations": pl.DataFrame(by_pair, nan_to_null=True),
    }
