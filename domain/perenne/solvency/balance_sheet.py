"""The lines of the Solvency II balance sheet, beside those of the statutory accounts."""

from collections.abc import Iterable, Iterator, Mapping

import msgspec
import polars as pl

from perenne.formats.insurer.assets.holding_columns import SECURITISATIONS
from perenne.solvency.assumptions import Counterparty, SolvencyAssumptions
from perenne.solvency.valued_fund import Balance, Books, Line

_CLAIMS = {
    "cash": "cash",
    "deposit_with_cedant": "deposits_to_cedants",
    "insurance_receivable": "insurance_receivables",
    "overdue_intermediary_receivable": "insurance_receivables",
    "other_receivable": "other_receivables",
    "mortgage": "mortgages",
    "defaulted_loan": "other_loans",
    "derivative": "derivative_assets",
    "reinsurance": "life_recoverables",
}


def net_assets(lines: Iterable[Line]) -> tuple[float, float]:
    """Assets less liabilities: economic, then statutory."""
    signed = [(1 if line.side == "assets" else -1, line) for line in lines]
    return (
        sum((sign * line.economic for sign, line in signed), 0.0),
        sum((sign * line.statutory for sign, line in signed), 0.0),
    )


def outside_lines(assumptions: SolvencyAssumptions) -> list[Line]:
    """What the assumptions add to the fund's assets and provisions."""
    funds, non_life = assumptions.own_funds, assumptions.non_life
    assets = {
        "intangible_assets": assumptions.intangible_assets,
        "own_shares": funds.own_shares,
        "other_assets": assumptions.other_assets,
    }
    liabilities = msgspec.structs.asdict(assumptions.liabilities)
    liabilities["other_provisions"] = liabilities.pop("provisions")
    liabilities["other_liabilities"] = liabilities.pop("other")
    liabilities |= {
        "non_life_best_estimate": non_life.best_estimate,
        "subordinated_outside_own_funds": funds.subordinated_other,
        "subordinated_in_own_funds": (
            funds.subordinated_tier1 + funds.subordinated_tier2 + funds.subordinated_tier3
        ),
    }
    lines = [
        *(Line("assets", item, value, value) for item, value in assets.items()),
        *(_claim(party) for party in assumptions.counterparties if party.kind in _CLAIMS),
        *(Line("liabilities", item, value, value) for item, value in liabilities.items()),
        Line("liabilities", "non_life_risk_margin", non_life.risk_margin, 0.0),
    ]
    return [line for line in lines if line.economic or line.statutory]


def _claim(party: Counterparty) -> Line:
    book = party.value if party.book_value is None else party.book_value
    if party.kind == "derivative" and party.value < 0:
        return Line("liabilities", "derivative_liabilities", -party.value, -book)
    linked = party.kind == "reinsurance" and party.unit_linked
    item = "unit_linked_recoverables" if linked else _CLAIMS[party.kind]
    return Line("assets", item, party.value, book)


def with_profit(by_segment: Mapping[str, float]) -> float:
    """The sum over the euro contracts, which all share in their fund's profits."""
    return by_segment.get("euro_savings", 0.0) + by_segment.get("annuities", 0.0)


def provision_lines(
    books: Books, base: Balance, surplus_funds: float, margins: Mapping[str, float]
) -> list[Line]:
    """Technical provisions. The statutory ones hold the PPE and the liquidity reserve."""
    best_estimate = base.best_estimate
    reserves = with_profit(books.reserves) + sum(books.ppe_vintages) + books.liquidity_reserve
    amounts = {
        "life_best_estimate": (with_profit(best_estimate) - surplus_funds, reserves),
        "life_risk_margin": (with_profit(margins), 0.0),
        "unit_linked_best_estimate": (
            best_estimate.get("unit_linked", 0.0),
            books.reserves.get("unit_linked", 0.0),
        ),
        "unit_linked_risk_margin": (margins["unit_linked"], 0.0),
    }
    for segment in ("other_life", "health"):
        if segment in best_estimate:
            amounts[f"{segment}_best_estimate"] = best_estimate[segment], books.reserves[segment]
            amounts[f"{segment}_risk_margin"] = margins[segment], 0.0
    return [Line("liabilities", item, *values) for item, values in amounts.items()]


def deferred_tax_line(net_liability: float) -> Line:
    if net_liability < 0:
        return Line("assets", "deferred_tax_assets", -net_liability, 0.0)
    return Line("liabilities", "deferred_tax_liabilities", net_liability, 0.0)


def holding_lines(exposures: pl.DataFrame) -> Iterator[Line]:
    """The fund's assets as they are held, without look-through.

    Type 1 equities are taken as listed, the others as unlisted.
    """
    kind, category = pl.col("asset_class"), pl.col("category").cast(pl.String)
    items = {
        "unit_linked_assets": pl.col("unit_linked"),
        "derivative_liabilities": (kind == "derivative") & (pl.col("market_value") < 0),
        "derivative_assets": kind == "derivative",
        "funds": pl.col("looked_through") | (pl.col("asset_type") == "fund"),
        "cash": kind == "cash",
        "property": kind == "property",
        "government_bonds": (kind == "bond") & category.str.starts_with("sovereign"),
        "collateralised_securities": category.is_in(SECURITISATIONS),
        "corporate_bonds": kind == "bond",
        "participations": category.str.starts_with("strategic"),
        "listed_equities": category.str.ends_with("type1"),
        "unlisted_equities": pl.lit(True),
    }
    item = pl.coalesce(pl.when(test).then(pl.lit(name)) for name, test in items.items())
    book = pl.col("book_value").fill_null(pl.col("market_value"))
    lines = exposures.select(item.alias("item"), "market_value", book)
    for (name,), part in lines.partition_by("item", as_dict=True).items():
        value, booked = float(part["market_value"].sum()), float(part["book_value"].sum())
        if name == "derivative_liabilities":
            yield Line("liabilities", name, -value, -booked)
        else:
            yield Line("assets", name, value, booked)
