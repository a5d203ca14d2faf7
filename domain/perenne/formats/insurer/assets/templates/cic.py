"""What a Complementary Identification Code says of an asset (Regulation 2023/894, Annex VI).

A code is the country of listing, a category and a sub-category: FR11, XL72. The expressions read
the columns `cic`, `country` (the issuer's) and `currency`.
"""

import polars as pl

from perenne.formats.insurer.codes import EEA, EURO_AREA, OECD_OUTSIDE_EEA
from perenne.messages import Message

PATTERN = r"^[A-Z]{2}[0-9A-F][0-9]$"
NOT_A_CODE = Message("is not a CIC code, which is a country, a category and a digit, such as FR11")

CATEGORY = pl.col("cic").str.slice(2, 1)
SUB_CATEGORY = pl.col("cic").str.slice(2, 2)
IS_DERIVATIVE = CATEGORY.is_in(list("ABCDEF"))

_COUNTRY, _CURRENCY = pl.col("country"), pl.col("currency")
# Any other currency's code starts with its country's.
_AT_HOME = (_COUNTRY.is_in(EURO_AREA) & (_CURRENCY == "EUR")) | _CURRENCY.str.starts_with(_COUNTRY)
_STATE = SUB_CATEGORY.is_in(["11", "15", "16", "17"])
# As an issuer's country, EU is the Union's institutions and XA any other supranational issuer.
_SUPRANATIONAL = (SUB_CATEGORY == "12") | (_STATE & _COUNTRY.is_in(["EU", "XA"]).fill_null(False))
_LOCAL = SUB_CATEGORY.is_in(["13", "14"])

EXEMPT_IF_LISTED = (_SUPRANATIONAL | _LOCAL) & pl.col("category").str.starts_with("sovereign")
"""Supranational, regional and local issuers whose `category` exempts them, as the regulation does
only for those that it lists."""

OTHER_PUBLIC = SUB_CATEGORY == "19"
"""Government bonds of no stated kind, which are given no favour."""


def asset_class() -> pl.Expr:
    """bond, equity, fund, cash or property; null for what the fund model has no class for.

    Term deposits and loans bear spread risk, so they are bonds (Regulation 2015/35, Art. 176).
    """
    by_category = {"1": "bond", "2": "bond", "3": "equity", "4": "fund", "9": "property"}
    by_sub_category = {"71": "cash", "72": "cash"}
    by_sub_category |= dict.fromkeys(("73", "74", "81", "82", "85", "89"), "bond")
    return pl.coalesce(
        CATEGORY.replace_strict(by_category, default=None, return_dtype=pl.String),
        SUB_CATEGORY.replace_strict(by_sub_category, default=None, return_dtype=pl.String),
    )


def credit_category() -> pl.Expr:
    """A state is favoured only in its own currency (Art. 180). Null if its country is not known."""
    in_eea = _COUNTRY.is_in(EEA)
    return (
        pl.when(_SUPRANATIONAL)
        .then(pl.lit("sovereign_supranational"))
        .when((_STATE | _LOCAL) & _COUNTRY.is_null())
        .then(None)
        .when((_STATE | _LOCAL) & in_eea & _AT_HOME)
        .then(pl.lit("sovereign_eea"))
        .when(_STATE & ~in_eea & _AT_HOME)
        .then(pl.lit("sovereign_non_eea"))
        .when(SUB_CATEGORY == "27")
        .then(pl.lit("covered"))
        .otherwise(pl.lit("corporate"))
    )


def equity_category() -> pl.Expr:
    """Type 1 is listed in the EEA or the OECD (Art. 168). XV, several markets, is the issuer's."""
    listing = pl.col("cic").str.slice(0, 2)
    market = pl.when(listing == "XV").then(_COUNTRY).otherwise(listing)
    developed = market.is_in([*EEA, *OECD_OUTSIDE_EEA])
    return pl.when(developed).then(pl.lit("type1")).otherwise(pl.lit("type2"))


def step_text(column: str) -> pl.Expr:
    """A template's credit quality step as a rating: 9 is unrated, and 3a is step 3."""
    text = pl.col(column).str.replace_all(r"\s+", " ")
    digit = text.str.extract(r"(?i)^(?:credit quality step |cqs ?)?([0-69])(?:[ab]|[.,]0+| .*)?$")
    none = (digit == "9") | text.str.contains("(?i)^no rating")
    return pl.when(none).then(pl.lit("unrated")).otherwise(pl.coalesce(digit, text))
