"""A mass lapse from the insurer's own yearly lapse rates."""

import datetime

import numpy as np
import polars as pl

from perenne.calibration.shocks import tails
from perenne.calibration.shocks.calibrated import Calibrated
from perenne.calibration.shocks.settings import LapseSettings
from perenne.datasets import Dataset
from perenne.errors import Fault, InputError
from perenne.findings import Finding
from perenne.formats.insurer.shock_sets import uniform_rows
from perenne.messages import Message
from perenne.results import Result

TABLES = {
    "lapse_rates": "Each year's lapse rate and relative deviation from the mean; `flagged` "
    "where it exceeds the 99.5% quantile"
}


def lapse_shocks(
    history: Dataset, settings: LapseSettings, end: datetime.date | None
) -> Calibrated:
    year, rate = pl.col("year"), pl.col("rate")
    last = (end + datetime.timedelta(1)).year - 1 if end else datetime.MAXYEAR
    table = history.table.filter(year <= last).group_by("year").agg(pl.sum("in_force", "lapses"))
    table = table.sort("year").with_columns(
        rate=pl.col("lapses") / pl.col("in_force"),
        in_window=year.is_between(*(settings.years or (0, last))),
    )
    inside = table.filter("in_window")
    if inside.height < tails.FEWEST:
        held = (
            Message("holds {count} years", count=inside.height)
            if inside.height
            else Message("is empty")
        )
        cause = Message(
            "the window {held} in {name}, and {fewest} are needed",
            held=held,
            name=history.name,
            fewest=tails.FEWEST,
        )
        raise InputError(Fault("study", cause, column="lapse.years"))
    mean = float((table if settings.mean_over == "all" else inside)["rate"].to_numpy().mean())
    if not mean:
        raise InputError(
            Fault(history.name, Message("has no lapse in these years"), column="lapses")
        )
    ends = inside.select(pl.date(year, 12, 31))[:, 0].to_numpy()
    excess, window = inside["rate"].to_numpy() - mean, f"{inside['year'][0]}-{inside['year'][-1]}"
    found, estimates = Calibrated("lapse"), {}
    for deviation, values in (("relative", excess / mean), ("absolute", excess)):
        estimates[deviation] = estimate = tails.empirical(tails.Sample(ends, -values))
        kept, size = deviation == settings.deviation, float(np.clip(estimate.shock, 0, 1))
        found.estimate(
            f"{deviation} deviation", window, "empirical", estimate, years="calendar", retained=kept
        )
        found.shock(
            uniform_rows("mass_lapse" if kept else f"mass_lapse {deviation}", "mass_lapse", size),
            kept,
        )
    relative, absolute = estimates["relative"].shock, estimates["absolute"].shock
    found.shock(uniform_rows("lapse_up", "lapse", float(np.clip(relative, 0, 2))))
    found.headline("mass_lapse_shock", estimates[settings.deviation])
    table = table.with_columns(deviation=rate / mean - 1)
    table = table.with_columns(flagged=pl.col("in_window") & (pl.col("deviation") > relative))
    found.result |= Result(
        {"mean_lapse_rate": mean, "lapse_excess": absolute}, {"lapse_rates": table}
    )
    found.warn_of_size(Message("lapse rates"))
    found.caveats.append(
        Finding(
            "lapse_history_without_mass_event",
            "note",
            "The lapse quantile is {relative:.1%} above a mean rate of {mean:.2%}: {absolute:.2%} "
            "more of the portfolio leaves. A history with no mass event says little of one, and "
            "its highest year is always flagged.",
            about="lapse",
            relative=relative,
            mean=mean,
            absolute=absolute,
        )
    )
    return found
