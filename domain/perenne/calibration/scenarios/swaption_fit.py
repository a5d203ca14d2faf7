"""Fitting a rate model to at-the-money swaptions, by least squares on normal volatilities."""

from dataclasses import dataclass

import numpy as np
import polars as pl
from msgspec.structs import replace

from perenne.arrays import Floats
from perenne.calibration.scenarios.settings import SwaptionSettings
from perenne.datasets import Dataset
from perenne.errors import Fault, InputError
from perenne.findings import Finding
from perenne.formats.reading.tables import row_faults
from perenne.market.curve import Curve
from perenne.market.options import at_the_money_price
from perenne.market.scenarios.generator import rate_model
from perenne.market.scenarios.scenario_settings import ScenarioSettings
from perenne.market.swaps import Swaps
from perenne.messages import Message
from perenne.results import Check, Result

BASIS_POINT = 1e-4
LARGEST_NORMAL = 0.05
MOST_ITERATIONS = 200
"""A fit that needs more has not converged."""

# Each parameter's lower bound, upper bound and typical size.
PARAMETERS = {
    "hull_white": {"mean_reversion": (0.0, 2.0, 0.05), "volatility": (1e-5, 0.1, 0.005)},
    "g2": {
        "first_mean_reversion": (0.0, 2.0, 0.3),
        "first_volatility": (1e-5, 0.1, 0.005),
        "second_mean_reversion": (0.0, 2.0, 0.05),
        "second_volatility": (1e-5, 0.1, 0.005),
        "correlation": (-1.0, 1.0, 0.5),
    },
    "libor": {
        "short": (0.0, 1.0, 0.05),
        "long": (0.0, 1.0, 0.05),
        "hump": (0.0, 1.0, 0.01),
        "decay": (0.0, 2.0, 0.1),
        "angle": (0.0, 2.0, 0.5),
    },
}
OTHER_STARTS = {"g2": [(1.0, 0.005, 0.02, 0.007, 0.0)], "libor": [(0.03, 0.05, 0.02, 0.5, 0.3)]}
"""Tried after the study's own values, because these models have local minima."""


@dataclass(frozen=True, eq=False)
class SwaptionQuotes:
    """Swaptions and their normal volatilities."""

    swaps: Swaps
    volatilities: Floats
    warnings: tuple[str, ...] = ()


def market_quotes(dataset: Dataset, curve: Curve, settings: SwaptionSettings) -> SwaptionQuotes:
    """Lognormal quotes become the normal ones of the same price on `curve`."""
    typed = dataset.table.filter(pl.col("type").fill_null(settings.type) == settings.type)
    expiry, tenor, volatility = pl.col("expiry"), pl.col("tenor"), pl.col("volatility")
    kept = typed.filter(
        expiry % 1 == 0,
        tenor % 1 == 0,
        expiry <= settings.longest_expiry,
        tenor <= settings.longest_tenor,
    ).sort("expiry", "tenor")
    if kept.is_empty():
        cause = Message(
            "has no {type} quote of whole years within the longest expiry and tenor",
            type=settings.type,
        )
        raise InputError(Fault(dataset.name, cause))
    years = kept.select(expiry, tenor).cast(pl.Int64).to_numpy()
    swaps, quoted = Swaps(curve, years[:, 0], years[:, 1]), kept["volatility"].to_numpy()
    if settings.type == "normal":
        cause = Message(
            "is too large for a normal volatility; write decimals, or set swaptions.type = "
            '"lognormal"'
        )
        faults = row_faults(kept, dataset.name, volatility > LARGEST_NORMAL, "volatility", cause)
    else:
        level = swaps.rate + kept["shift"].fill_null(settings.shift).to_numpy()
        cause = Message("cannot be lognormal: its forward rate plus the shift is not positive")
        faults = row_faults(kept, dataset.name, pl.lit(pl.Series(level <= 0)), "volatility", cause)
        if quoted.max() < LARGEST_NORMAL / 2:
            cause = Message(
                'holds volatilities too small to be lognormal; set swaptions.type = "normal"'
            )
            faults.append(Fault(dataset.name, cause))
        if np.median(quoted) > 3:
            faults.append(
                Fault(dataset.name, Message("holds percentages; write 0.12 or 12% for 12%"))
            )
        prices = swaps.annuity * level * at_the_money_price(quoted, swaps.expiry)
        quoted = swaps.normal_volatility(prices)
    if faults:
        raise InputError(*faults)
    note = Finding(
        "swaption_quotes_left_out",
        "note",
        "{left} of the {count} {type} swaption quotes were left out: their expiry or tenor is too "
        "long, or not a whole number of years.",
        about="inputs.swaptions",
        left=typed.height - kept.height,
        count=typed.height,
        type=settings.type,
    )
    return SwaptionQuotes(swaps, quoted, (note,) * (kept.height < typed.height))


