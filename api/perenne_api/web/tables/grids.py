"""Any stored table, a page at a time: searched, filtered, sorted, and with its units."""

import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import polars as pl
import polars.selectors as cs

from perenne.datasets import ROW
from perenne.studies.core.kinds import dataset_kinds
from perenne_api.reports.content import Unit
from perenne_api.reports.page import Link, no_link
from perenne_api.reports.words.labels import metric_unit, money_of
from perenne_api.reports.words.language import MISSING, Scale
from perenne_api.reports.words.setting_words import described
from perenne_api.web.tables import words
from perenne_api.web.visit import Visit
from perenne_db.contents.datasets import flattened
from perenne_db.paging import Page, Window
from perenne_db.store import Store

FILTER = "is."
"""Before a column's name in an address, it keeps the rows that hold the value."""

_TEXT = cs.string() | cs.categorical() | cs.enum()
_TABLES_OF_AMOUNTS = {
    *("balance_sheet", "best_estimate_components", "binding_scenarios", "cash_flows"),
    *("discounted_cash_flows", "own_funds", "policy_values", "projected_capital", "pvfp_margins"),
    *("scr_tree", "shock_balances", "shock_holdings", "shock_segments"),
    *("climate_add_ons", "concentration_names", "sector_losses"),
    *("shock_cost_segments", "shock_costs", "shock_impact_charges"),
    *("fund_cash_flows", "fund_charges", "fund_components", "fund_margins"),
    *("product_cash_flows", "product_values", "protection_values"),
    *("managed_bridge", "new_business_value", "own_funds_bridge"),
}
_AMOUNTS = {"euro_reserve", "unit_linked_reserve", "market_value", "book_value", "nominal"}
_RATES = {"spot", "guaranteed_rate", "coupon_rate"}
_CHANGES_IN_RATIO = {("orsa_drivers", "solvency_ratio")}
_COUNTS = {"contracts_shocked", "row_count"}


@dataclass(frozen=True)
class Heading:
    key: str
    title: str
    unit: str
    number: bool


@dataclass(frozen=True)
class Grid:
    """Each cell is its text and where it leads."""

    headings: list[Heading]
    page: Page[list[tuple[str, str | None]]]
    filters: Mapping[str, str]


class Wanted(NamedTuple):
    """The page that an address asks for. `sort` is a column, with a minus sign for descending."""

    filters: Mapping[str, str]
    search: str
    sort: str
    window: Window
    meant: tuple[str, ...] = ()


class Found(NamedTuple):
    """A page's rows, how many match in all, and the filters that applied."""

    rows: pl.DataFrame
    total: int
    filters: Mapping[str, str]


def browse(
    visit: Visit,
    table: pl.LazyFrame,
    name: str = "",
    kind: str = "",
    link: Link = no_link,
) -> Grid:
    """The page that the address asks for. `name` is the table's, and `kind` its study's."""
    wanted = wanted_by(visit)
    if wanted.search and _is_a_result(name, kind):
        wanted = wanted._replace(meant=_meant(visit, table, name, wanted.search))
    return of_page(visit, page_of(table, wanted), name, kind, link)


def _meant(visit: Visit, table: pl.LazyFrame, name: str, search: str) -> tuple[str, ...]:
    """The identifiers whose words, which are what the reader sees, hold the text."""
    columns = [c for c in table.select(_TEXT).collect_schema() if c in words.IDENTIFIERS]
    return tuple(
        value
        for column in columns
        for value in table.select(column).unique().drop_nulls().collect()[column]
        if search.casefold() in words.cell(name, column, value, visit.language).casefold()
    )


def wanted_by(visit: Visit) -> Wanted:
    pairs = visit.request.query_params.items()
    filters = {key.removeprefix(FILTER): value for key, value in pairs if key.startswith(FILTER)}
    return Wanted(filters, visit.asked("search"), visit.asked("sort"), visit.window())


def page_of(table: pl.LazyFrame, wanted: Wanted) -> Found:
    schema, window = table.collect_schema(), wanted.window
    plain = [column for column, dtype in schema.items() if not dtype.is_nested()]
    filters = {column: wanted.filters[column] for column in plain if column in wanted.filters}
    for column, value in filters.items():
        table = table.filter(cs.by_name(column).cast(pl.String) == value)
    if wanted.search:
        found = _TEXT.cast(pl.String).str.contains_any([wanted.search], ascii_case_insensitive=True)
        meant = _TEXT.cast(pl.String).is_in(wanted.meant) if wanted.meant else False
        table = table.filter(pl.any_horizontal(meant, found))
    if (column := wanted.sort.removeprefix("-")) in plain:
        whole = table.collect()
        return Found(_sorted(whole, column, wanted.sort[0] == "-", window), whole.height, filters)
    counting = table.select(pl.len())
    rows, counted = pl.collect_all([table.slice(window.offset, window.limit), counting])
    return Found(rows, counted.item() if schema else 0, filters)


def page_of_file(store: Store, path: Path, wanted: Wanted) -> Found:
    """A task for the pool."""
    return page_of(pl.scan_parquet(path, glob=False), wanted)


def of_page(
    visit: Visit, found: Found, name: str = "", kind: str = "", link: Link = no_link
) -> Grid:
    grid = laid_out(visit, found.rows, name, kind, link)
    return Grid(grid.headings, Page(grid.page.items, found.total, *visit.window()), found.filters)


