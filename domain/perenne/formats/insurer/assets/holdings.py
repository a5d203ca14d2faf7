"""The assets table: one row for each holding of each fund."""

from collections.abc import Iterator
from dataclasses import replace
from functools import partial
from typing import Any

import polars as pl

from perenne.datasets import ROW, Dataset, DatasetKind, Source
from perenne.errors import Fault, InputError
from perenne.findings import Finding
from perenne.formats.caveats import with_caveats
from perenne.formats.insurer.assets import convertibles, inventories
from perenne.formats.insurer.assets.holding_columns import (
    BOND_TYPES,
    CASH_CATEGORIES,
    COLUMNS,
    CREDIT_CATEGORIES,
    EQUITY_CATEGORIES,
    FOREIGN,
    FUND_SHARES,
    IS_EXEMPT,
)
from perenne.formats.insurer.assets.lots import added_together, lot_faults
from perenne.formats.insurer.assets.templates.asset_lists import examine_asset_list, is_asset_list
from perenne.formats.insurer.codes import (
    CURRENCIES,
    NOT_A_CURRENCY,
    NOT_A_RATING,
    credit_steps,
)
from perenne.formats.insurer.totals import with_totals
from perenne.formats.reading.cells import plain
from perenne.formats.reading.files import members
from perenne.formats.reading.headers import Header, find_header, with_own_columns
from perenne.formats.reading.tables import (
    OTHER,
    Table,
    checked,
    examine_table,
    in_row_order,
    repeat_faults,
    resembles,
    row_faults,
)
from perenne.formats.reading.unread import lists_unread
from perenne.formats.reading.values import BLANK
from perenne.formats.settings import choose
from perenne.messages import Message

_TYPE = pl.col("asset_type")
_POSITION = pl.concat_str("holding_id", pl.col("euro_fund").fill_null("general"), separator="\n")
"""Two funds may hold the same security."""
_DATED = (*BOND_TYPES, "convertible_bond")
_BONDS = (*_DATED, "perpetual_bond")
_CATEGORIES = {
    **dict.fromkeys(_BONDS, CREDIT_CATEGORIES),
    "equity": EQUITY_CATEGORIES,
    "infrastructure": ("infrastructure", "infrastructure_corporate"),
    "property": (),
    "fund": EQUITY_CATEGORIES,
    "cash": CASH_CATEGORIES,
}
_DEFAULT_CATEGORIES = {"equity": "type1", "infrastructure": "infrastructure", "cash": "bank"}
_LOOKED_THROUGH = (_TYPE == "fund") & pl.any_horizontal(
    pl.col(share).is_not_null() for share in FUND_SHARES
)
_SHARES_TOLERANCE = 1e-6
_USUAL_PRICES = (0.05, 3.0)
_AMOUNTS = ("market_value", "book_value", "nominal", "collateral", "impairment")
_KEPT = tuple(column for column in COLUMNS if column not in inventories.COLUMNS)
_FACTS = tuple(column.name for column in _KEPT if column.name not in ("holding_id", *_AMOUNTS))


def read_holdings(source: Source) -> Dataset:
    """The holdings with their defaults filled in, and `credit_step` read from `rating`."""
    if is_asset_list(source):
        read, caveats = examine_asset_list(source, _KEPT, _faults)
    else:
        read, caveats = _examine_inventories(source)
    steps = credit_steps(read.frame["rating"])
    table = read.frame.select(pl.exclude(ROW)).with_columns(
        pl.col("category").fill_null(_TYPE.replace_strict(_DEFAULT_CATEGORIES, default=None)),
        pl.col("issuer").fill_null(pl.col("holding_id")),
        pl.col("currency").str.to_uppercase(),
        pl.col("coupon_rate").fill_null(pl.when(_TYPE == "zero_coupon_bond").then(0.0)),
        *(pl.when(_LOOKED_THROUGH).then(pl.col(share).fill_null(0.0)) for share in FUND_SHARES),
        pl.Series("credit_step", map(steps.get, read.frame["rating"]), pl.Int64),
        read.frame[ROW],
    )
    dataset = checked("assets", source.name, replace(read, frame=table))
    caveats += _issuers_spelled_twice(read.frame["issuer"]) + _odd_prices(read.frame)
    caveats += _issuers_unnamed(table.filter(read.frame["issuer"].is_null()))
    caveats += _rate_durations(table) + convertibles.caveats(read.frame)
    dataset = with_totals(with_caveats(dataset, caveats), source, _TYPE, _AMOUNTS[:3])
    return replace(dataset, table=convertibles.in_two_parts(table, read.frame["equity_share"]))


