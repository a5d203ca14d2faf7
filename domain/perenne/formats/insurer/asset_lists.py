"""Holdings from the S.06.02 list of assets: its table of positions and its table of assets.

The template has no book value and no coupon. Those come from columns that the user adds to either
table, or from a third table by `holding_id`. Any column of the holdings may be added so, and then
takes the place of what the template gives.
"""

import re
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass, replace

import polars as pl

from perenne.datasets import ROW, Source
from perenne.errors import Fault, Faults, InputError
from perenne.findings import Finding
from perenne.formats.insurer import cic
from perenne.formats.insurer.codes import country_codes
from perenne.formats.insurer.inventories import with_states_placed
from perenne.formats.insurer.lots import added_together, lot_faults
from perenne.formats.reading.columns import Column, amount
from perenne.formats.reading.files import members, refusal
from perenne.formats.reading.headers import find_headers
from perenne.formats.reading.tables import Table, of_its_own, read_table, repeat_faults, row_faults
from perenne.formats.reading.unread import lists_unread
from perenne.formats.reading.values import BLANK, DTYPES
from perenne.messages import Message

col = pl.col
_ID, _VALUE, _CIC = "C0040", "C0170", "C0290"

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
    Column("C0320", "text", "External rating"),
    Column("C0340", "text", "Credit quality step"),
    Column("C0390", "date", "Maturity date"),
)
# fmt: on

_AMOUNTS = ("C0140", _VALUE, "market_value", "book_value", "nominal", "collateral", "impairment")
# An option of a closed list comes as its number, its label, both, or its code in XBRL.
_LINKED = col("C0090").str.contains(r"(?i)^1\b|[:_]x119$|^unit.linked")
_NOT_LINKED = col("C0090").str.contains(r"(?i)^2\b|[:_]x91$|^(neither|ni) ")
_NO_MATURITY = 9999
_RATED = ("cash", "equity", "infrastructure")
_OF_THE_TEMPLATE = re.compile("C0[0-9]{3}")

Rules = Callable[[str, pl.DataFrame], Iterable[Fault]]


@dataclass(frozen=True)
class _Part:
    """One table of the file, with only the columns that it has."""

    name: str
    frame: pl.DataFrame


def is_asset_list(source: Source) -> bool:
    """Whether it has either table. It never raises."""
    marks = [Column(name, "text", "") for name in (_ID, _VALUE, _CIC)]
    try:
        headers = [header for file in members(source) for header in find_headers(file, marks)]
    except InputError:
        return False
    return any(_ID in header.positions and len(header.positions) > 1 for header in headers)


def examine_asset_list(
    source: Source, columns: Sequence[Column], rules: Rules
) -> tuple[Table, list[str]]:
    """The holdings' `columns`, one row for each asset, and what had to be assumed."""
    parts, notes = _parts(source, columns)
    positions = _only(parts, _VALUE, Message("positions held (S.06.02.01.01)"), source.name)
    _only(parts, _CIC, Message("information on assets (S.06.02.01.02)"), source.name)
    frame = positions.frame
    if "C0090" in frame.columns:
        cause = Message("is not 1 (unit-linked or index-linked) or 2 (neither)")
        if unclear := row_faults(frame, positions.name, ~_LINKED & ~_NOT_LINKED, "C0090", cause):
            raise InputError(*unclear)
        linked = _LINKED.fill_null(False)
        if count := frame.filter(linked).height:
            notes.append(
                Message(
                    "{count:,} unit-linked positions were left out: the policies give them",
                    count=count,
                )
            )
        frame = frame.filter(~linked)
    others = [part for part in parts if part is not positions]
    frame = _joined(positions.name, frame, others)
    frame = frame.with_columns(
        pl.lit(None, DTYPES[each.type]).alias(each.name)
        for each in (*TEMPLATE, *columns)
        if each.name not in frame.columns
    )
    holdings = with_states_placed(_translated(frame))[0]
    faults = list(_template_faults(positions.name, holdings))
    known = holdings.filter(col("asset_type").is_not_null())
    identifiers = dict(holdings.select(ROW, "holding_id").iter_rows())
    faults += (_advised(fault, identifiers) for fault in rules(positions.name, known))
    table = holdings.select(*(column.name for column in columns), ROW)
    caveats = [*_caveats(holdings), *_strays(positions, others), *_unmarked(positions.frame)]
    return Table(table, tuple(notes), tuple(faults)), caveats


