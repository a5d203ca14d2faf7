"""What the closing files say differently of the same contracts and the same holdings."""

import polars as pl

from perenne.change.actual.opening_book import has_stable_identifiers
from perenne.change.expected.filing import HOLDING
from perenne.change.files import Files
from perenne.portfolio.contracts.products import ROW_TERMS

col = pl.col
_CONTRACT = ["euro_fund", "policy_id"]
_OF_HOLDINGS = ("category", "issuer", "currency", "sector", "issuer_type", "not_for_sale")


def of_policies(opening: Files, closing: Files, years: float) -> Files:
    """The opening savings contracts, with the closing's product, sex, year of birth and terms.

    Contracts in several pockets, and annuities, which a death rewrites, are left as they are.
    """
    if not has_stable_identifiers(opening, closing, years):
        return opening
    names = ("product", "sex", "guaranteed_rate", *ROW_TERMS)
    is_single = ~col("policy_id").is_duplicated() & ~col("annuitant")
    savings = [name for name, each in opening.assumptions.products.items() if not each.is_annuity]
    later = closing.table("policies").filter(is_single, col("product").is_in(savings))
    before = opening.table("policies")
    rows = before.join(
        later.select(*_CONTRACT, *names, "birth_year", found=True),
        on=_CONTRACT,
        how="left",
        maintain_order="left",
    )
    is_known = is_single & col("found").fill_null(False)
    applies = dict.fromkeys(names, is_known)
    applies["guaranteed_rate"] = is_known & col("guarantee_end_date").is_null()
    # An age at the nearest birthday gives the year of birth to within one.
    gap = col("birth_year_right") - col("birth_year")
    older = pl.when(is_known, gap.abs() > 1).then(-gap).otherwise(0)
    rows = rows.with_columns(
        *(pl.when(applies[n]).then(f"{n}_right").otherwise(n).alias(n) for n in names),
        age=col("age") + older,
        birth_year=col("birth_year") - older,
    )[before.columns]
    return opening if rows.equals(before) else opening.with_table("policies", rows)


def of_holdings(opening: Files, closing: Files) -> Files:
    """The opening holdings, classed as the closing classes them. Ratings are the market's."""
    before, key = opening.table("assets"), [*HOLDING, "asset_type"]
    later = closing.table("assets").filter(col("asset_type") != "cash")
    later = later.select(*key, *_OF_HOLDINGS, found=True)
    rows = before.join(later, on=key, how="left", maintain_order="left").with_columns(
        pl.when("found").then(f"{name}_right").otherwise(name).alias(name) for name in _OF_HOLDINGS
    )[before.columns]
    return opening if rows.equals(before) else opening.with_table("assets", rows)
