"""The transition add-on: its grid, and a shock with a jump for each group of holdings."""

import polars as pl

from perenne.calibration.shocks.findings import Findings
from perenne.calibration.shocks.settings import TransitionSettings
from perenne.climate.transition import mixture_add_on, published_add_ons
from perenne.errors import Fault, InputError
from perenne.results import Result

TABLES = {
    "transition_grid": "The add-on of the exact mixture by yearly probability and jump, the "
    "regulatory type 1 shock with it, and the published add-on where there is one",
    "transition_groups": "The jump and the add-on of each group of holdings",
}
_REST = "(all others)"


def transition_shocks(settings: TransitionSettings, base: float) -> Findings:
    """`base` is the regulatory type 1 shock, before the symmetric adjustment."""
    lookup, moments = published_add_ons(), (settings.mean, settings.volatility)
    jumps = {_REST: settings.jump} | {name: group.jump for name, group in settings.groups.items()}
    if settings.method == "lookup":
        known = lookup | {0.0: 0.0}
        cause = f"has no published add-on; choose from {', '.join(map(str, known))}, or the mixture"
        if faults := [
            Fault(
                "study",
                cause,
                None,
                "transition.jump" if name == _REST else f"transition.groups.{name}.jump",
                f"{jump:g}",
            )
            for name, jump in jumps.items()
            if jump not in known
        ]:
            raise InputError(*faults)
        add_ons = {name: known[jump] for name, jump in jumps.items()}
    else:
        add_ons = {
            name: mixture_add_on(settings.probability, jump, *moments)
            for name, jump in jumps.items()
        }
    grid = pl.DataFrame(
        [
            (p, 1 - (1 - p) ** 10, jump, mixture_add_on(p, jump, *moments), lookup.get(jump))
            for p in sorted({*settings.probabilities, settings.probability})
            for jump in sorted({*settings.jumps, settings.jump})
        ],
        schema=dict.fromkeys(
            ("probability", "ten_year_probability", "jump", "add_on", "published"), pl.Float64
        ),
        orient="row",
    )
    groups = pl.DataFrame(
        {"holdings": [*jumps], "jump": [*jumps.values()], "add_on": [*add_ons.values()]}
    )
    shock = (base + pl.col("add_on")).clip(0, 1)
    tables = {
        "transition_grid": grid.with_columns(shock=shock),
        "transition_groups": groups.with_columns(shock=shock),
    }
    found = Findings("transition", result=Result({"transition_add_on": add_ons[_REST]}, tables))
    found.shock(_rows(settings, add_ons), retained=True)
    found.caveats.append(
        "The transition add-on follows from an assumed jump and probability, not from a sample."
        + " The published lookup ignores the probability." * (settings.method == "lookup")
    )
    return found


def _rows(settings: TransitionSettings, add_ons: dict[str, float]) -> pl.DataFrame:
    """A group with no scope of its own takes the table's."""
    places: dict[tuple[str | None, str | None, str], str] = {(None, None, settings.scope): _REST}
    for name, group in settings.groups.items():
        for key in group.keys or (None,):
            place = group.selector, key, settings.scope if group.scope == "all" else group.scope
            if places.setdefault(place, name) != name:
                cause = f"selects the same holdings as {places[place]}"
                raise InputError(Fault("study", cause, None, f"transition.groups.{name}", key))
    rows = [
        (selector, key, None if scope == "all" else scope, max(-add_ons[name], -1.0) + 0.0)
        for (selector, key, scope), name in places.items()
    ]
    schema = dict.fromkeys(("selector", "key", "scope"), pl.String()) | {"size": pl.Float64()}
    return pl.DataFrame(rows, schema=schema, orient="row").with_columns(
        shock=pl.lit("transition"), risk=pl.lit("equity"), effect=pl.lit("add")
    )
