"""Fitting the carbon model's specific volatilities to the index's term structure.

Each maturity gives one equation for as many unknowns as there are sectors. Of all the solutions,
these fits take the one nearest to the historical proportions and to the year before.
"""

from dataclasses import dataclass

import numpy as np

from perenne.arrays import Floats
from perenne.calibration.scenarios.sector_methods import term_volatilities
from perenne.calibration.scenarios.settings import CarbonSettings
from perenne.calibration.sectors.estimates import Sectors
from perenne.climate.carbon_model import CarbonModel, carbon_loadings
from perenne.errors import Fault, InputError
from perenne.messages import Message
from perenne.results import Check, Result

FITTED_YEARS = 20
SYSTEMIC_KEY = "carbon.systemic_volatility"
REGULARITY = 2e-3
"""In the parametric fit, the weight of the historical proportions against the index's variance."""


@dataclass(frozen=True, eq=False)
class CarbonSectors:
    """One form of the model, as a function of (years, sectors) of specific volatilities."""

    sectors: Sectors
    model: CarbonModel
    form: str

    @classmethod
    def of(cls, sectors: Sectors, settings: CarbonSettings) -> "CarbonSectors":
        if sectors.carbon_correlation is None:
            cause = Message("needs a carbon history, or a carbon_correlation for each sector")
            raise InputError(Fault("study", cause, column="carbon"))
        model = CarbonModel(
            settings.systemic_volatility, sectors.carbon_correlation, sectors.correlation
        )
        return cls(sectors, model, settings.form)

    def covariance(self, specific: Floats) -> Floats:
        if self.form != "loadings":
            return self.model.covariance(specific)
        total = specific / np.sqrt(1 - self.model.carbon**2)
        loading, own, residuals = carbon_loadings(total, self.model.carbon, self.model.correlation)
        shared = loading[:, :, None] * loading[:, None, :]
        return shared + own[:, :, None] * residuals * own[:, None, :]

    def specific(self, total: Floats) -> Floats:
        if self.form == "loadings":
            return carbon_loadings(total, self.model.carbon, self.model.correlation)[1]
        return self.model.specific_volatility(total, self.sectors.names, SYSTEMIC_KEY)

    def fitted_variance(self, specific: Floats) -> Floats:
        """(years,): what this form's calibration takes for the index's variance to each year."""
        weights = self.sectors.weights
        if self.form == "literal":
            weighted = weights * term_volatilities(self.model.total_volatility(specific))
            literal: Floats = np.einsum("yi,ij,yj->y", weighted, self.model.correlation, weighted)
            return literal
        yearly = np.einsum("i,yij,j->y", weights, self.covariance(specific), weights)
        return np.cumsum(yearly) / np.arange(1, len(yearly) + 1)

    def off_proportion(self, specific: Floats) -> Floats:
        """What is left of the volatilities once the best multiple of the history is taken out."""
        history = self.sectors.volatilities
        return specific - (specific @ history)[..., None] * history / (history @ history)


def fit_carbon(
    model: CarbonSectors, index: Floats, years: int, settings: CarbonSettings
) -> tuple[Floats, Result]:
    """(years, sectors) of specific volatilities. `index` holds twenty yearly volatilities."""
    target = term_volatilities(index[:FITTED_YEARS])
    if settings.form == "index" and settings.systemic_volatility >= target.min():
        cause = Message(
            "leaves no specific volatility: it must be under the index's {lowest:.2%}",
            lowest=target.min(),
        )
        value = f"{settings.systemic_volatility:g}"
        raise InputError(Fault("study", cause, None, SYSTEMIC_KEY, value))
    span = max(years, FITTED_YEARS)
    if settings.calibration == "parametric":
        specific, converged = _parametric(model, target, span)
    else:
        specific, converged = _yearly(model, target, settings.calibration == "ordered")
        specific = specific[np.minimum(np.arange(span), FITTED_YEARS - 1)]
    fitted = np.sqrt(model.fitted_variance(specific[:FITTED_YEARS]))
    error = float(np.abs(fitted - target).max())
    figures = {"converged": float(converged), "error": error, "tolerance": settings.tolerance}
    check = Check("carbon_calibration", converged and error <= settings.tolerance, figures)
    return specific[:years], Result({"carbon_fit_error": error}, checks=[check])


def _yearly(model: CarbonSectors, target: Floats, ordered: bool) -> tuple[Floats, bool]:
    classes, unit = np.array(model.sectors.classes), np.eye(len(model.sectors.names))
    gaps = [
        brown - green for brown in unit[classes == "brown"] for green in unit[classes == "green"]
    ]
    if ordered and not gaps:
        cause = Message("needs a green sector and a brown one; see the climate_class column")
        raise InputError(Fault("study", cause, None, "carbon.calibration", "ordered"))
    found, converged = np.empty((0, len(unit))), True
    for volatility in target:
        year, success = _next_year(model, found, volatility, np.array(gaps) if ordered else None)
        found, converged = np.vstack([found, year]), converged and success
    return found, converged


def _next_year(
    model: CarbonSectors, earlier: Floats, target: float, gaps: Floats | None
) -> tuple[Floats, bool]:
    from scipy.optimize import LinearConstraint, minimize

    start = earlier[-1] if len(earlier) else model.sectors.volatilities
    memory = float(len(earlier) > 0)

    def distance(year: Floats) -> tuple[float, Floats]:
        off, moved = model.off_proportion(year), memory * (year - start)
        return float(off @ off + moved @ moved), 2 * (off + moved)

    def miss(year: Floats) -> float:
        variance = model.fitted_variance(np.vstack([earlier, year]))[-1]
        return float(variance - target**2) * (len(earlier) + 1)

    if miss(np.zeros_like(start)) > 0:
        return np.zeros_like(start), False
    constraints = [{"type": "eq", "fun": miss}]
    if gaps is not None:
        constraints.append(LinearConstraint(gaps, lb=0))
    fit = minimize(
        distance,
        start,
        jac=True,
        method="SLSQP",
        bounds=[(0, 2)] * len(start),
        constraints=constraints,
        options={"ftol": 1e-12, "maxiter": 200},
    )
    return fit.x, bool(fit.success)


def _parametric(model: CarbonSectors, target: Floats, years: int) -> tuple[Floats, bool]:
    """s(t) = long + (short - long) exp(-speed t), read in the middle of each year."""
    from scipy.optimize import least_squares

    def curves(values: Floats, span: int) -> Floats:
        short, long, speed = values.reshape(3, -1)
        specific: Floats = long + (short - long) * np.exp(-np.outer(np.arange(span) + 0.5, speed))
        return specific

    def errors(values: Floats) -> Floats:
        levels, speed = values.reshape(3, -1)[:2], values.reshape(3, -1)[2]
        irregular = np.append(model.off_proportion(levels), speed - speed.mean())
        misses = model.fitted_variance(curves(values, len(target))) - target**2
        return 100 * np.append(misses, REGULARITY * irregular)

    history = model.sectors.volatilities
    start = np.concatenate([history, history, np.full(len(history), 0.2)])
    low = np.repeat([0.0, 0.0, 0.01], len(history))
    fit = least_squares(errors, start, bounds=(low, 2.0), ftol=1e-4, max_nfev=300)
    return curves(fit.x, years), bool(fit.success)
