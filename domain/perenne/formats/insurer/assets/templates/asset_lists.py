"""Holdings from the S.06.02 list of assets: its table of positions and its table of assets.

The template has no book value and no coupon. Those come from columns that the user adds to either
table, or from a third table by `holding_id`. Any column of the holdings may be added so, and then
takes the place of what the template gives.
"""

from collections.abc import Iterator, Sequence

import polars as pl

from perenne.datasets import ROW, Source
from perenne.errors import Fault
from perenne.findings import Finding
from perenne.formats.insurer.assets.inventories import with_states_placed
from perenne.formats.insurer.assets.templates import cic
from perenne.formats.insurer.assets.templates.derivative_lists import is_derivative_list
from perenne.formats.insurer.assets.templates.template_tables import (
    ID,
    NamedRules,
    Part,
    add_column,
    advised,
    has_part,
    joined,
    read_parts,
    with_added,
    without_unit_linked,
)
from perenne.formats.insurer.codes import country_codes
from perenne.formats.reading.columns import Column, amount
from perenne.formats.reading.files import refusal
from perenne.formats.reading.tables import Table, row_faults
from perenne.formats.reading.values import BLANK
from perenne.messages import Message

col = pl.col
_ID, _VALUE, _CIC = ID, "C0170", "C0290"

# fmt: off
TEMPLATE = (
    Column(_ID, "text", "Asset ID code", required=True,
           aliases=("holding_id", "isin", "code isin")),
    Column("C0090", "text", "Held in unit-linked and index-linked contracts"),
    amount("C0140", "Par amount"),
    amount(_VALUE, "Total Solvency II amount"),
    Column("C0200", "text", "Issuer name"),
    Column("C0230", "text", "Issuer sector"),
    Column("C0240", "text", "Issuer group"),
    Column("C0270", "text", "Issuer country"),
    Column("C0280", "text", "Currency"),
    Column(_CIC, "text", "CIC"),
    Column("C0300", "text", "Infrastructure investment"),
    Column("C0310", "text", "Holdings in related undertakings, including participations"),
    Column("C0320", "text", "External rating"),
    Column("C0340", "text", "Credit quality step"),
    Column("C0390", "date", "Maturity date"),
)
# fmt: on

_AMOUNTS = ("C0140", _VALUE, "market_value", "book_value", "nominal", "collateral", "impairment")
_NO_MATURITY = 9999
_RATED = ("cash", "equity", "infrastructure")
_INFRASTRUCTURE, _PARTICIPATION = (col(code).str.to_lowercase() for code in ("C0300", "C0310"))
_IS_QUALIFYING = (
    _INFRASTRUCTURE.str.contains(r"^1[2349]\b|qualifying")
    & ~_INFRASTRUCTURE.str.contains("non.?qual")
).fill_null(False)
_IS_INFRASTRUCTURE = ~_INFRASTRUCTURE.str.contains(r"^1\b|^not an?\b")
_IS_PARTICIPATION = ~_PARTICIPATION.str.contains(r"^1\b|^not a\b")
_IS_STRATEGIC = _PARTICIPATION.str.contains("strategic") & ~_PARTICIPATION.str.contains(
    "no[nt].strategic"
)


def is_asset_list(source: Source) -> bool:
    """Whether it has either table. S.08.01 has the same codes, for other things."""
    return has_part(source, _VALUE, _CIC) and not is_derivative_list(source)


def examine_asset_list(
    source: Source, columns: Sequence[Column], rules: NamedRules
) -> tuple[Table, list[str]]:
    """The holdings' `columns`, one row for each asset, and what had to be assumed."""
    every = with_added(TEMPLATE, columns)
    parts, notes = read_parts(source, every)
    first = Message("The S.06.02 list of assets. Positions in one asset were added together")
    positions = _only(parts, _VALUE, Message("positions held (S.06.02.01.01)"), source.name)
    _only(parts, _CIC, Message("information on assets (S.06.02.01.02)"), source.name)
    others = [part for part in parts if part is not positions]
    held, left_out = without_unit_linked(positions, "C0090")
    holdings = with_states_placed(_translated(joined(held, others, _AMOUNTS, every)))[0]
    faults = list(_template_faults(positions.name, holdings))
    known = holdings.filter(col("asset_type").is_not_null())
    identifiers = dict(holdings.select(ROW, "holding_id").iter_rows())
    faults += (advised(fault, identifiers) for fault in rules(positions.name, known))
    table = holdings.select(*(column.name for column in columns), ROW)
    caveats = [*_caveats(holdings), *_features(holdings), *_strays(positions, others)]
    caveats += _unmarked(positions.frame)
    return Table(table, (first, *notes, *left_out), tuple(faults)), caveats


