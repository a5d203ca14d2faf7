"""Bonds folded into ladders by year of maturity. Flows and book values are linear in holdings.

A bond that matures between two year-ends is split between them so as to keep its mean maturity.
Its flows are then scaled until the risk-free curve gives its market value: the shortfall stands
for the defaults that its spread pays for. Its book value follows its effective yield.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import polars as pl

from perenne.arrays import Floats, Ints, sum_by
from perenne.market.curve import Curve
from perenne.portfolio.assets.bonds import ragged, solve_yields

NOMINAL, INDEXED, FLOATING = KINDS = range(3)
"""Of ladder. A fund's first three ladders are the risk-free ones of these kinds."""
KIND = pl.col("asset_type").replace_strict(
    {"linked_bond": INDEXED, "floating_bond": FLOATING}, default=NOMINAL, return_dtype=pl.Int64
)


@dataclass(frozen=True, eq=False)
class Ladders:
    """By (ladders, maturities); the indexed ladder is in opening euros."""

    coupon: Floats
    redemption: Floats
    floating: Floats
    """The nominal on which the short rate is paid, on top of `coupon`."""
    amortisation: Floats
    """(ladders, maturities, year-ends): the book value less the redemption."""
    longest: Ints
    pieces: pl.DataFrame
    """As from `split_bonds`, with their `ladder`, the `scale` of their flows and their book value
    in a year."""


def split_bonds(bonds: pl.DataFrame) -> pl.DataFrame:
    """A row for each piece: its `line`, `maturity` and `share` of the line, and its own nominal."""
    years = np.maximum(np.round(bonds["years"].to_numpy(), 9), 1.0)
    before = np.floor(years).astype(np.int64)
    shares = np.append(1 - (years - before), years - before)
    line, share = np.tile(np.arange(len(years)), 2)[shares > 0], shares[shares > 0]
    maturity = np.append(before, before + 1)[shares > 0]
    kind, nominal, coupon = (
        c.to_numpy()[line] for c in bonds.select(KIND, "nominal", "coupon_rate")
    )
    pieces = {"line": line, "maturity": maturity, "share": share, "nominal": nominal * share}
    return pl.DataFrame(pieces | {"coupon_rate": coupon, "kind": kind, "floats": kind == FLOATING})


class YearlyFlows(NamedTuple):
    """Every promised flow of some pieces. Indexed ones are in today's euros."""

    piece: Ints
    year: Ints
    amount: Floats
    value: Floats


def yearly_flows(pieces: pl.DataFrame, curve: Curve, break_even: Curve) -> YearlyFlows:
    maturity = pieces["maturity"].to_numpy()
    piece, rank = ragged(maturity)
    nominal, coupon, floats, kind = (
        pieces[name].to_numpy()[piece] for name in ("nominal", "coupon_rate", "floats", "kind")
    )
    dates = np.arange(maturity.max(initial=0) + 1.0)
    discount = curve.discount(dates)
    forward = discount[:-1] / discount[1:] - 1
    amount = nominal * (coupon + floats * forward[rank] + (rank + 1 == maturity[piece]))
    prices = np.stack([discount, discount / break_even.discount(dates), discount])[kind, rank + 1]
    return YearlyFlows(piece, rank + 1, amount, amount * prices)


def fold_bonds(
    bonds: pl.DataFrame,
    values: Floats,
    curve: Curve,
    break_even: Curve,
    shape: tuple[int, int, int],
    spreads: Floats | None = None,
) -> Ladders:
    """Calibrate `bonds` to these market values, each in its `ladder`. One that is worth nothing
    is left out. `shape` counts the ladders, their rungs and the years projected.

    With `spreads`, flows are discounted at them too, and so stay those of the contracts.
    """
    ladders, rungs, years = shape
    kept = np.flatnonzero(values > 0)
    if len(kept) < len(values):
        bonds, values = bonds[kept], values[kept]
    pieces = split_bonds(bonds)
    line, maturity = (pieces[name].to_numpy() for name in ("line", "maturity"))
    ladder = bonds["ladder"].to_numpy()[line]
    flows = yearly_flows(pieces, curve, break_even)
    owner = line[flows.piece]
    worth = (
        flows.value if spreads is None else flows.value * np.exp(-spreads[kept][owner] * flows.year)
    )
    scale = (values / sum_by(owner, worth, len(values)))[line]
    expected, times = flows.amount * scale[flows.piece], flows.year.astype(np.float64)
    yields = solve_yields(owner, times, expected, bonds["book_value"].to_numpy())
    redemption = scale * pieces["nominal"].to_numpy()

    def by_rung(amounts: Floats) -> Floats:
        sums = sum_by(ladder * rungs + maturity, amounts, ladders * rungs)
        return sums.reshape(ladders, rungs)

    due = np.zeros((maturity.max(initial=0), len(line)))
    due[flows.year - 1, flows.piece] = expected
    amortisation = np.zeros((ladders, rungs, years + 1))
    book = next_book = np.zeros(len(line))
    one_year = np.exp(-yields[line])
    for year in reversed(range(len(due))):
        next_book, book = book, (book + due[year]) * one_year
        if year <= years:
            amortisation[:, :, year] = by_rung((book - redemption) * (year < maturity))
    more = {"line": kept[line], "ladder": ladder, "scale": scale, "next_book": next_book}
    return Ladders(
        by_rung(redemption * pieces["coupon_rate"].to_numpy()),
        by_rung(redemption),
        by_rung(redemption * pieces["floats"].to_numpy()),
        amortisation,
        np.array([maturity[ladder == which].max(initial=0) for which in range(ladders)]),
        pieces.drop("line").hstack(pl.DataFrame(more)),
    )