def _examine_inventories(source: Source) -> tuple[Table, list[str]]:
    """Several files, such as one of bonds and one of equities, are one inventory."""
    files = members(source)
    if len(files) == 1:
        return _examine_inventory(source)
    tables, caveats = zip(*(_examine_inventory(with_own_columns(f)) for f in files), strict=True)
    if faults := [fault for table in tables for fault in in_row_order(table.faults)]:
        raise InputError(*faults)
    frame = pl.concat(table.frame for table in tables)
    if len(twice := frame.filter(_POSITION.is_duplicated())["holding_id"]):
        cause = Message("is in several files; keep it in one")
        raise InputError(Fault(source.name, cause, column="holding_id", value=twice[0]))
    notes = (
        note if lists_unread(note) else Message("{place}: {note}", place=file.name, note=note)
        for file, table in zip(files, tables, strict=True)
        for note in table.notes
    )
    found = [note for table in tables for note in table.notes if isinstance(note, Finding)]
    return Table(frame, tuple(notes)), [*found, *(each for some in caveats for each in some)]


def _examine_inventory(source: Source) -> tuple[Table, list[str]]:
    """One row for each security, with values that include accrued interest."""
    header = find_header(source, COLUMNS)
    changes: dict[str, dict[str, Any]] = {
        "market_value": {"required": not header.has("price")},
        "book_value": {"required": not header.has("unit_cost")},
    }
    columns = [replace(column, **changes.get(column.name, {})) for column in COLUMNS]
    rules = partial(_inventory_faults, source, header)
    read = examine_table(source, columns, rules, foreign=FOREIGN)
    frame, placed = inventories.with_states_placed(inventories.priced(read.frame))
    frame, accrued = inventories.with_accrued_interest(frame, header)
    frame, notes = frame.select(*(column.name for column in _KEPT), ROW), read.notes
    if not read.faults and (lots := frame.select(_POSITION.is_duplicated().sum()).item()):
        keyed, facts = frame.with_columns(position=_POSITION), ["holding_id", *_FACTS]
        frame = added_together(keyed, "position", _AMOUNTS, facts).select(frame.columns)
        notes += (Message("{count:,} rows are lots, and were added together", count=lots),)
    return replace(read, frame=frame, notes=notes), [*placed, *accrued]


def _inventory_faults(source: Source, header: Header, read: pl.DataFrame) -> Iterator[Fault]:
    name, holdings = source.name, inventories.with_states_placed(inventories.priced(read))[0]
    yield from inventories.accrual_faults(holdings, header, source.reading)
    if header.has("price"):
        cause = Message(
            "is blank, and no value in euros follows from price, quantity and nominal without doubt"
        )
        yield from row_faults(
            holdings, name, pl.col("market_value").is_null(), "market_value", cause
        )
    if header.has("unit_cost"):
        yield from row_faults(holdings, name, pl.col("book_value").is_null(), "book_value", BLANK)
    if holdings["holding_id"].is_duplicated().any():
        # A row that repeats another in every cell was more likely pasted twice than bought twice.
        others = [column for column in holdings.columns if column.startswith(OTHER)]
        whole = holdings.with_columns(amounts=pl.struct(*_AMOUNTS, *others, "euro_fund").hash())
        yield from repeat_faults(whole, name, ["holding_id", "amounts"])
        yield from lot_faults(
            holdings.with_columns(position=_POSITION), name, "position", _AMOUNTS, _FACTS
        )
    yield from _faults(name, holdings)


