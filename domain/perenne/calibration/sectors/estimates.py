"""The sectors' volatilities and correlations: estimated, supplied or both."""

from dataclasses import dataclass, replace

import numpy as np
import polars as pl

from perenne.arrays import Floats
from perenne.calibration.history.quotes import MONTHS
from perenne.calibration.sectors.indices import SectorHistory
from perenne.climate.carbon_model import CarbonModel
from perenne.datasets import Dataset
from perenne.errors import Fault, Faults, InputError
from perenne.findings import Finding
from perenne.formats.reading.tables import row_faults
from perenne.market.sector_model import SectorModel
from perenne.market.statistics import estimators
from perenne.market.statistics.correlation import Repair, repair
from perenne.messages import Message
from perenne.results import Result

SHORT_WINDOW = 60
"""Correlations from fewer months than this, or than twice the sectors, are shrunk."""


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
        self, yearly: Floats, systemic: float, key: str, window: str = ""
    ) -> Floats:
        """(years, sectors, sectors): of the literal carbon model with these total volatilities.

        A fault names the setting `key`, and the `window` of the history if there is one.
        """
        carbon = self.carbon_correlation
        if carbon is None and systemic:
            cause = Message("needs each sector's carbon_correlation, given or estimated")
            raise InputError(Fault("study", cause, column=key))
        carbon = np.zeros(len(self.names)) if carbon is None else carbon
        model = CarbonModel(systemic, carbon, self.correlation)
        labels = [
            Message("{name} in the window {window}", name=name, window=window) if window else name
            for name in self.names
        ]
        return model.covariance(model.specific_volatility(yearly, labels, key))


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

    weights, classes = rows["weight"].to_numpy(), tuple(rows["climate_class"])
    with_carbon = None if np.isnan(carbon).all() else carbon
    sectors, repaired = _repaired(
        Sectors(names, weights / weights.sum(), classes, volatilities, matrix, with_carbon)
    )
    warning = Finding(
        "correlations_repaired",
        "note",
        "The sectors' correlations had the eigenvalue {eigenvalue:.3f}. The nearest valid matrix "
        "is used: it moves a correlation by up to {change:.3f}.",
        about="sectors",
        eigenvalue=repaired.smallest_eigenvalue,
        change=repaired.largest_change,
    )
    metrics = {
        "correlation_smallest_eigenvalue": repaired.smallest_eigenvalue,
        "correlation_repair_distance": repaired.distance,
        "correlation_repair_largest": repaired.largest_change,
    }
    if history:
        metrics["history_months"] = len(history.indices.dates)
    tables = _tables(sectors, volatility, correlation)
    return sectors, Result(metrics, tables, warnings=[warning] * (repaired.distance > 0))


def shrunk_if_short(sectors: Sectors, returns: Floats) -> tuple[Sectors, float]:
    """With the correlations of a short window drawn towards their mean, and by what share."""
    if len(returns) >= max(SHORT_WINDOW, 2 * len(sectors.names)):
        return _repaired(sectors)[0], 0.0
    matrix, share = estimators.shrunk_correlation(returns)
    return _repaired(replace(sectors, correlation=matrix))[0], share


def _repaired(sectors: Sectors) -> tuple[Sectors, Repair]:
    """The correlations must be valid together with those of carbon."""
    matrix, carbon, size = sectors.correlation, sectors.carbon_correlation, len(sectors.names)
    found = repair(matrix if carbon is None else np.block([[matrix, carbon[:, None]], [carbon, 1]]))
    carbon = None if carbon is None else found.matrix[size, :size]
    return replace(
        sectors, correlation=found.matrix[:size, :size], carbon_correlation=carbon
    ), found


def _measured(
    history: SectorHistory | None, size: int
) -> tuple[estimators.Interval, estimators.Interval]:
    if history is None:
        vector, matrix = np.full(size, np.nan), np.full((size, size), np.nan)
        return estimators.Interval(vector, vector, vector), estimators.Interval(*[matrix] * 3)
    returns = history.indices.log_returns
    return estimators.volatility(returns, MONTHS), estimators.correlation(returns)


def _filled(given: pl.Series, estimates: Floats | None) -> Floats:
    values = given.to_numpy()
    return np.where(np.isnan(values), np.nan if estimates is None else estimates, values)


def _overwrite(matrix: Floats, names: tuple[str, ...], supplied: Dataset) -> None:
    faults = Faults()
    cause = Message("is not a sector; choose from {names}", names=names)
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
        Fault(
            source,
            Message("needs a volatility, or a history to estimate it"),
            None,
            "volatility",
            name,
        )
        for name, value in zip(names, volatilities, strict=True)
        if np.isnan(value)
    ]
    faults += [
        Fault(
            source,
            Message(
                "has a volatility of {value:.0%} in the history; check its values", value=value
            ),
            value=name,
        )
        for name, value in zip(names, volatilities, strict=True)
        if value > 1.5 or value < 1e-6
    ]
    if not np.isnan(carbon).all():
        cause = Message("needs one too, or a carbon history to estimate it")
        faults += [
            Fault(source, cause, None, "carbon_correlation", name)
            for name, value in zip(names, carbon, strict=True)
            if np.isnan(value)
        ]
    if len(unknown := np.argwhere(np.isnan(matrix))):
        first, second = (names[position] for position in unknown[0])
        cause = Message(
            "{count} pairs have no correlation, such as {first} and {second}; give "
            "inputs.history, inputs.sector_correlations or sectors.other_correlations",
            count=len(unknown) // 2,
            first=first,
            second=second,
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
