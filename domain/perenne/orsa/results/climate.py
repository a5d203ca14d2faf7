"""The climate's tables: what is exposed, what each sector loses, and the pathways as applied."""

from collections.abc import Iterator, Mapping, Sequence
from typing import Any

import polars as pl

from perenne.climate.pathways.pathway import INDEX, Pathway
from perenne.climate.sectors import eiopa_groups, gics_group, sectors
from perenne.formats.insurer.assets.holding_columns import IS_CORPORATE_BOND, IS_SHARE
from perenne.orsa.climate.cases import Case
from perenne.orsa.results.tables import Date

col = pl.col


def sector_losses(dates: Sequence[Date], case: Case, baseline: str) -> pl.DataFrame:
    """A gain is negative. Holdings with no sector have a null one."""
    losses: dict[tuple[str, int, str, str | None], float] = {}
    for date in (date for date in dates if date.pathway != baseline):
        for asset_class, label, loss in date.found["losses"]:
            merged = asset_class == "equity" and case.name.granularity != 22
            key = (date.pathway, date.year, asset_class, label if merged else case.codes.get(label))
            losses[key] = losses.get(key, 0.0) + loss
    schema = {"pathway": pl.String, "year": pl.Int64, "asset_class": pl.String, "sector": pl.String}
    rows = [(*key, loss) for key, loss in losses.items()]
    return pl.DataFrame(rows, pl.Schema(schema) | {"loss": pl.Float64()}, orient="row")


def exposure(
    assets: pl.DataFrame, codes: Mapping[str, str], sector_map: Mapping[str, str]
) -> pl.DataFrame:
    """The general fund alone. A label that spans several of EIOPA's groups names them all."""
    kind = col("asset_type")
    asset_class = (
        pl.when(IS_SHARE)
        .then(pl.lit("equity"))
        .when(IS_CORPORATE_BOND)
        .then(pl.lit("corporate_bond"))
        .when(kind.str.ends_with("_bond"))
        .then(pl.lit("sovereign_bond"))
        .otherwise(kind)
    )
    lines = assets.select(
        asset_class, pl.when(IS_SHARE | IS_CORPORATE_BOND).then("sector"), "market_value"
    )
    values: dict[tuple[str | None, ...], float] = {}
    for name, label, value in lines.rows():
        groups: tuple[str | None, ...] = (None,) * 5
        if label is not None:
            sector, eiopa = sectors()[codes[label]], eiopa_groups(sector_map.get(label, label))
            groups = (
                sector.code,
                sector.label,
                gics_group(sector_map.get(label, label)),
                ", ".join(eiopa),
                sector.climate_class,
            )
        values[name, *groups] = values.get((name, *groups), 0.0) + value
    texts = ("asset_class", "sector", "label", "gics", "eiopa_groups", "climate_class")
    schema = pl.Schema(dict.fromkeys(texts, pl.String)) | {"market_value": pl.Float64()}
    table = pl.DataFrame([(*key, value) for key, value in values.items()], schema, orient="row")
    total = sum(values.values()) or 1.0
    return table.with_columns(share=col("market_value") / total).sort(texts, nulls_last=True)


def applied(pathways: Sequence[Pathway], opening: int) -> pl.DataFrame:
    """In the layout of a pathway table. Rates and mortality are shown at a few keys."""

    def series(pathway: Pathway) -> Iterator[tuple[str, str, Any]]:
        yield from (("equity_return", key, f - 1) for key, f in pathway.equities.items())
        yield "property_return", INDEX, pathway.real_estate - 1
        for key, beyond in pathway.energy_classes.items():
            if (beyond != 1).any():
                yield "property_return", key, pathway.real_estate * beyond - 1
        yield from (("spot_rate", str(m), pathway.rates[:, m - 1]) for m in (1, 5, 10, 20, 30))
        yield from (("spread_shift", key, shift) for key, shift in pathway.spreads.items())
        yield "inflation", INDEX, pathway.inflation
        yield from (("mortality", str(age), pathway.mortality[:, age]) for age in (30, 50, 70, 90))

    rows = [
        (pathway.name, variable, key, year, value)
        for pathway in pathways
        for variable, key, values in series(pathway)
        for year, value in enumerate(values.tolist(), start=opening + 1)
    ]
    return pl.DataFrame(rows, ["pathway", "variable", "key", "year", "value"], orient="row")