def calibrate(
    quotes: SwaptionQuotes, start: ScenarioSettings, settings: SwaptionSettings
) -> tuple[ScenarioSettings, Result]:
    """`start` with its rate model's parameters fitted, and the fit by expiry and tenor."""
    from scipy.optimize import least_squares

    names, own = list(PARAMETERS[start.model]), getattr(start, start.model)
    low, high, scale = np.array(list(PARAMETERS[start.model].values())).T
    if len(quotes.volatilities) < len(names):
        cause = Message(
            "has {count} parameters, and only {quotes} quotes to fit",
            count=len(names),
            quotes=len(quotes.volatilities),
        )
        raise InputError(Fault("study", cause, column="scenarios.model", value=start.model))

    def with_values(values: Floats) -> ScenarioSettings:
        fitted = replace(own, **dict(zip(names, values.tolist(), strict=True)))
        return replace(start, **{start.model: fitted})

    def errors(values: Floats) -> Floats:
        model = rate_model(quotes.swaps.curve, with_values(values))
        return (model.swaption_volatilities(quotes.swaps) - quotes.volatilities) / BASIS_POINT

    starts = [[getattr(own, name) for name in names], *OTHER_STARTS.get(start.model, [])]
    fits = [
        least_squares(
            errors,
            np.clip(values, low + scale / 100, high - scale / 100),
            bounds=(low, high),
            x_scale=scale,
            ftol=1e-5,
            max_nfev=MOST_ITERATIONS,
        )
        for values in starts
    ]
    best = min(fits, key=lambda fit: fit.cost)
    bound = (best.x - low < scale / 1000) | (high - best.x < scale / 1000)
    warnings: list[str] = [
        Finding(
            "parameter_at_bound",
            "serious",
            "The calibration took scenarios.{model}.{name} to its bound, {value:.3g}.",
            about=f"scenarios.{start.model}.{name}",
            model=start.model,
            name=name,
            value=value,
        )
        for name, value, reached in zip(names, best.x, bound, strict=True)
        if reached
    ]
    result = _fit_result(quotes, best.fun * BASIS_POINT, best.success, settings.tolerance)
    return with_values(best.x), result | Result(warnings=warnings)


def _fit_result(
    quotes: SwaptionQuotes, errors: Floats, converged: bool, tolerance: float
) -> Result:
    rmse, largest = float(np.sqrt(np.mean(errors**2))), float(np.abs(errors).max())
    table = pl.DataFrame(
        {
            "expiry": quotes.swaps.expiry,
            "tenor": quotes.swaps.tenor,
            "market": quotes.volatilities,
            "model": quotes.volatilities + errors,
            "error": errors,
        }
    )
    figures = {"converged": float(converged), "rmse": rmse, "tolerance": tolerance}
    return Result(
        {"swaption_rmse": rmse, "swaption_largest_error": largest},
        {"swaption_fit": table},
        [Check("swaption_calibration", bool(converged) and rmse <= tolerance, figures)],
        list(quotes.warnings),
    )
