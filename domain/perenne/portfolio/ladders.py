"""Bonds folded into ladders by year of maturity. Flows and book values are linear in holdings.

A bond that matures between two year-ends is split between them so as to keep its mean maturity.
Its flows are then scaled until the risk-free curve gives its market value: the shortfall stands
for the defaults that its spread pays for. Its book value follows its effective yield.
"""

from dataclasses import dataclass

import numpy as np
import polars as pl

from perenne.market.curve import Curve, Floats
from perenne.portfolio.bonds import ragged, solve_yields
from perenne.portfolio.fold import sum_by
from perenne.portfolio.mortality import Ints

NOMINAL, INDEXED = LADDERS = range(2)


@dataclass(frozen=True, eq=False)
class Ladders:
    """By (ladders, maturities); the indexed ladder is in opening euros."""

    coupon: Floats
    redemption: Floats
    floating: Floats
    """The nominal on which the short rate is paid, on top of `coupon`."""
    amortisation: Floats
    """(ladders, maturities, year-ends): the book value less the redemption."""
    longest: tuple[int, int]


def _pieces(years: Floats) -> tuple[Ints, Ints, Floats]:
    """Each piece's line, maturity and share of the line."""
    years = np.maximum(np.round(years, 9), 1.0)
    before = np.floor(years).astype(np.int64)
    line, maturity = np.tile(np.arange(len(years)), 2), np.append(before, before + 1)
    share = np.append(1 - (years - before), years - before)
    return line[share > 0], maturity[share > 0], share[share > 0]


def fold_bonds(
    bonds: pl.DataFrame, values: Floats, curve: Curve, break_even: Curve, years: int, rungs: int
) -> Ladders:
    """Calibrate `bonds` to these market values. One that is worth nothing is left out."""
    bonds, values = bonds.filter(values > 0), values[values > 0]
    line, maturity, share = _pieces(bonds["years"].to_numpy())
    kind = bonds["asset_type"].gather(line)
    ladder = (kind == "linked_bond").cast(pl.Int64).to_numpy()
    redemption = share * bonds["nominal"].to_numpy()[line]
    coupon = redemption * bonds["coupon_rate"].to_numpy()[line]
    floating = redemption * (kind == "floating_bond").to_numpy()

    piece, rank = ragged(maturity)
    times, dates = (rank + 1).astype(np.float64), np.arange(rungs + 1.0)
    discount = curve.discount(dates)
    forward = discount[:-1] / discount[1:] - 1
    flows = coupon[piece] + floating[piece] * forward[rank]
    flows += redemption[piece] * (times == maturity[piece])
    prices = np.stack([discount, discount / break_even.discount(dates)])[ladder[piece], rank + 1]
    scale = (values / sum_by(line[piece], flows * prices, len(values)))[line]
    flows *= scale[piece]
    yields = solve_yields(line[piece], times, flows, bonds["book_value"].to_numpy())

    def by_rung(amounts: Floats) -> Floats:
        sums = sum_by(ladder * rungs + maturity, amounts, len(LADDERS) * rungs)
        return sums.reshape(len(LADDERS), rungs)

    due = np.zeros((maturity.max(initial=0), len(line)))
    due[rank, piece] = flows
    amortisation, book = np.zeros((len(LADDERS), rungs, years + 1)), np.zeros(len(line))
    one_year = np.exp(-yields[line])
    for year in reversed(range(len(due))):
        book = (book + due[year]) * one_year
        if year <= years:
            amortisation[:, :, year] = by_rung((book - scale * redemption) * (year < maturity))
    nominal, indexed = (int(maturity[ladder == which].max(initial=0)) for which in LADDERS)
    return Ladders(
        by_rung(scale * coupon),
        by_rung(scale * redemption),
        by_rung(scale * floating),
        amortisation,
        (nominal, indexed),
    )
