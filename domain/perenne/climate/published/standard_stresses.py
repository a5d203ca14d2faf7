"""The sensitivities that insurers print in their solvency reports, at their usual sizes."""

from collections.abc import Mapping, Sequence

import polars as pl

from perenne.datasets import Dataset
from perenne.formats.insurer.assets.holding_columns import CREDIT_CATEGORIES
from perenne.formats.insurer.shock_sets import shock_set
from perenne.messages import Message

NAME = "standard-stresses"
Row = tuple[str, str | None, str | None, float]


def _all(risk: str, size: float) -> list[Row]:
    return [(risk, None, None, size)]


def _spreads(size: float, *, sovereign: bool) -> list[Row]:
    chosen = (name for name in CREDIT_CATEGORIES if name.startswith("sovereign") == sovereign)
    return [("spread_widening", "category", name, size) for name in chosen]


STRESSES = {
    "rates_up_50": _all("swap_rates", 0.005),
    "rates_down_50": _all("swap_rates", -0.005),
    "equity_down_25": _all("equity", -0.25),
    "property_down_25": _all("property", -0.25),
    "sovereign_up_50": _spreads(0.005, sovereign=True),
    "corporate_up_50": _spreads(0.005, sovereign=False),
    "equity_volatility_up_25": _all("equity_volatility", 0.25),
    "rate_volatility_up_25": _all("rate_volatility", 0.25),
    "lapses_up_10": _all("lapse", 0.1),
    "mass_lapse_20": _all("mass_lapse", 0.2),
    "mortality_up_5": _all("mortality", 0.05),
    "longevity_5": _all("mortality", -0.05),
    "expenses_up_10": _all("expense", 0.1),
    "no_volatility_adjustment": _all("volatility_adjustment", -1.0),
    "ufr_down_50": _all("ufr", -0.005),
    "combined_crisis": [
        *_all("swap_rates", -0.005),
        *_all("equity", -0.25),
        *_all("property", -0.1),
        *_spreads(0.005, sovereign=True),
        *_spreads(0.01, sovereign=False),
    ],
}


def event_rows(
    name: str, events: Mapping[str, Sequence[Row]], caveats: Sequence[str] = ()
) -> Dataset:
    """A shock set of these events."""
    rows = [(event, *row) for event, own in events.items() for row in own]
    columns = dict.fromkeys(("shock", "risk", "selector", "key"), pl.String) | {"size": pl.Float64}
    return shock_set(name, pl.DataFrame(rows, columns, orient="row"), caveats)


def _standard_stresses() -> Dataset:
    caveat = Message("These sizes are customary: no rule sets them, and they have no probability")
    return event_rows(f"builtin:{NAME}", STRESSES, [caveat])


SHOCK_SETS = {NAME: _standard_stresses}
