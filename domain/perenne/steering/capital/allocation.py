"""Euler's allocation of the SCR, from the tree of risks down to whatever loses in each shock."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass

import polars as pl

from perenne.company.valued.company import ValuedCompany
from perenne.solvency.capital import Figures
from perenne.solvency.ring_fencing import in_the_directions_of
from perenne.solvency.risks.charges import Outcome, aggregate, currency_scenarios
from perenne.solvency.risks.tree import PARTS, tree_table, worst
from perenne.solvency.stressed import Stressed

col = pl.col
KEY = ["kind", "euro_fund", "name"]
AMOUNTS = ["bscr", "adj_tp", "operational", "adj_dt", "scr"]
SCHEMA = dict.fromkeys(KEY, pl.String()) | dict.fromkeys(("gross", "net"), pl.Float64())
OTHER = ("other", None, None)

Split = Callable[[ValuedCompany, Stressed, Outcome], pl.DataFrame]
"""Who bears one shock's loss, in the columns of `SCHEMA`. What it leaves out goes to `OTHER`."""


def rows_of(rows: list[tuple[str, str | None, str | None, float, float]]) -> pl.DataFrame:
    return pl.DataFrame(rows, SCHEMA, orient="row")


@dataclass(frozen=True, eq=False)
class _Undertaking:
    """The company or, with ring-fenced funds, one of the parts whose SCRs add up (Art. 217)."""

    stressed: Stressed
    outcomes: dict[str, Outcome]
    adj_tp: float

    def shares(self, split: Split) -> Iterator[pl.DataFrame]:
        stressed = self.stressed
        assert isinstance(stressed.valued, ValuedCompany)
        bscr = aggregate(self.outcomes, stressed.assumptions.charges.given(), stressed.regime)
        leaves = {row["risk"]: row for row in tree_table(bscr).filter("leaf").to_dicts()}
        binding = [worst(*ways).name for ways in currency_scenarios(self.outcomes).values()]
        found = [rows_of([]).with_columns(risk=pl.lit(""))]
        for name, outcome in self.outcomes.items():
            risk = next((r for r in (*PARTS["interest"], "currency") if name.startswith(r)), name)
            if risk not in leaves or (risk == "currency" and name not in binding):
                continue
            # A shock that is a gain has no charge, and so no slope.
            slopes = {
                side: leaves[risk][f"{side}_allocated"] / leaves[risk][side]
                if getattr(outcome.charge, side)
                else 0.0
                for side in ("gross", "net")
            }
            if any(slopes.values()):
                losses = split(stressed.valued, stressed, outcome)
                found.append(
                    losses.with_columns(
                        *(col(side) * slope for side, slope in slopes.items()), risk=pl.lit(risk)
                    )
                )
        gross, net = pl.concat(found).select(col("gross", "net").sum()).row(0)
        rest = rows_of([(*OTHER, bscr.gross - gross, bscr.net - net)])
        # The limit of Art. 206(1) takes the same share of everyone's absorption.
        counted = -self.adj_tp / (bscr.gross - bscr.net) if self.adj_tp else 0.0
        for rows in (*found, rest.with_columns(risk=pl.lit("other"))):
            yield rows.select(
                *KEY, "risk", bscr="gross", adj_tp=counted * (col("net") - col("gross"))
            )


def allocated(
    stressed: Stressed, figures: Figures, split: Split, operational: pl.DataFrame
) -> pl.DataFrame:
    """`AMOUNTS` by `KEY` and `risk`. `operational` has that column, by `KEY`.

    Deferred tax absorbs the same share of every loss. A capital add-on belongs to nobody.
    """
    added = {part.name: part.gross for part in figures.scr.parts}
    undertakings = [
        _Undertaking(
            part,
            in_the_directions_of(stressed.bscr, stressed.outcomes, part.outcomes),
            figures.parts[name].adj_tp,
        )
        for name, part in stressed.parts.items()
    ] or [_Undertaking(stressed, dict(stressed.outcomes), added["adj_tp"])]
    frames = [rows for each in undertakings for rows in each.shares(split)]
    add_on = rows_of([(*OTHER, 0.0, 0.0)]).select(*KEY, add_on=added.get("add_on", 0.0))
    frames += [
        operational.with_columns(risk=pl.lit("operational")),
        add_on.with_columns(risk=pl.lit("other")),
    ]
    loss = col("bscr") + col("adj_tp") + col("operational")
    whole = figures.scr.gross - added["adj_dt"] - added.get("add_on", 0.0)
    return (
        pl.concat(frames, how="diagonal")
        .with_columns(col(pl.Float64).fill_null(0.0))
        .with_columns(adj_dt=loss * (added["adj_dt"] / whole if whole else 0.0))
        .with_columns(scr=loss + col("adj_dt") + col("add_on"))
        .select(*KEY, "risk", *AMOUNTS)
    )
