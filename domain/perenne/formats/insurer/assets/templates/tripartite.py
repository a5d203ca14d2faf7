"""Funds looked through from FinDatEx's Tripartite Template, versions 6 and 7.

A fund becomes parts of one class, category, credit step, currency and duration. A bond is shared
between the whole years on either side of its duration: spread charges are linear between whole
years (Regulation 2015/35, Art. 176 and 180), so the parts bear the charge of the bonds.
"""

from collections.abc import Iterator
from functools import partial
from typing import Any

import polars as pl

from perenne.datasets import Dataset, DatasetKind, Source
from perenne.errors import Fault, Faults
from perenne.findings import Finding
from perenne.formats.caveats import with_caveats
from perenne.formats.insurer.assets.templates import cic
from perenne.formats.insurer.codes import CURRENCIES, NOT_A_CURRENCY, country_codes, credit_steps
from perenne.formats.reading.columns import PUBLISHED, Column
from perenne.formats.reading.files import members, refusal
from perenne.formats.reading.tables import read_dataset, resembles, row_faults
from perenne.formats.reading.unread import lists_unread
from perenne.messages import Message

col = pl.col

TOLERANCE = 0.05
"""How far from one a fund's weights may add up: payables and receivables are often left out."""

# fmt: off
_FIELDS = {
    "fund": Column("1_Portfolio_identifying_data", "text", "The holding_id", required=True),
    "date": Column("6_Valuation_date", "date", "One for each fund", required=True),
    "cic": Column("12_CIC_code_of_the_instrument", "text", "Gives the class", required=True),
    "currency": Column("21_Quotation_currency_(A)", "text", "ISO 4217 code", required=True),
    "weight": Column("26_Valuation_weight", "rate", "Share of net assets", required=True,
                     minimum=-2, maximum=2),
    "maturity": Column("39_Maturity_date", "date", "Stands in for a missing duration"),
    "country": Column("52_Issuer_country", "text", "Tells an EEA state from others"),
    "covered": Column("55_Covered_not_covered", "text", "C for a covered bond"),
    "rating": Column("59_Credit_quality_step", "text", "0 to 6; 9 or blank is unrated"),
    "duration": Column("90_Modified_duration_to_maturity_date", "number", "Of a bond"),
    "spread_duration": Column("92_Credit_sensitivity", "number", "Shows floating-rate bonds"),
    "infrastructure": Column("132_Infrastructure_investment", "integer", "1 to 4 qualify"),
}
# fmt: on
COLUMNS = tuple(_FIELDS.values())

_PART = ("fund", "date", "asset_class", "category", "credit_step", "currency", "duration")
_UNOFFICIAL = {
    **dict.fromkeys(("CNH", "CNT"), "CNY"),
    **dict.fromkeys(("GGP", "IMP", "JEP", "GBX"), "GBP"),
    **dict.fromkeys(("KID", "TVD"), "AUD"),
    "NIS": "ILS",
}
_INFRASTRUCTURE = {"bond": (1, 3), "equity": (2, 4)}
_LONGEST = 60
_BOND, _CASH = col("asset_class") == "bond", col("asset_class") == "cash"
_KNOWN_CURRENCY = col("currency").is_in(CURRENCIES)


def read_tripartite(source: Source) -> Dataset:
    """One file, or a zip of several. The parts of each fund have weights that add up to one."""
    faults, frames, notes = Faults(), [], []
    for file in members(source):
        with faults.gathering():
            read = read_dataset(
                KIND.name, file, COLUMNS, partial(_faults, file.name), foreign=PUBLISHED
            )
            frames.append(_classified(read.table))
            notes += [note for note in read.notes if not lists_unread(note)]
    faults.raise_any()
    held = pl.concat([frame.select("fund").unique() for frame in frames])["fund"]
    if held.is_duplicated().any():
        twice = held.filter(held.is_duplicated())[0]
        raise refusal(source.name, Message("has the fund {fund} twice", fund=twice))
    positions = pl.concat(frames)
    parts = _parts(positions)
    notes.append(
        Message(
            "{positions:,} positions of {funds:,} funds make {parts:,} parts",
            positions=positions.height,
            funds=len(held),
            parts=parts.height,
        )
    )
    dataset = Dataset(KIND.name, source.name, parts, {"caveats": []}, tuple(dict.fromkeys(notes)))
    return with_caveats(dataset, _caveats(positions))