def _parts(source: Source, columns: Sequence[Column]) -> tuple[list[_Part], list[str]]:
    optional = {"required": False, "default": None, "spare": False, "fallbacks": (), "hint": ""}
    added = [replace(c, **optional) for c in columns if c.name != "holding_id"]  # type: ignore[arg-type]
    every = (*TEMPLATE, *added)
    parts, faults = [], Faults()
    notes: list[str] = [
        Message("The S.06.02 list of assets. Positions in one asset were added together")
    ]
    for file in members(source):
        for header in find_headers(file, every):
            if _ID not in header.positions:
                continue
            name = header.sheet.place
            header.ignored |= {
                at for at, x in header.unclaimed.items() if _OF_THE_TEMPLATE.search(x)
            }
            try:
                table = read_table(file, every, header=header)
            except InputError as error:
                faults.extend(replace(fault, source=name) for fault in error.faults)
                continue
            frame = table.frame.with_columns(col(_ID).str.strip_prefix("ISIN/"))
            parts.append(_Part(name, frame.select(*header.positions, ROW)))
            notes += [
                note if lists_unread(note) else Message("{place}: {note}", place=name, note=note)
                for note in of_its_own(table.notes)
            ]
    faults.raise_any()
    return parts, notes


def _only(parts: list[_Part], mark: str, title: str, name: str) -> _Part:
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


def _joined(name: str, positions: pl.DataFrame, others: list[_Part]) -> pl.DataFrame:
    """Amounts add up over an asset's positions; whatever else they say of it must agree."""
    faults = Faults()
    amounts = [column for column in _AMOUNTS if column in positions.columns]
    facts = [c for c in positions.columns if c not in (*amounts, _ID, ROW, "C0090")]
    faults.extend(lot_faults(positions, name, _ID, amounts, facts))
    frame = added_together(positions, _ID, amounts, facts)
    for part in others:
        other = part.frame
        faults.extend(repeat_faults(other, part.name, [_ID]))
        for column in sorted(set(other.columns) & set(frame.columns) - {_ID, ROW}):
            faults.add(
                Fault(part.name, Message("is also in another table; keep one"), column=column)
            )
        fresh = [column for column in other.columns if column not in frame.columns]
        other = other.select(_ID, *fresh).unique(_ID)
        frame = frame.join(other, on=_ID, how="left", maintain_order="left")
    faults.raise_any()
    return frame


def _translated(frame: pl.DataFrame) -> pl.DataFrame:
    frame = frame.with_columns(
        cic=col(_CIC).str.to_uppercase(),
        country=country_codes(frame["C0270"]),
        currency=pl.coalesce("currency", col("C0280").str.replace(".*:", "")).str.to_uppercase(),
        stated_type="asset_type",
        stated_category="category",
    )
    held, undated = cic.asset_class(), col("C0390").dt.year() == _NO_MATURITY
    kind = (
        pl.when(~col("cic").str.contains(cic.PATTERN))
        .then(None)
        .when((held == "bond") & undated & col("maturity_date").is_null())
        .then(pl.lit("perpetual_bond"))
        .otherwise(held.replace("bond", "fixed_bond"))
    )
    frame = frame.with_columns(col("asset_type").fill_null(kind))
    is_bond = col("asset_type").str.ends_with("_bond")
    # A fund's issuer and sector are its manager's, to whom the holder has no exposure.
    direct = cic.CATEGORY.ne_missing("4")
    sector = col("C0230").str.replace(r"^\w+:", "").str.replace(r"\s[-–—]\s.*", "")
    from_template = {
        "holding_id": col(_ID),
        "market_value": col(_VALUE),
        "book_value": pl.when(col("asset_type") == "cash").then(_VALUE),
        "nominal": pl.when(is_bond).then("C0140"),
        "maturity_date": pl.when(is_bond & ~undated).then("C0390"),
        "category": pl.when(is_bond & (held == "bond"))
        .then(cic.credit_category())
        .when((col("asset_type") == "equity") & (held == "equity"))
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
        advice=_add("asset_type"),
    )
    yield from row_faults(holdings, name, untyped & coded, _CIC, cause)
    for column, shown in (("market_value", _VALUE), ("currency", "C0280")):
        yield from row_faults(holdings, name, described & col(column).is_null(), shown, BLANK)
    cause = Message(
        "has no book value, which S.06.02 does not hold; {advice}", advice=_add("book_value")
    )
    yield from row_faults(holdings, name, described & col("book_value").is_null(), _ID, cause)


def _add(column: str | None) -> str:
    return Message(
        "add a column {column} to either table, or a table of holding_id and {column}",
        column=column,
    )


def _advised(fault: Fault, identifiers: dict[int, str]) -> Fault:
    if fault.row is None or not fault.cause.startswith("is required"):
        return fault
    cause = Message(
        "{cause}; the list gives none for {holding}: {advice}",
        cause=fault.cause,
        holding=identifiers[fault.row],
        advice=_add(fault.column),
    )
    return replace(fault, cause=cause)


def _strays(positions: _Part, others: list[_Part]) -> Iterator[str]:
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
