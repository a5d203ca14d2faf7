"""Policies completed from their products, and checked against them and the mortality tables."""

import datetime
from collections.abc import Iterator, Mapping

import polars as pl

from perenne.datasets import ROW, Dataset
from perenne.errors import Faults
from perenne.formats.insurer.policies import COLUMNS
from perenne.formats.reading.tables import Rule, rule_faults
from perenne.formats.reading.values import with_later_columns
from perenne.messages import Message
from perenne.portfolio.contracts.mortality import MortalityTables
from perenne.portfolio.contracts.products import Product, UnitLinkedFund
from perenne.portfolio.contracts.table_coverage import (
    sex_faults,
    table_faults,
)
from perenne.portfolio.contracts.terms import AMOUNT_TERMS, NO_TERM, own_terms, term_rules
from perenne.portfolio.dates import years_between

col = pl.col
NO_SPOUSE = -1
SIZES = (
    *("policy_count", "euro_reserve", "unit_linked_reserve"),
    *("premium", "additional_premium", "annuity"),
    f"^({'|'.join(AMOUNT_TERMS)})$",
)
"""The columns that double when a line does, for `pl.col`. The last may be absent."""
_NEVER = datetime.date(2200, 1, 1)
"""A later maturity, such as 31/12/9999, is how systems write whole life."""


def unit_linked_share(otherwise: pl.Expr) -> pl.Expr:
    reserves = col("euro_reserve") + col("unit_linked_reserve")
    return pl.when(reserves > 0).then(col("unit_linked_reserve") / reserves).otherwise(otherwise)


def policy_lines(
    policies: Dataset,
    products: Mapping[str, Product],
    funds: Mapping[str, UnitLinkedFund],
    tables: MortalityTables,
    date: datetime.date,
) -> pl.DataFrame:
    """One line for each row of the policies, with every default resolved.

    `unit_linked_share` splits the line's policy count between segments. A contract that never
    `has_euro` reserves, in any of its pockets, takes no notice of the credited rate.
    """
    frame = with_later_columns(policies.table, COLUMNS).join(
        _product_frame(products), on="product", how="left", maintain_order="left"
    )
    frame = _completed(frame, date)
    faults = Faults()
    faults.extend(
        rule_faults(frame, policies.name, [*_product_rules(products, funds), *term_rules(frame)])
    )
    used = [[*each.tables, each.experience] for each in products.values()]
    faults.extend(sex_faults(frame, policies.name, used, tables))
    faults.extend(table_faults(frame, policies.name, used, tables))
    faults.found.sort(key=lambda fault: (fault.row is None, fault.row or 0))
    faults.raise_any()
    codes = {name: code for code, name in enumerate(funds)}
    has_euro = (
        (col("euro_reserve") > 0)
        | col("is_annuity")
        | col("switches_to_euro")
        | ((col("premium") > 0) & (col("premium_unit_linked_share") < 1))
    )
    has_pockets = (frame["pocket"] != "").any()
    return frame.select(
        ROW,
        "policy_id",
        "product",
        "product_code",
        "is_annuity",
        "female",
        "age",
        "generation",
        "policy_count",
        "euro_reserve",
        "unit_linked_reserve",
        "guaranteed_rate",
        "premium",
        "additional_premium",
        "annuity",
        "deferral",
        "reversion",
        "spouse_female",
        "spouse_age",
        "spouse_generation",
        "seniority",
        *own_terms(frame, products, years_between(pl.lit(date), col("guarantee_end_date"))),
        unit_linked_share=unit_linked_share(col("premium_unit_linked_share")),
        has_euro=has_euro.any().over("policy_id") if has_pockets else has_euro,
        term=col("term").fill_null(NO_TERM),
        fund_code=pl.when("needs_fund")
        .then(col("unit_linked_fund").replace_strict(codes, default=-1, return_dtype=pl.Int64))
        .otherwise(-1),
    )


def _product_frame(products: Mapping[str, Product]) -> pl.DataFrame:
    return pl.DataFrame(
        [
            {
                "product": name,
                "product_code": code,
                "is_annuity": product.is_annuity,
                "usual_rate": product.guaranteed_rate,
                "usual_fund": product.unit_linked_fund,
                "usual_retirement": product.retirement_age,
                "last_seniority": product.last_seniority,
                "switches_to_units": product.switch_to_unit_linked > 0,
                "switches_to_euro": product.switch_to_euro > 0,
                "premium_unit_linked_share": product.premium_unit_linked_share,
            }
            for code, (name, product) in enumerate(products.items())
        ],
        schema_overrides={"usual_fund": pl.String, "usual_retirement": pl.Int64},
    )