def _field(name: str) -> pl.Expr:
    return col(_FIELDS[name].name)


def _classified(table: pl.DataFrame) -> pl.DataFrame:
    frame = table.with_columns(_field(name).alias(name) for name in _FIELDS)
    frame = frame.with_columns(
        col("cic").str.to_uppercase(),
        col("currency").str.to_uppercase().replace(_UNOFFICIAL),
        country=country_codes(frame["country"]),
        rating=cic.step_text("rating"),
    )
    held = cic.asset_class()
    frame = frame.with_columns(
        # The legs of a derivative offset each other, so they must fall in one part.
        currency=pl.when(cic.IS_DERIVATIVE & _KNOWN_CURRENCY)
        .then(pl.lit("EUR"))
        .otherwise("currency"),
        opaque=~cic.IS_DERIVATIVE & (held.is_null() | (held == "fund")),
        asset_class=pl.when(cic.IS_DERIVATIVE)
        .then(pl.lit("cash"))
        .otherwise(held.replace("fund", "equity").fill_null("equity")),
    )
    qualifying = [
        pl.when((col("asset_class") == name) & (col("infrastructure") == code)).then(pl.lit(kind))
        for name, codes in _INFRASTRUCTURE.items()
        for code, kind in zip(codes, ("infrastructure", "infrastructure_corporate"), strict=True)
    ]
    credit = cic.credit_category().fill_null("corporate")
    covered = (credit == "corporate") & (col("covered").str.to_uppercase() == "C")
    usual = (
        pl.when(_BOND)
        .then(pl.when(covered).then(pl.lit("covered")).otherwise(credit))
        .when("opaque")
        .then(pl.lit("type2"))
        .when(col("asset_class") == "equity")
        .then(cic.equity_category())
    )
    steps = credit_steps(frame["rating"])
    years = (col("maturity") - col("date")).dt.total_days() / 365.25
    exempt = col("category").is_in(["sovereign_eea", "sovereign_supranational"])
    rated = (_BOND & ~exempt) | (_CASH & ~cic.IS_DERIVATIVE)
    return frame.with_columns(
        category=pl.coalesce(*qualifying, usual),
        credit_step=pl.Series(map(steps.get, frame["rating"]), dtype=pl.Int64),
        estimated=_BOND & col("duration").is_null(),
        duration=pl.when(_BOND).then(col("duration").fill_null(years).clip(0, _LONGEST)),
    ).with_columns(pl.when(rated).then("credit_step"))


def _faults(name: str, table: pl.DataFrame) -> Iterator[Fault]:
    def broken(where: pl.Expr, field: str, cause: str) -> list[Fault]:
        return row_faults(table, name, where, _FIELDS[field].name, cause)

    frame = _classified(table)

    def marked(where: pl.Expr) -> pl.Expr:
        return pl.lit(frame.select(where).to_series())

    yield from broken(marked(~col("cic").str.contains(cic.PATTERN)), "cic", cic.NOT_A_CODE)
    yield from broken(marked(~_KNOWN_CURRENCY), "currency", NOT_A_CURRENCY)
    unrated = ~col("rating").is_in(list(credit_steps(frame["rating"])))
    yield from broken(
        marked(unrated), "rating", Message("is not a step from 0 to 6, or 9 for unrated")
    )
    undated = marked(_BOND & col("duration").is_null()) & _field("maturity").is_null()
    yield from broken(
        undated, "duration", Message("is required for a bond that has no maturity date")
    )
    other = col("date") != col("date").first().over("fund")
    yield from broken(marked(other), "date", Message("is a second date for this fund; keep one"))
    total = _field("weight").sum().over(_field("fund"))
    whole = _field("weight").null_count().over(_field("fund")) == 0
    off = _field("fund").is_first_distinct() & whole & ((total - 1).abs() > TOLERANCE)
    yield from row_faults(
        table.with_columns(total=total.round(4)),
        name,
        off & (_field("fund").null_count() == 0),
        _FIELDS["fund"].name,
        lambda row: Message("has weights that add up to {total:g}, not 1", total=row["total"]),
    )