def _only(parts: list[Part], mark: str, title: str, name: str) -> Part:
    found = [part for part in parts if mark in part.frame.columns]
    if not found:
        cause = Message(
            "is an S.06.02 list of assets without its table of {title}; give both tables, in one "
            "workbook or in one zip",
            title=title,
        )
        raise refusal(name, cause)
    if len(found) > 1:
        cause = Message(
            "has {count} tables with the column {column}; keep the {title}",
            count=len(found),
            column=mark,
            title=title,
        )
        raise refusal(name, cause)
    return found[0]


def _translated(frame: pl.DataFrame) -> pl.DataFrame:
    frame = frame.with_columns(
        cic=col(_CIC).str.to_uppercase(),
        country=country_codes(frame["C0270"]),
        currency=pl.coalesce("currency", col("C0280").str.replace(".*:", "")).str.to_uppercase(),
        holding_id=_ID,
        stated_type="asset_type",
        stated_category="category",
    )
    is_securitised = cic.CATEGORY == "6"
    held = pl.when(is_securitised).then(pl.lit("bond")).otherwise(cic.asset_class())
    undated = col("C0390").dt.year() == _NO_MATURITY
    kind = (
        pl.when(~col("cic").str.contains(cic.PATTERN))
        .then(None)
        .when((held == "bond") & undated & col("maturity_date").is_null())
        .then(pl.lit("perpetual_bond"))
        .when(cic.SUB_CATEGORY == "22")
        .then(pl.lit("convertible_bond"))
        .otherwise(held.replace("bond", "fixed_bond"))
    )
    frame = frame.with_columns(col("asset_type").fill_null(kind))
    is_bond = col("asset_type").str.ends_with("_bond")
    # A fund's issuer and sector are its manager's, to whom the holder has no exposure.
    direct = cic.CATEGORY.ne_missing("4")
    sector = col("C0230").str.replace(r"^\w+:", "").str.replace(r"\s[-–—]\s.*", "")
    is_share = (col("asset_type") == "equity") & (held == "equity")
    infrastructure = (
        pl.when(_INFRASTRUCTURE.str.contains("corporate"))
        .then(pl.lit("infrastructure_corporate"))
        .otherwise(pl.lit("infrastructure"))
    )
    from_template = {
        "market_value": col(_VALUE),
        "book_value": pl.when(col("asset_type") == "cash").then(_VALUE),
        "nominal": pl.when(is_bond).then("C0140"),
        "maturity_date": pl.when(is_bond & ~undated).then("C0390"),
        "category": pl.when(is_bond & is_securitised)
        .then(pl.lit("securitisation"))
        .when(_IS_QUALIFYING & (is_share | (is_bond & (cic.credit_category() == "corporate"))))
        .then(infrastructure)
        .when(is_bond & (held == "bond"))
        .then(cic.credit_category())
        .when(is_share & _IS_STRATEGIC)
        .then("strategic_" + cic.equity_category())
        .when(is_share)
        .then(cic.equity_category())
        .when(col("asset_type") == "equity")
        .then(pl.lit("type2")),
        "rating": pl.when(is_bond | col("asset_type").is_in(_RATED)).then(
            pl.coalesce(cic.step_text("C0340"), "C0320")
        ),
        "issuer": pl.when(direct).then(pl.coalesce("C0240", "C0200")),
        "sector": pl.when(direct).then(sector),
    }
    return frame.with_columns(col(name).fill_null(value) for name, value in from_template.items())


def _template_faults(name: str, holdings: pl.DataFrame) -> Iterator[Fault]:
    untyped, coded = col("asset_type").is_null(), col("cic").str.contains(cic.PATTERN)
    described = ~untyped | col("cic").is_not_null()
    cause = Message("has no CIC code (C0290) in the table of information on assets")
    yield from row_faults(holdings, name, ~described, _ID, cause)
    yield from row_faults(holdings, name, untyped & ~coded, _CIC, cic.NOT_A_CODE)
    cause = Message(
        "is a kind of asset that the fund model does not have; say what stands for it: {advice}",
        advice=add_column("asset_type"),
    )
    yield from row_faults(holdings, name, untyped & coded, _CIC, cause)
    for column, shown in (("market_value", _VALUE), ("currency", "C0280")):
        yield from row_faults(holdings, name, described & col(column).is_null(), shown, BLANK)
    cause = Message(
        "has no book value, which S.06.02 does not hold; {advice}", advice=add_column("book_value")
    )
    yield from row_faults(holdings, name, described & col("book_value").is_null(), _ID, cause)