def laid_out(
    visit: Visit,
    rows: pl.DataFrame,
    name: str = "",
    kind: str = "",
    link: Link = no_link,
) -> Grid:
    """All of a few rows. In a table of several runs, a column is named `COLUMN:RUN`."""
    if ROW in rows.columns:
        rows = pl.DataFrame([rows[ROW], *(c for c in rows if c.name != ROW)])
    headings, columns, worded = [], [], _is_a_result(name, kind)
    for column in rows:
        title, _, run = column.name.partition(":") if name else (column.name, "", "")
        scale = scale_of(column.alias(title), name, kind)
        under = " · ".join(filter(None, (run, visit.say(scale.heading))))
        values, write = column.to_list(), _writer(visit, scale)
        if worded:
            texts = [write(words.cell(name, title, value, visit.language)) for value in values]
            title = visit.say(words.heading(name, title))
        else:
            texts = [write(value) for value in values]
        headings.append(Heading(column.name, title, under, column.dtype.is_numeric()))
        columns.append([(t, link(column.name, v)) for t, v in zip(texts, values, strict=True)])
    cells = [list(row) for row in zip(*columns, strict=True)]
    return Grid(headings, Page(cells, rows.height, max(rows.height, 1), 0), {})


def _is_a_result(name: str, kind: str) -> bool:
    """An input keeps the columns of its file, and a query its own."""
    return bool(name) and (bool(kind) or name not in dataset_kinds())


def filled(rows: pl.DataFrame) -> pl.DataFrame:
    """Without the columns that hold nothing."""
    return pl.DataFrame([column for column in rows if column.null_count() < len(column)])


def plain_values(visit: Visit, values: Sequence[Any]) -> list[str]:
    """Settings or assumptions, with enough digits to tell them apart."""
    write = _writer(visit, Scale(digits=12))
    whole = _writer(visit, Scale(decimals=0, grouped=False))
    return [(whole if type(value) is int and value < 10_000 else write)(value) for value in values]


def keyed_values(visit: Visit, document: dict[str, Any]) -> list[tuple[str, str]]:
    """A document by dotted key, without the keys that are unset."""
    flat = {key: v for key, v in flattened(document) if v not in (None, [], {})}
    return list(zip(flat, plain_values(visit, list(flat.values())), strict=True))


def worded_values(
    visit: Visit, settings: Any, document: dict[str, Any]
) -> list[tuple[str, str, str]]:
    """Likewise, each key with its words: `settings` is the document's type."""
    values, found = dict(flattened(document)), []
    for key, text in keyed_values(visit, document):
        said, is_a_name = described(settings, key, values[key])
        found.append((key, visit.say(said), visit.name(text) if is_a_name else text))
    return found


def _sorted(table: pl.DataFrame, column: str, descending: bool, window: Window) -> pl.DataFrame:
    """Only the one column is sorted; ties keep their order, so that pages never overlap."""
    ranked = pl.DataFrame({"key": table[column]}).with_row_index()
    key, skipped = ranked["key"], window.offset
    if key.dtype.is_float() and skipped < len(key) and key.is_finite().sum() == len(key):
        # The page's first and last values are found without sorting, and only its rows are sorted.
        values = key.to_numpy() * (-1 if descending else 1)
        ends = [skipped, min(skipped + window.limit, len(values)) - 1]
        first, last = np.partition(values, ends)[ends]
        ranked = ranked.filter(pl.Series((values >= first) & (values <= last)))
        skipped -= int((values < first).sum())
    order = ranked.sort("key", descending=descending, nulls_last=True, maintain_order=True)
    return table[order["index"].slice(skipped, window.limit)]


def scale_of(column: pl.Series, table: str, kind: str) -> Scale:
    dtype = column.dtype
    while isinstance(dtype, pl.List | pl.Array):
        dtype = dtype.inner  # type: ignore[assignment]
    if not dtype.is_float():
        return Scale(decimals=0, grouped=column.name in _COUNTS)
    unit: Unit = metric_unit(column.name, kind) if table else "number"
    of_amounts = table in _TABLES_OF_AMOUNTS and column.name not in ("policies", "policy_count")
    if table and (column.name in _AMOUNTS or of_amounts):
        unit = money_of(kind)
    if unit in ("euro", "amount"):
        return Scale(1, 2, "€" if unit == "euro" else "unit supplied")
    if unit == "points" or (table, column.name) in _CHANGES_IN_RATIO:
        return Scale(100, 2, "points", signed=True)
    if table and (unit == "ratio" or column.name in _RATES):
        return Scale(100, 1 if unit == "ratio" else 3, "%")
    return Scale(digits=8)


def _writer(visit: Visit, scale: Scale) -> Callable[[Any], str]:
    language = visit.language

    def write(value: Any) -> str:
        if isinstance(value, list | tuple):
            return "; ".join(map(write, value)) or MISSING
        if type(value) is float and not math.isfinite(value):
            return str(value)
        cents = scale.decimals is None and type(value) is float and abs(value) >= 1e4 and value % 1
        shown = Scale(decimals=2) if cents else scale
        return MISSING if value == {} else language.cell(value, "number", shown)

    return write