def _parts(positions: pl.DataFrame) -> pl.DataFrame:
    """Short positions are netted within their part, and short cash against the other cash.

    What is still short is dropped.
    """
    beyond = (col("duration") - col("duration").floor()).fill_null(0.0)
    shared = pl.concat(
        [
            positions.with_columns(col("weight") * (1 - beyond), col("duration").floor()),
            positions.with_columns(col("weight") * beyond, col("duration").floor() + 1),
        ]
    )
    # Sorted first and rounded after, so that the order of the file changes no digest.
    parts = shared.sort(*_PART, "weight").group_by(_PART, maintain_order=True)
    weight, cash = col("weight"), col("weight") * _CASH
    left = cash.sum().over("fund").clip(0) / cash.clip(0).sum().over("fund")
    netted = pl.when(_CASH & (weight > 0)).then(weight * left).otherwise(weight)
    kept = parts.agg(weight.sum()).with_columns(weight=netted).filter(weight > 1e-12)
    return kept.with_columns((col("weight") / col("weight").sum().over("fund")).round(14))


def _caveats(positions: pl.DataFrame) -> Iterator[str]:
    def concerned(where: pl.Expr) -> Iterator[dict[str, Any]]:
        shares = positions.filter(where).group_by("fund").agg(col("weight").abs().sum().round(6))
        for fund, share in shares.sort("weight", "fund").tail(1).iter_rows():
            yield {"count": shares.height, "share": share, "fund": fund}

    for funds in concerned(cic.IS_DERIVATIVE):
        yield Finding(
            "fund_derivatives",
            "note",
            "Derivatives count as cash in euros at their market value: neither their hedge nor "
            "their leverage is seen (funds concerned: {count}; most, {share:.1%} of {fund}).",
            **funds,
        )
    for funds in concerned(col("opaque")):
        yield Finding(
            "fund_not_looked_through",
            "note",
            "Funds within funds, structured notes, securitisations, mortgages and other assets "
            "count as type 2 equity (funds concerned: {count}; most, {share:.1%} of {fund}).",
            **funds,
        )
    for funds in concerned((col("weight") < 0) & ~cic.IS_DERIVATIVE):
        yield Finding(
            "fund_short_positions",
            "note",
            "Short positions and debts are netted against like assets, or else against the whole "
            "fund, which hides leverage (funds concerned: {count}; most, {share:.1%} of {fund}).",
            **funds,
        )
    for funds in concerned(col("estimated")):
        yield Finding(
            "fund_duration_missing",
            "note",
            "Bonds with no duration (field 90) take their years to maturity (funds concerned: "
            "{count}; most, {share:.1%} of {fund}).",
            **funds,
        )
    for funds in concerned(_BOND & (col("spread_duration").abs() > col("duration") + 1)):
        yield Finding(
            "fund_floating_duration",
            "note",
            "Bonds whose credit sensitivity (field 92) exceeds their duration by over a year have "
            "too low a spread charge (funds concerned: {count}; most, {share:.1%} of {fund}).",
            **funds,
        )
    for funds in concerned(cic.EXEMPT_IF_LISTED):
        yield Finding(
            "fund_public_bonds_exempt",
            "note",
            "Supranational, regional and local bonds are exempt from spread risk, as EEA states "
            "are (funds concerned: {count}; most, {share:.1%} of {fund}).",
            **funds,
        )
    for funds in concerned(_BOND & (cic.credit_category().is_null() | cic.OTHER_PUBLIC)):
        yield Finding(
            "fund_public_bonds_as_corporate",
            "note",
            "Government bonds with no issuer country (field 52), or of CIC 19, count as corporate "
            "(funds concerned: {count}; most, {share:.1%} of {fund}).",
            **funds,
        )


KIND = DatasetKind(
    "look_through",
    "What funds hold, from the Tripartite Template",
    read_tripartite,
    lambda source: any(resembles(file, COLUMNS) for file in members(source)),
)