def _odd_prices(holdings: pl.DataFrame) -> list[str]:
    """A quantity, or a nominal in another currency, would scale every coupon and redemption."""
    price = pl.col("market_value") / pl.col("nominal")
    odd = holdings.filter(_TYPE.is_in(_BONDS) & ~price.is_between(*_USUAL_PRICES))
    if odd.is_empty():
        return []
    first, worth = odd.select("holding_id", price).row(0)
    return [
        Finding(
            "far_from_par",
            "serious",
            "{holding} is worth {worth:,.1%} of its nominal, and {count:,} more bonds are as far "
            "from par: check that nominals are in euros."
            if odd.height > 1
            else "{holding} is worth {worth:,.1%} of its nominal: check that nominals are in "
            "euros.",
            holding=first,
            worth=worth,
            count=odd.height - 1,
        )
    ]


def _rate_durations(holdings: pl.DataFrame) -> list[str]:
    """An inventory gives a floating bond's sensitivity to rates, which ends at the next fixing."""
    short = holdings.filter(_TYPE == "floating_bond", ~IS_EXEMPT, pl.col("duration") <= 1)
    if short.is_empty():
        return []
    return [
        Finding(
            "floating_duration",
            "serious",
            "{count:,} floating bonds, such as {holding}, have a duration of a year or less, which "
            "sets their spread charge: leave it blank if it is to the next fixing.",
            count=short.height,
            holding=short["holding_id"][0],
        )
    ]


def _issuers_spelled_twice(issuers: pl.Series) -> list[str]:
    spellings: dict[str, list[str]] = {}
    for issuer in issuers.drop_nulls().unique().sort():
        spellings.setdefault(plain(issuer), []).append(issuer)
    alike = [names for names in spellings.values() if names[1:]]
    return [
        Finding(
            "issuer_spelled_twice",
            "serious",
            "{names:and}, and {count:,} more like them, count as different issuers, which may hide "
            "a concentration."
            if alike[1:]
            else "{names:and} count as different issuers, which may hide a concentration.",
            names=[f'"{name}"' for name in names],
            count=len(alike) - 1,
        )
        for names in alike[:1]
    ]


def _issuers_unnamed(unnamed: pl.DataFrame) -> list[str]:
    """One issuer often has several bonds."""
    bonds = unnamed.filter(_TYPE.is_in(_BONDS), ~IS_EXEMPT)["holding_id"]
    if len(bonds) < 2:
        return []
    return [
        Finding(
            "issuer_missing",
            "serious",
            "{count:,} bonds, such as {holding}, have no issuer: each counts as an issuer of its "
            "own, which may hide a concentration.",
            count=len(bonds),
            holding=bonds[0],
        )
    ]


def _faults(name: str, holdings: pl.DataFrame) -> Iterator[Fault]:
    broken = partial(row_faults, holdings, name)
    yield from _bond_faults(name, holdings)
    yield from _fund_faults(name, holdings)
    yield from _feature_faults(name, holdings)
    for asset_type, categories in _CATEGORIES.items():
        yield from broken(
            (asset_type == _TYPE) & ~pl.col("category").is_in(categories),
            "category",
            Message(
                "is not a category of {type}; {advice}", type=asset_type, advice=choose(categories)
            ),
        )
    yield from broken(
        ~pl.col("rating").is_in(list(credit_steps(holdings["rating"]))),
        "rating",
        NOT_A_RATING,
    )
    yield from broken(
        ~_TYPE.is_in(_BONDS) & (pl.col("collateral") > 0),
        "collateral",
        Message("is for bonds only"),
    )
    yield from broken(
        pl.col("issuer_solvency_ratio").is_not_null() & pl.col("issuer_type").is_null(),
        "issuer_solvency_ratio",
        Message("counts only for an insurer; write insurer as issuer_type"),
    )
    yield from broken(pl.col("sfdr_article") == 7, "sfdr_article", Message("is not 6, 8 or 9"))
    yield from broken(
        ~pl.col("currency").str.to_uppercase().is_in(CURRENCIES),
        "currency",
        NOT_A_CURRENCY,
    )


