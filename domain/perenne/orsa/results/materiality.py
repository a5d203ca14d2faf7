"""The materiality of each climate risk (Directive 2009/138/EC, Art. 45a), from a run's figures.

Risks are crossed with prudential ones as in EIOPA's matrix, which Dobresco (2025) reports.
"""

from collections.abc import Mapping

import polars as pl

from perenne.climate.sectors import sectors
from perenne.company.company import Company

col = pl.col
TABLES = {
    "climate_materiality": "Each climate risk's exposure, its worst loss on any pathway, and "
    "whether that passes the threshold"
}
_SCHEMA = pl.Schema(
    dict.fromkeys(("climate_risk", "prudential_risk", "exposure"), pl.String)
    | {"amount": pl.Float64, "loss": pl.Float64, "pathway": pl.String, "year": pl.Int64}
)
_NO_LOSS = (None, None, None)


def materiality(
    tables: Mapping[str, pl.DataFrame], company: Company, own_funds: float, threshold: float
) -> pl.DataFrame:
    """`tables` are the run's. Losses on assets are before profit sharing and tax."""
    brown = [code for code, sector in sectors().items() if sector.climate_class == "brown"]
    is_brown = col("sector").is_in([*brown, "brown"]).fill_null(False)
    kind, either = col("asset_class"), "transition_and_physical"
    assets = [
        ("transition", "market", "brown_equities", (kind == "equity") & is_brown),
        ("transition", "credit", "brown_corporate_bonds", (kind == "corporate_bond") & is_brown),
        (either, "market", "other_equities", (kind == "equity") & ~is_brown),
        (either, "credit", "other_corporate_bonds", (kind == "corporate_bond") & ~is_brown),
        (either, "credit", "sovereign_bonds", kind == "sovereign_bond"),
        (either, "market", "property", kind == "property"),
        (either, "market", "funds", kind == "fund"),
    ]
    # One merged sector does not tell brown equities' losses from the others'.
    held, losses = tables["climate_exposure"], tables["sector_losses"]
    if "all" in losses["sector"]:
        losses = losses.filter(kind != "equity")
    rows: list[tuple[object, ...]] = [
        (*names, held.filter(where)["market_value"].sum(), *_worst(losses.filter(where)))
        for *names, where in assets
    ]
    euro, units = (
        sum(float(fund.lines[name].sum()) for fund in company.funds.values())
        for name in ("euro_reserve", "unit_linked_reserve")
    )
    deaths = tables["orsa_drivers"].filter(driver="mortality").with_columns(loss=-col("own_funds"))
    rows += [
        (either, "market", "unit_linked_reserves", units, *_NO_LOSS),
        ("physical", "underwriting", "insured_lives", euro + units, *_worst(deaths)),
        (either, "operational", "legal_and_reputation", None, *_NO_LOSS),
    ]
    verdict = (
        pl.when(col("amount") == 0)
        .then(pl.lit("no_exposure"))
        .when(col("loss").is_null())
        .then(pl.lit("not_measured"))
        .when(col("loss") > threshold * max(own_funds, 0.0))
        .then(pl.lit("material"))
        .otherwise(pl.lit("below_threshold"))
    )
    share = col("loss") / own_funds if own_funds > 0 else pl.lit(None, pl.Float64)
    table = pl.DataFrame(rows, _SCHEMA, orient="row")
    return table.with_columns(share_of_own_funds=share, verdict=verdict)


def _worst(losses: pl.DataFrame) -> tuple[object, ...]:
    """A risk that no pathway moves is not measured, which is not to say that it is small."""
    totals = losses.group_by("pathway", "year", maintain_order=True).agg(col("loss").sum())
    moved = totals.filter(col("loss").abs() > 0.005)
    if moved.is_empty():
        return _NO_LOSS
    worst = moved.sort("loss", descending=True, maintain_order=True)
    return worst.select("loss", "pathway", "year").row(0)
