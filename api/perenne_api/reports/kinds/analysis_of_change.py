"""The report of an analysis of change: by cause, or else one input at a time."""

import datetime
from collections.abc import Iterator, Mapping

import polars as pl

from perenne_api.reports.content import (
    Block,
    Column,
    Figure,
    Figures,
    Listing,
    Section,
    Step,
    Table,
    Text,
    Unit,
    Value,
    Waterfall,
    Words,
)
from perenne_api.reports.parts.change_words import cause_words, detail_words
from perenne_api.reports.view import RunView
from perenne_api.reports.words.labels import kind_of_figures, label, metric_unit

TITLE = "Analysis of change"
col = pl.col

_METRICS = ("solvency_ratio", "own_funds", "scr", "best_estimate")
_ITEMS = {
    "premiums": "Premiums into the euro funds",
    "benefits": "Benefits from the euro funds",
    "surrenders": "Of which surrenders",
    "acquisition_costs": "Acquisition costs, less loadings",
    "credited": "Interest and bonuses credited",
    "deaths": "Savings contracts ended by a death",
    "policies": "Contracts in force",
    "credited_rate": "Last rate credited",
    "book_assets": "Investments at book value",
    "market_assets": "Investments at market value",
}
_UNITS: dict[str, Unit] = {"deaths": "count", "policies": "count", "credited_rate": "percent"}


def sections(view: RunView) -> list[Section]:
    tables = view.result.tables
    if "causes" not in tables:
        return [_by_input(view)]
    first, last = (
        Value(datetime.date.fromisoformat(str(view.study[side]["study"]["valuation_date"])))
        for side in ("opening", "closing")
    )
    lead: Words = (
        "Both valuations are of one date. Each change adds to those before it and is valued in "
        "full, so its effect depends on the order; the total does not."
    )
    if first != last:
        lead = Text(
            "From {opening} to {closing}. The opening company is aged as expected, then takes one "
            "thing at a time from what happened, and is valued in full after each. What no cause "
            "accounts for is shown as unexplained.",
            {"opening": first, "closing": last},
        )
    found = [Section("bridge", "Why the position moved", by_cause(tables["causes"]), lead)]
    if (accounts := tables.get("period_accounts")) is not None:
        lead = (
            "What was expected is the opening book's alone, with no new business. A dash marks an "
            "actual figure that was not supplied."
        )
        found.append(Section("accounts", "Actual against expected", [*_accounts(accounts)], lead))
    return found


def by_cause(causes: pl.DataFrame) -> list[Block]:
    """The totals, a waterfall for each metric with the ratio's first, and every step."""
    rows = {name: causes.filter(metric=name).sort("step") for name in _METRICS}
    charts = [waterfall(own) for own in rows.values()]
    return [
        Figures([_change(own) for own in rows.values()]),
        *charts[:2],
        _steps(rows),
        *charts[2:],
    ]


def waterfall(rows: pl.DataFrame) -> Waterfall:
    """Of one metric's rows of `causes`. A cause is one bar."""
    name = rows["metric"][0]
    moves = rows[1:].group_by("cause", maintain_order=True).agg(col("movement").sum())
    steps = [Step(cause_words(cause), movement) for cause, movement in moves.rows()]
    return Waterfall(label(name), _between_totals(rows, steps), metric_unit(name))


def _between_totals(rows: pl.DataFrame, steps: list[Step]) -> list[Step]:
    opening, closing = rows["value"][0], rows["value"][-1]
    return [Step("Opening", opening, total=True), *steps, Step("Closing", closing, total=True)]


def _change(rows: pl.DataFrame) -> Figure:
    name, (opening, closing) = rows["metric"][0], rows["value"][[0, -1]]
    unit = metric_unit(name)
    note = Text("From {opening}", {"opening": Value(opening, unit)})
    return Figure(label(name), closing, unit, note)


def _steps(rows: Mapping[str, pl.DataFrame]) -> Table:
    """A cause, then its steps. Those that move no figure by a millionth are left out."""
    steps = rows["own_funds"].select(
        "cause", "detail", **{name: own["movement"] for name, own in rows.items()}
    )[1:]
    moved = (col(name).abs() > 1e-6 * abs(own["value"][0]) for name, own in rows.items())
    steps = steps.filter(pl.any_horizontal(moved) | (col("cause") == "unexplained"))
    lines: list[dict[str, object]] = []
    words: dict[str, Words] = {}

    def add(text: Words, figures: Mapping[str, object], **look: object) -> None:
        words[key := str(len(lines))] = text
        lines.append({"step": key, **figures, "strong": False, "depth": 0, **look})

    add("Opening", {name: own["value"][0] for name, own in rows.items()}, strong=True)
    for (cause,), own in steps.partition_by("cause", as_dict=True).items():
        add(cause_words(str(cause)), own.select(_METRICS).sum().row(0, named=True))
        for step in own.filter(col("detail") != "").to_dicts():
            add(detail_words(step["detail"]), {name: step[name] for name in _METRICS}, depth=1)
    add("Closing", {name: own["value"][-1] for name, own in rows.items()}, strong=True)
    columns = [Column(name, label(name), metric_unit(name)) for name in _METRICS]
    return Table(
        "Each step",
        pl.DataFrame(lines),
        [Column("step", "Cause", words=words), *columns],
        "An indented line is part of the cause above it. The ratio moves in percentage points.",
    )


def _accounts(accounts: pl.DataFrame) -> Iterator[Listing]:
    titles = {"flow": "Over the period", "balance": "At the closing"}
    for part, title in titles.items():
        rows: list[tuple[Value | Words, ...]] = [
            (
                _ITEMS.get(item) or label(item),
                *(Value(x, _UNITS.get(item, "euro")) for x in figures),
            )
            for _, item, *figures in accounts.filter(part=part).rows()
            if any(figures)
        ]
        yield Listing(title, ("Item", "Expected", "Actual", "Difference"), rows)


def _by_input(view: RunView) -> Section:
    bridge = view.result.tables["bridge"]
    closing = (name for name in view.result.metrics if name.startswith("closing_"))
    names = [name.removeprefix("closing_") for name in closing]
    lead = (
        "Each change adds to those before it and is valued in full, so its effect depends on the "
        "order; the total does not."
    )
    kind, bridged = kind_of_figures(view.kind, view.study), view.study["opening"]["study"]["kind"]
    words = {change: detail_words(change, bridged) for change in bridge["change"].unique()}
    figures = [Column(name, label(name), metric_unit(name, kind)) for name in names]
    blocks: list[Block] = []
    for figure in figures:
        rows = bridge.filter(metric=figure.key)
        steps = [
            Step(words[change], size) for change, size in rows["change", "movement"].rows()[1:]
        ]
        blocks.append(Waterfall(figure.label, _between_totals(rows, steps), figure.unit))
    levels = bridge.pivot("metric", index="change", values="value", aggregate_function="first")
    columns = [Column("change", "After", words=words | {"opening": "Opening"}), *figures]
    blocks.append(Table("The position after each change", levels, columns))
    return Section("bridge", "Bridge", blocks if names else [], lead)