def _bond_faults(name: str, holdings: pl.DataFrame) -> Iterator[Fault]:
    broken = partial(row_faults, holdings, name)
    bond, zero_coupon = _TYPE.is_in(_BONDS), _TYPE == "zero_coupon_bond"
    for column in ("nominal", "market_value", "book_value"):
        yield from broken(
            bond & (pl.col(column) == 0), column, Message("must be above 0 for a bond")
        )
    needs = {
        "nominal": bond,
        "category": bond,
        "maturity_date": _TYPE.is_in(_DATED) & pl.col("residual_maturity").is_null(),
        "coupon_rate": bond & ~zero_coupon,
    }
    for column, needed in needs.items():
        yield from broken(
            needed & pl.col(column).is_null(), column, Message("is required for a bond")
        )
    yield from broken(
        zero_coupon & (pl.col("coupon_rate") != 0),
        "coupon_rate",
        Message("must be 0 or blank for a zero-coupon bond"),
    )
    yield from row_faults(
        holdings.with_columns(pl.col("currency").str.to_uppercase()),
        name,
        bond & ~IS_EXEMPT.fill_null(False) & pl.col("rating").is_null(),
        "rating",
        Message("is required for a bond that bears spread risk; write unrated if it has none"),
    )


def _fund_faults(name: str, holdings: pl.DataFrame) -> Iterator[Fault]:
    broken = partial(row_faults, holdings, name)
    total = pl.sum_horizontal(pl.col(share) for share in FUND_SHARES)
    yield from broken(
        _LOOKED_THROUGH & ((total - 1).abs() > _SHARES_TOLERANCE),
        "holding_id",
        lambda row: Message(
            "has shares that add up to {total:.8g}, not 1 ({columns})",
            total=sum(row[share] or 0.0 for share in FUND_SHARES),
            columns=FUND_SHARES,
        ),
    )
    yield from broken(
        (_TYPE == "fund") & (pl.col("bond_share") > 0) & pl.col("duration").is_null(),
        "duration",
        Message("is required for a fund that holds bonds"),
    )
    for share in FUND_SHARES:
        holders = ["fund", "convertible_bond"] if share == "equity_share" else ["fund"]
        yield from broken(
            ~_TYPE.is_in(holders) & (pl.col(share) > 0), share, Message("is for funds only")
        )


def _feature_faults(name: str, holdings: pl.DataFrame) -> Iterator[Fault]:
    broken, call = partial(row_faults, holdings, name), pl.col("call_date")
    yield from broken(
        call > pl.col("maturity_date"), "call_date", Message("is after maturity_date")
    )
    yield from broken(
        ~_TYPE.is_in(_BONDS) & call.is_not_null(), "call_date", Message("is for bonds only")
    )
    yield from broken(
        pl.col("call_price").is_not_null() & call.is_null(),
        "call_price",
        Message("needs a call_date"),
    )
    yield from broken(
        _TYPE.is_in([*_DATED, "cash"]) & (pl.col("impairment") > 0),
        "impairment",
        Message("is for holdings at cost only; give a bond's book_value net of its provision"),
    )


KIND = DatasetKind(
    "assets",
    "The general fund's holdings: a row for each, or the S.06.02 list of assets",
    read_holdings,
    lambda source: (
        all(resembles(with_own_columns(file), COLUMNS) for file in members(source))
        or is_asset_list(source)
    ),
)
