"""The spread shock in two steps: back to QIS4's factors, then scaled to an index's widening."""

from dataclasses import replace

import numpy as np
import polars as pl

from perenne.calibration.history import alignment
from perenne.calibration.history.quotes import Quotes
from perenne.calibration.history.reader import Reader
from perenne.calibration.shocks import tails
from perenne.calibration.shocks.calibrated import Calibrated, families, too_short, unnamed_choice
from perenne.calibration.shocks.settings import SpreadSettings
from perenne.calibration.shocks.tails import Sample
from perenne.climate.spread_factors import published_factors, scaled_factors, spread_rows
from perenne.errors import Fault, Faults, InputError
from perenne.findings import Finding
from perenne.formats.insurer.shock_sets import shock_set
from perenne.messages import Message
from perenne.results import Result
from perenne.solvency.shock_sets.scaled_charges import Scaler

TABLES = {
    "spread_factors": "The loss for each year of duration by rating: QIS4's, and each index's",
    "spread_steps": "With inputs.assets: the bonds' loss under the current table, QIS4's factors, "
    "the parent index and the index retained",
}
QIS4 = "QIS4"


def yearly_widenings(spreads: Quotes) -> Sample:
    """Overlapping twelve-month changes of the trailing three-month mean."""
    width = max(round(spreads.periods_per_year / 4), 1)
    if len(spreads.values) <= width:
        return Sample(spreads.dates[:0], spreads.values[:0])
    means = np.convolve(spreads.values, np.full(width, 1 / width), "valid")
    smooth = replace(spreads, dates=spreads.dates[width - 1 :], values=means)
    opening, closing = tails.year_pairs(smooth, "rolling")
    return Sample(smooth.dates[closing], means[closing] - means[opening])


def spread_shocks(reader: Reader, settings: SpreadSettings, scaler: Scaler | None) -> Calibrated:
    _refuse_other_measures(reader, settings)
    besides = [settings.risk_free] if settings.risk_free else []
    groups, retained = families(settings, reader, "spread", besides=besides)
    found, faults = Calibrated("spread", settings.scope), Faults()
    factors = {(QIS4, ""): published_factors()}
    found.shock(spread_rows(f"spread {QIS4}", published_factors()))
    for group in groups:
        with faults.gathering():
            for spreads in _spreads(reader, group, settings):
                factors |= _estimate(found, spreads, settings, retained)
    faults.raise_any()
    found.caveats += unnamed_choice(settings, groups, "spread")
    found.warn_of_size(Message("spreads"))
    found.caveats.append(
        Finding(
            "spread_factors_of_qis4",
            "note",
            "The spread factors scale QIS4's table, which is not today's. Only the step from the "
            "parent index to the green one says anything of sustainability.",
            about="spread",
        )
    )
    table = pl.DataFrame(
        [
            (name, window or None, *each)
            for (name, window), own in factors.items()
            for each in own.items()
        ],
        schema=["subject", "calibration_window", "rating", "factor"],
        orient="row",
        infer_schema_length=None,
    )
    found.result |= Result(tables={"spread_factors": table})
    if scaler:
        names = filter(None, (settings.green.get(retained), retained))
        steps = {name: factors[name, settings.retained_window] for name in names}
        found.result |= _steps({QIS4: published_factors()} | steps, scaler, settings.scope)
    return found


def _refuse_other_measures(reader: Reader, settings: SpreadSettings) -> None:
    """Returns and yields are of a spread's size, and would pass for spreads."""
    if reader.unit == "price":
        return
    if reader.dataset.document["measure"] == "return":
        cause = Message("holds returns; give the spreads, or the levels of the indices")
        raise InputError(Fault(reader.dataset.name, cause))
    cause = Message(
        'needs {key} = "price"; from yields, give their excess over the state bonds', key=reader.key
    )
    if keys := [key for key in ("risk_free", "durations") if getattr(settings, key)]:
        raise InputError(*(Fault("study", cause, column=f"spread.{key}") for key in keys))


def _spreads(reader: Reader, names: list[str], settings: SpreadSettings) -> list[Quotes]:
    """From prices, the widening is minus the return over state bonds, divided by the duration."""
    if reader.unit != "price":
        return alignment.common_levels(reader.read(names, "spread"), reader.log)
    lacking = [f"durations.{name}" for name in names if name not in settings.durations]
    if settings.risk_free is None or lacking:
        cause = Message(
            "is required, since inputs.spreads holds prices and a rise in a price is a gain"
        )
        keys = lacking + ["risk_free"] * (settings.risk_free is None)
        raise InputError(*(Fault("study", cause, column=f"spread.{key}") for key in keys))
    quotes = reader.read([*names, settings.risk_free], "spread")
    *indices, state = alignment.common_levels(quotes, reader.log)
    return [
        replace(each, values=np.log(state.values / each.values) / settings.durations[each.name])
        for each in indices
    ]


def _estimate(
    found: Calibrated, spreads: Quotes, settings: SpreadSettings, retained: str
) -> dict[tuple[str, str], dict[str, float]]:
    """A change belongs to the window in which it ends, so fifteen earlier months are used."""
    changes, name, factors = yearly_widenings(spreads), spreads.name, {}
    for window, dates in settings.periods.items():
        sample = changes.within(dates)
        if sample.independent < tails.FEWEST:
            raise too_short(name, window, sample, "spread")
        estimate = tails.empirical(replace(sample, values=-sample.values))
        kept = (name, window) == (retained, settings.retained_window)
        parent = settings.green.get(name)
        found.sample(name, window, "rolling", sample)
        found.estimate(
            name, window, "empirical", estimate, years="rolling", parent=parent, retained=kept
        )
        factors[name, window] = scaled_factors(max(estimate.shock, 0.0), settings.anchor)
        label = "spread" if kept else f"spread {name} {window}"
        found.shock(spread_rows(label, factors[name, window]), kept)
        if kept:
            found.headline("spread_widening", estimate)
    return factors


def _steps(steps: dict[str, dict[str, float]], scaler: Scaler, scope: str) -> Result:
    scoped = pl.lit(None if scope == "all" else scope, pl.String)
    losses = {"Current table": scaler.loss("spread")}
    for name, factors in steps.items():
        rows = shock_set(name, spread_rows("spread", factors).with_columns(scope=scoped)).table
        losses[name] = scaler.loss("spread", rows)
    table = pl.DataFrame({"step": list(losses), "loss": list(losses.values())})
    return Result(tables={"spread_steps": table.with_columns(change=pl.col("loss").diff())})
