"""The holdings that an insurer would have under another allocation of its equities."""

import math
from collections.abc import Collection, Mapping
from dataclasses import replace

import polars as pl

from perenne.climate.sectors import group_of_label
from perenne.datasets import Dataset
from perenne.errors import Fault, InputError
from perenne.formats.insurer.allocations import allocation, weights_in
from perenne.fund.membership import GENERAL, in_fund
from perenne.messages import Message
from perenne.portfolio.assets.exposures import NOT_FOR_SALE

NO_SECTOR = "(no sector)"

_MARKET, _BOOK = pl.col("market_value"), pl.col("book_value")
_IMPAIRMENT = pl.col("^impairment$")
_SECTOR = pl.col("sector").fill_null(NO_SECTOR)
_MOVABLE = (
    (pl.col("asset_type") == "equity")
    & ~pl.col("category").str.starts_with("strategic")
    & (_MARKET > 0)
    & in_fund(GENERAL)
    & ~NOT_FOR_SALE
)
_INHERITED = ("asset_type", "category", "currency", "rating", "credit_step", "income_yield")


def _among(assets: Dataset, groups: Collection[str], aliases: Mapping[str, str] | None) -> pl.Expr:
    """Each line's group, or its own sector if it falls in none."""
    found = {
        label: group_of_label(label, groups, aliases or {})
        for label in assets.table["sector"].drop_nulls().unique()
    }
    return _SECTOR.replace({label: group for label, group in found.items() if group})


def sector_weights(
    assets: Dataset, groups: Collection[str] = (), aliases: Mapping[str, str] | None = None
) -> dict[str, float]:
    """Today's weights of the equities that an allocation moves, gathered in its `groups`."""
    sector = _among(assets, groups, aliases).alias("sector")
    held = assets.table.filter(_MOVABLE).group_by(sector, maintain_order=True).agg(_MARKET.sum())
    return dict(held.select("sector", _MARKET / _MARKET.sum()).iter_rows())


def with_allocation(
    assets: Dataset, weights: Mapping[str, float], aliases: Mapping[str, str] | None = None
) -> Dataset:
    """The directly held equities at these weights, at unchanged total market and book value.

    Only the general fund's move; funds, infrastructure and what is not for sale stay. In a sector,
    lines keep their proportions. A sector that is not named is sold. One that is not held is
    bought with today's mix of categories, currencies and ratings, in lines no larger than today's
    average, each from a new issuer. No gain is realised and no cost is paid.

    A weight for a GICS group or a broad NACE code goes to the lines whose codes fall within it.
    """
    targets = weights_in(allocation("allocation", weights))
    today, equities = sector_weights(assets, targets, aliases), assets.table.filter(_MOVABLE)
    if not today:
        raise InputError(
            Fault(assets.name, Message("holds no equity directly, so no allocation applies"))
        )
    scales = {sector: targets.get(sector, 0.0) / weight for sector, weight in today.items()}
    group = _among(assets, targets, aliases)
    scale = pl.when(_MOVABLE).then(group.replace_strict(scales, default=1.0)).otherwise(1.0)
    kept = assets.table.filter(scale > 0).with_columns(
        _MARKET * scale, _BOOK * scale, _IMPAIRMENT * scale
    )
    new = {sector: weight for sector, weight in targets.items() if weight and sector not in today}
    table = pl.concat([kept, *(_bought(equities, *each) for each in new.items())], how="diagonal")
    book, before = (
        float(lines["book_value"].sum()) for lines in (table.filter(_MOVABLE), equities)
    )
    market = float(equities["market_value"].sum())
    books = _BOOK * (before / book) if book else _MARKET * (before / market)
    table = table.with_columns(book_value=pl.when(_MOVABLE).then(books).otherwise(_BOOK))
    notes = [
        Message("Sectors bought as new lines, since none was held: {names}", names=new)
    ] * bool(new)
    return replace(assets, table=table, notes=(*assets.notes, *notes))


def _bought(equities: pl.DataFrame, sector: str, weight: float) -> pl.DataFrame:
    average = float(equities["market_value"].sum()) / equities.height
    mix = equities.group_by(_INHERITED, maintain_order=True).agg(
        _MARKET.sum() * weight, _BOOK.sum() * weight
    )
    counts = [math.ceil(value / average) for value in mix["market_value"]]
    split = mix.with_columns(_MARKET / pl.Series(counts), _BOOK / pl.Series(counts))
    lines = split[[row for row, count in enumerate(counts) for _ in range(count)]]
    names = pl.Series([f"{sector} (new line {number + 1})" for number in range(lines.height)])
    return lines.with_columns(
        holding_id=names, issuer=names, sector=pl.lit(sector), not_for_sale=False
    )