def in_years(frame: pl.DataFrame, date: datetime.date, may_mature: pl.Expr) -> pl.DataFrame:
    """Policies with their age, generation, seniority and term, from whichever columns give them."""

    def since(column: str, shift: float) -> pl.Expr:
        if frame[column].null_count() == len(frame):
            return pl.lit(None, pl.Int64)
        return (years_between(col(column), pl.lit(date)) + shift + 1e-9).floor().cast(pl.Int64)

    dated = may_mature & (col("maturity_date") < _NEVER)
    return frame.with_columns(
        col("age").fill_null(since("birth_date", 0.5)).fill_null(date.year - col("birth_year")),
        col("seniority")
        .fill_null(since("issue_date", 0.0))
        .fill_null(date.year - col("issue_year")),
        col("term").fill_null(pl.when(dated).then((-since("maturity_date", 0.5)).clip(1))),
        female=col("sex").eq_missing("F"),
    ).with_columns(
        generation=pl.coalesce(col("birth_date").dt.year(), "birth_year", date.year - col("age"))
    )


def _completed(frame: pl.DataFrame, date: datetime.date) -> pl.DataFrame:
    has_spouse = col("reversion") > 0
    return (
        in_years(frame, date, ~col("is_annuity"))
        .with_columns(
            col("guaranteed_rate").fill_null(col("usual_rate")),
            col("unit_linked_fund").fill_null(col("usual_fund")),
            spouse_female=has_spouse & (col("spouse_sex") == "F").fill_null(~col("female")),
            spouse_age=pl.when(has_spouse).then("spouse_age").otherwise(NO_SPOUSE),
            needs_fund=(col("unit_linked_reserve") > 0)
            | col("switches_to_units")
            | ((col("premium_unit_linked_share") > 0) & (col("premium") > 0)),
        )
        .with_columns(
            spouse_generation=date.year - col("spouse_age"),
            deferral=(col("retirement_age").fill_null(col("usual_retirement")) - col("age"))
            .fill_null(0)
            .clip(0),
            valuation_date=pl.lit(date),
        )
    )


def _product_rules(
    products: Mapping[str, Product], funds: Mapping[str, UnitLinkedFund]
) -> Iterator[Rule]:
    savings, annuity = ~col("is_annuity"), col("is_annuity")
    dated = col("maturity_date").is_between(col("valuation_date"), _NEVER)
    yield Rule(
        col("product_code").is_null(),
        "product",
        Message("is not a product of the assumptions; choose from {names}", names=list(products)),
    )
    for column in ("birth_date", "issue_date"):
        yield Rule(
            col(column) > col("valuation_date"), column, Message("is after the valuation date")
        )
    yield Rule(
        annuity & col("annuity_years").is_null() & (col("deferral") == 0) & dated,
        "maturity_date",
        Message("is for savings only; an annuity takes retirement_age and annuity_years"),
    )
    for column in ("birth_year", "issue_year"):
        later = col(column) > col("valuation_date").dt.year()
        yield Rule(later, column, Message("is after the valuation date"))
    yield Rule(
        savings & (col("maturity_date") <= col("valuation_date")),
        "maturity_date",
        Message("is not after the valuation date; leave it blank for a contract that is renewed"),
    )
    yield Rule(
        (col("age") - years_between(col("birth_date"), col("valuation_date"))).abs() > 1 + 1e-9,
        "age",
        Message(
            "is over a year from the age that birth_date gives at the valuation date; keep one "
            "of them"
        ),
    )
    yield Rule(
        savings & col("seniority").is_null() & (col("last_seniority") > 0),
        "seniority",
        Message("is required, or issue_date, since the product's lapses depend on it"),
    )
    choices = (
        Message("choose from {names}", names=list(funds))
        if funds
        else Message("the assumptions define none")
    )
    yield Rule(
        savings & col("needs_fund") & ~col("unit_linked_fund").is_in(list(funds)).fill_null(False),
        "unit_linked_fund",
        Message("must name a unit-linked fund, here or in the product; {hint}", hint=choices),
    )
    for column in ("annuity", "additional_premium", "reversion"):
        yield Rule(savings & (col(column) > 0), column, Message("is for annuities only"))
    for column in ("unit_linked_reserve", "term"):
        yield Rule(annuity & (col(column) > 0), column, Message("is for savings only"))
    for column in ("premium", "additional_premium"):
        in_payment = annuity & (col("deferral") == 0) & (col(column) > 0)
        yield Rule(in_payment, column, Message("cannot be paid once the annuity has begun"))
    yield Rule(
        annuity & ((col("annuity") > 0) != (col("euro_reserve") > 0)),
        "annuity",
        Message("and euro_reserve must both be positive, or both be zero"),
    )
