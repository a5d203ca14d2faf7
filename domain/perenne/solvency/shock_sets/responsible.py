"""Which holdings count as responsible: one test passed is enough.

The tests are those of a French mission-driven mutual, and have no regulatory standing.
"""

import polars as pl

from perenne.findings import Finding
from perenne.results import Result

TABLES = {
    "responsible_shares": "The market value of yielding assets by class: responsible, not "
    "responsible, and with no attribute given"
}
LABELS = ("isr", "finansol", "greenfin")
CERTIFICATIONS = ("iso14001", "hqe", "breeam", "leed")

_TYPE, _VALUE = pl.col("asset_type"), pl.col("market_value")
_ANY_HOLDING = ("manager_status", "fund_label", "sfdr_article", "sustainable_objective")
_BUILDINGS = ("building_certification", "energy_class")


def _names_one_of(column: str, names: tuple[str, ...]) -> pl.Expr:
    """One of the cell's entries starts with a name: "BREEAM Excellent" does, "non ISR" not."""
    squeezed = pl.col(column).str.to_lowercase().str.replace_all(r"[\s_-]", "")
    return squeezed.str.contains(f"(^|[/,;+])(label|nf)?({'|'.join(names)})")


IS_RESPONSIBLE = pl.any_horizontal(
    pl.col("manager_status") != "none",
    _names_one_of("fund_label", LABELS),
    pl.col("sfdr_article") >= 8,
    pl.col("sustainable_objective") != "none",
    (_TYPE == "property") & _names_one_of("building_certification", CERTIFICATIONS),
    (_TYPE == "property") & pl.col("energy_class").is_in(["A", "B", "C"]),
).fill_null(False)
_IS_DESCRIBED = pl.any_horizontal(
    pl.col(_ANY_HOLDING).is_not_null(), (_TYPE == "property") & pl.col(_BUILDINGS).is_not_null()
)


def is_described(holdings: pl.DataFrame) -> bool:
    return bool(holdings.select(_IS_DESCRIBED.any()).item())


def responsible_shares(holdings: pl.DataFrame) -> Result:
    """Cash is left aside unless it has an `income_yield`. An undescribed holding does not count."""
    yielding = holdings.filter((_TYPE != "cash") | (pl.col("income_yield") > 0), _VALUE > 0)
    if yielding.is_empty():
        none = Finding(
            "no_yielding_asset",
            "note",
            "There is no yielding asset, and so no responsible share.",
            about="inputs.assets",
        )
        return Result(warnings=[none])
    sums = {
        "market_value": _VALUE.sum(),
        "responsible": _VALUE.filter(IS_RESPONSIBLE).sum(),
        "not_responsible": _VALUE.filter(_IS_DESCRIBED & ~IS_RESPONSIBLE).sum(),
        "unknown": _VALUE.filter(~_IS_DESCRIBED).sum(),
    }
    asset_class = _TYPE.str.split("_").list.last().alias("asset_class")
    classes = yielding.group_by(asset_class).agg(**sums).sort("asset_class")
    table = pl.concat([classes, yielding.select(asset_class=pl.lit("total"), **sums)])
    table = table.with_columns(share=pl.col("responsible") / _VALUE)
    unknown = table["unknown"][-1] / table["market_value"][-1]
    warning = Finding(
        "sustainability_attributes_missing",
        "note",
        "{share:.1%} of the yielding assets have no sustainability attribute, and do not count "
        "as responsible.",
        about="inputs.assets",
        share=unknown,
    )
    return Result(
        {"responsible_share": table["share"][-1]},
        {"responsible_shares": table},
        warnings=[warning] * (unknown > 0),
    )
