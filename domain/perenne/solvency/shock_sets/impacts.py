"""What other sizes of shock would make of the SCR. The regulatory figures stay as they are."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Annotated

import polars as pl
from msgspec import Meta

from perenne.datasets import Dataset
from perenne.errors import Fault, Faults
from perenne.findings import Finding
from perenne.formats.settings import Settings, doc, suggestion
from perenne.messages import Message
from perenne.results import Result
from perenne.solvency.risks.tree import Charge, tree_table
from perenne.solvency.shock_sets.recalibration import SCENARIO
from perenne.solvency.shock_sets.selections import with_options

TOGETHER = "together"
TABLES = {
    "shock_impacts": "With recalibrating shocks: the SCR, own funds and ratio under each shock and "
    "each combination, beside the regulatory ones",
    "shock_impact_charges": "Likewise, each charge of the SCR's tree",
}
_STANDING = Finding(
    "recalibrations_have_no_standing",
    "note",
    "Recalibrated shocks have no regulatory standing. Their figures stand beside the SCR, and "
    "replace none of it.",
    about="inputs.shocks",
)


class ImpactSettings(Settings, frozen=True, kw_only=True):
    combinations: Annotated[
        dict[str, Annotated[tuple[str, ...], Meta(min_length=2)]],
        doc("Shocks to apply together, by name. By default all, if none is another's alternative"),
    ] = {}


@dataclass(frozen=True, eq=False)
class Plan:
    """The rows of each shock by name. `cases` holds the recalibrations, then their combinations."""

    shocks: dict[str, pl.DataFrame]
    cases: dict[str, pl.DataFrame]
    warnings: list[str]


@dataclass(frozen=True, eq=False)
class Solvency:
    scr: Charge
    own_funds: float | None
    solvency_ratio: float | None


def plan(sets: Sequence[Dataset], settings: ImpactSettings) -> Plan:
    faults = Faults()
    shocks: dict[str, pl.DataFrame] = {}
    for dataset in sets:
        for (name,), rows in (
            with_options(dataset.table).partition_by("shock", as_dict=True).items()
        ):
            if name in shocks:
                cause = Message("also names a shock of another set; rename one")
                faults.add(Fault(dataset.name, cause, column="shock", value=name))
            shocks[name] = rows
    alone = {name: rows for name, rows in shocks.items() if rows["effect"][0]}
    warnings: list[str] = [_STANDING] * bool(alone)
    combined = {}
    for name, members in settings.combinations.items():
        causes = [
            Message(
                "{name} is not a shock with an effect; {hint}",
                name=member,
                hint=suggestion(member, list(alone)) if alone else Message("the inputs have none"),
            )
            for member in members
            if member not in alone
        ]
        causes += [Message("is already the name of a shock")] * (name in shocks)
        if not causes:
            combined[name] = _joined(alone, members)
            causes = _rivals(combined[name])
        faults.extend(Fault("study", c, column=f"impact.combinations.{name}") for c in causes)
    faults.raise_any()
    if len(alone) > 1 and not combined and TOGETHER not in shocks:
        everything = _joined(alone, list(alone))
        if rivals := _rivals(everything):
            warnings.append(
                Finding(
                    "shocks_not_combined",
                    "note",
                    "The shocks are applied one at a time only: {cause}. Name those to apply "
                    "together under impact.combinations.",
                    about="impact.combinations",
                    cause=rivals[0],
                )
            )
        else:
            combined[TOGETHER] = everything
    return Plan(shocks, alone | combined, warnings)


def _joined(shocks: Mapping[str, pl.DataFrame], names: Sequence[str]) -> pl.DataFrame:
    return pl.concat([shocks[name] for name in dict.fromkeys(names)], how="diagonal_relaxed")


def _rivals(rows: pl.DataFrame) -> list[Message]:
    """Shocks that size one selection in one way are alternatives."""
    risk = pl.col("risk").replace("spread_widening", "spread")
    groups = rows.with_columns(SCENARIO).group_by(
        "scenario", risk, "selector", "key", "scope", "effect", maintain_order=True
    )
    rivals = groups.agg(pl.col("shock").unique(maintain_order=True))
    rivals = rivals.filter(pl.col("shock").list.len() > 1)
    return [
        Message(
            "{names:and} are alternatives for {scenario}",
            names=names[:2],
            scenario=scenario.replace("_", " "),
        )
        for scenario, names in rivals.select("scenario", "shock").head(1).iter_rows()
    ]


def impacts(regulatory: Solvency, positions: Mapping[str, Solvency], planned: Plan) -> Result:
    """A change is relative for a charge, and a difference for the ratio."""
    if not positions:
        return Result()
    before = tree_table(regulatory.scr).select(
        "risk", "parent", "depth", regulatory_gross="gross", regulatory_net="net"
    )
    charges = pl.concat(
        before.join(
            tree_table(position.scr).select("risk", "gross", "net"), "risk", maintain_order="left"
        ).select(pl.lit(name).alias("shock"), pl.all())
        for name, position in positions.items()
    ).with_columns(_change("gross"), _change("net"))
    figures = [
        f"{prefix}{item}"
        for prefix in ("regulatory_", "")
        for item in ("scr", "own_funds", "solvency_ratio")
    ]
    summary = pl.DataFrame(
        [
            (
                name,
                ", ".join(n for n in planned.shocks if n in planned.cases[name]["shock"])
                if name not in planned.shocks
                else None,
                *(regulatory.scr.gross, regulatory.own_funds, regulatory.solvency_ratio),
                *(position.scr.gross, position.own_funds, position.solvency_ratio),
            )
            for name, position in positions.items()
        ],
        schema={"shock": pl.String, "combines": pl.String} | dict.fromkeys(figures, pl.Float64),
        orient="row",
    ).with_columns(
        _change("scr"), ratio_change=pl.col("solvency_ratio") - pl.col("regulatory_solvency_ratio")
    )
    return Result(tables={"shock_impacts": summary, "shock_impact_charges": charges})


def _change(name: str) -> pl.Expr:
    before = pl.col(f"regulatory_{name}")
    return pl.when(before != 0).then(pl.col(name) / before - 1).alias(f"{name}_change")
