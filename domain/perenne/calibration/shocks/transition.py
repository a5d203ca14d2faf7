"""The transition add-on: its grid, and a shock with a jump for each group of holdings."""

import polars as pl

from perenne.calibration.shocks.calibrated import Calibrated
from perenne.calibration.shocks.settings import TransitionSettings
from perenne.climate.transition import mixture_add_on, published_add_ons
from perenne.errors import Fault, Faults, InputError
from perenne.findings import Finding
from perenne.messages import Message
from perenne.results import Result

TABLES = {
    "transition_grid": "The add-on of the exact mixture by yearly probability and jump, the "
    "regulatory type 1 shock with it, and the published add-on where there is one",
    "transition_groups": "The jump and the add-on of each group of holdings, with its range "
    "over the probabilities of the grid",
}
_REST = "(all others)"
_GROUPS = pl.Schema(
    {"holdings": pl.String()}
    | dict.fromkeys(("jump", "add_on", "least_add_on", "most_add_on"), pl.Float64())
)


def transition_shocks(settings: TransitionSettings, base: float) -> Calibrated:
    """`base` is the regulatory type 1 shock, before the symmetric adjustment."""
    jumps = {_REST: settings.jump} | {name: group.jump for name, group in settings.groups.items()}
    groups = _looked_up(jumps) if settings.method == "lookup" else _mixed(jumps, settings)
    add_ons = dict(groups["holdings", "add_on"].rows())
    shock = (base + pl.col("add_on")).clip(0, 1)
    tables = {
        "transition_grid": _grid(settings).with_columns(shock=shock),
        "transition_groups": groups.with_columns(shock=shock),
    }
    found = Calibrated("transition", result=Result({"transition_add_on": add_ons[_REST]}, tables))
    found.shock(_rows(settings, add_ons), retained=True)
    found.caveats.append(
        Finding(
            "transition_add_on_assumed",
            "note",
            "The transition add-on follows from an assumed jump and probability, not from a "
            "sample. The published lookup ignores the probability."
            if settings.method == "lookup"
            else "The transition add-on follows from an assumed jump and probability, not from a "
            "sample.",
            about="transition",
        )
    )
    return found


def _probabilities(settings: TransitionSettings) -> list[float]:
    return sorted({*settings.probabilities, settings.probability})


def _mixed(jumps: dict[str, float], settings: TransitionSettings) -> pl.DataFrame:
    """No sample gives an interval. The range shows what the assumed probability is worth."""
    rows = []
    for name, jump in jumps.items():
        others = [
            mixture_add_on(each, jump, settings.volatility) for each in _probabilities(settings)
        ]
        own = mixture_add_on(settings.probability, jump, settings.volatility)
        rows.append((name, jump, own, min(others), max(others)))
    return pl.DataFrame(rows, _GROUPS, orient="row")


def _looked_up(jumps: dict[str, float]) -> pl.DataFrame:
    known, faults = published_add_ons() | {0.0: 0.0}, Faults()
    cause = Message(
        "has no published add-on; choose from {names}, or the mixture", names=list(map(str, known))
    )
    for name, jump in jumps.items():
        if jump not in known:
            key = "transition.jump" if name == _REST else f"transition.groups.{name}.jump"
            faults.add(Fault("study", cause, None, key, f"{jump:g}"))
    faults.raise_any()
    rows = [(name, jump, known[jump], None, None) for name, jump in jumps.items()]
    return pl.DataFrame(rows, _GROUPS, orient="row")


def _grid(settings: TransitionSettings) -> pl.DataFrame:
    published = published_add_ons()
    rows = [
        (
            p,
            1 - (1 - p) ** 10,
            jump,
            mixture_add_on(p, jump, settings.volatility),
            published.get(jump),
        )
        for p in _probabilities(settings)
        for jump in sorted({*settings.jumps, settings.jump})
    ]
    columns = ("probability", "ten_year_probability", "jump", "add_on", "published")
    return pl.DataFrame(rows, dict.fromkeys(columns, pl.Float64), orient="row")


def _rows(settings: TransitionSettings, add_ons: dict[str, float]) -> pl.DataFrame:
    """A group with no scope of its own takes the table's."""
    places: dict[tuple[str | None, str | None, str], str] = {(None, None, settings.scope): _REST}
    for name, group in settings.groups.items():
        for key in group.keys or (None,):
            place = group.selector, key, settings.scope if group.scope == "all" else group.scope
            if places.setdefault(place, name) != name:
                cause = Message("selects the same holdings as {group}", group=places[place])
                raise InputError(Fault("study", cause, None, f"transition.groups.{name}", key))
    rows = [
        (selector, key, None if scope == "all" else scope, max(-add_ons[name], -1.0) + 0.0)
        for (selector, key, scope), name in places.items()
    ]
    schema = dict.fromkeys(("selector", "key", "scope"), pl.String()) | {"size": pl.Float64()}
    return pl.DataFrame(rows, schema=schema, orient="row").with_columns(
        shock=pl.lit("transition"), risk=pl.lit("equity"), effect=pl.lit("add")
    )