def _strays(positions: Part, others: list[Part]) -> Iterator[str]:
    """A mistyped identifier would lose what its row says."""
    for part in others:
        strays = part.frame.join(positions.frame, on=_ID, how="anti", maintain_order="left")[_ID]
        if len(strays):
            yield Finding(
                "assets_without_position",
                "note",
                "{count:,} rows of {table} match no position: {holding}.",
                count=len(strays),
                table=part.name,
                holding=strays[0],
            )


def _unmarked(positions: pl.DataFrame) -> Iterator[str]:
    """Unit-linked assets would count twice, since the policies give them too."""
    count = positions["C0090"].null_count() if "C0090" in positions.columns else positions.height
    if count:
        yield Finding(
            "unit_linked_unmarked",
            "serious",
            "{count:,} positions have no C0090 and count in the general fund; write 1 for a "
            "unit-linked one.",
            count=count,
        )


def _caveats(holdings: pl.DataFrame) -> Iterator[str]:
    deduced = holdings.filter(col("stated_category").is_null())
    if count := holdings.filter(col("stated_type").is_null(), asset_type="fixed_bond").height:
        yield Finding(
            "bonds_taken_as_fixed",
            "note",
            "{count:,} bonds are taken as fixed-rate, since S.06.02 does not mark floating or "
            "linked ones; give asset_type to say otherwise.",
            count=count,
        )
    if count := deduced.filter(cic.EXEMPT_IF_LISTED).height:
        yield Finding(
            "public_bonds_exempt",
            "note",
            "{count:,} supranational, regional or local bonds are exempt from spread risk, as EEA "
            "states are; give category for an issuer that the regulation does not list.",
            count=count,
        )
    if count := deduced.filter(cic.OTHER_PUBLIC).height:
        yield Finding(
            "public_bonds_as_corporate",
            "note",
            "{count:,} government bonds of CIC 19 count as corporate; give category to say "
            "otherwise.",
            count=count,
        )


def _features(holdings: pl.DataFrame) -> Iterator[str]:
    """What the codes and flags say of an asset, where the user has not said more."""
    category, unsaid = col("category").fill_null(""), col("stated_category").is_null()
    readings = {
        "securitisations_not_sts": (
            unsaid & (category == "securitisation"),
            Message(
                "Securitisations (CIC 6) are charged as not STS; give category for one that is"
            ),
        ),
        "infrastructure_qualifying": (
            unsaid & _IS_QUALIFYING & category.str.starts_with("infrastructure"),
            Message("Holdings flagged as qualifying infrastructure (C0300) take its lower charges"),
        ),
        "infrastructure_not_favoured": (
            unsaid & _IS_INFRASTRUCTURE & ~category.str.contains("^infrastructure|^sovereign"),
            Message(
                "Holdings flagged as infrastructure (C0300) keep the ordinary charges; give "
                "category for one that qualifies"
            ),
        ),
        "participations_strategic": (
            unsaid & category.str.starts_with("strategic"),
            Message("Participations flagged as strategic (C0310) take the reduced equity shock"),
        ),
        "participations_not_strategic": (
            unsaid & _IS_PARTICIPATION & ~category.str.starts_with("strategic"),
            Message(
                "Participations (C0310) keep the ordinary charges; give category for one that is "
                "strategic (Art. 171)"
            ),
        ),
        "calls_not_given": (
            cic.SUB_CATEGORY.is_in(["25", "28"]) & col("call_date").is_null(),
            Message(
                "Hybrid and subordinated bonds (CIC 25 and 28) are often callable, but run to "
                "their maturity unless call_date is given"
            ),
        ),
    }
    for code, (test, reading) in readings.items():
        if len(found := holdings.filter(test)):
            yield Finding(
                code,
                "note",
                "{reading}: {count:# holding|# holdings}, such as {holding}.",
                reading=reading,
                count=len(found),
                holding=found["holding_id"][0],
            )
