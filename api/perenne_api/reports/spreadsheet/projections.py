"""The sheets of cash flows and of accounts: a line for each year, in euros."""

from collections.abc import Iterator, Mapping
from typing import Any, NamedTuple

import polars as pl

from perenne_api.reports.content import Text, Words
from perenne_api.reports.parts.climate import titled
from perenne_api.reports.parts.plan import BALANCE_SHEET, INCOME_STATEMENT, TOTALS
from perenne_api.reports.spreadsheet.book import EUROS, Book, make_room
from perenne_api.reports.words.labels import label

col = pl.col
Tables = Mapping[str, pl.DataFrame]

_WIDTH = 15
_FLOWS = {
    "Deaths": col("deaths"),
    "Surrenders": col("surrenders"),
    "Maturities": col("maturities"),
    "Annuities": col("annuities"),
    "Social levies": col("social_levies"),
    "Settlement at the horizon": col("terminal"),
    "Expenses": col("expenses"),
    "Commissions": col("commissions"),
    "Switches": col("switches"),
    "Premiums": -col("premiums"),
    "Net outgo": col("net_outgo"),
}
_FLOW_NOTE = (
    "Means over the risk-neutral scenarios, in euros, before reinsurance. What the company pays is "
    "positive. The discounted total is the best estimate."
)
_ACCOUNTS_NOTES = {
    "yearly_accounts": "Means over the risk-neutral scenarios, in euros: they are not a forecast. "
    "Premiums and claims in units are left out.",
    "orsa_accounts": "In euros, before management's actions. Premiums and claims in units are "
    "left out.",
}


class _Block(NamedTuple):
    title: Words
    years: pl.DataFrame
    summed: bool = False


def write(book: Book, tables: Tables, origin: str) -> None:
    if blocks := list(_cash_flows(tables)):
        _sheet(book, "Cash flows", origin, _FLOW_NOTE, blocks)
    if name := next((name for name in reversed(_ACCOUNTS_NOTES) if len(tables.get(name, ()))), ""):
        _sheet(book, "Accounts", origin, _ACCOUNTS_NOTES[name], list(_accounts(tables[name])))


def _cash_flows(tables: Tables) -> Iterator[_Block]:
    """Protection and other business have only their discounted flows."""
    titles = {
        "discounted_cash_flows": ("Discounted: the whole company", "Discounted: {segment}"),
        "cash_flows": ("Not discounted: savings and annuities", "Not discounted: {segment}"),
    }
    for name, (whole, each) in titles.items():
        if (flows := tables.get(name)) is None:
            continue
        segments = flows.partition_by("segment", as_dict=True).items()
        parts: list[tuple[Words, pl.DataFrame]] = [(whole, flows)]
        parts += [(Text(each, {"segment": label(segment)}), own) for (segment,), own in segments]
        for title, rows in parts:
            years = rows.select("year", **_FLOWS).group_by("year").sum().sort("year")
            if years.select(pl.any_horizontal(pl.exclude("year").abs() >= 0.5).any()).item():
                yield _Block(title, years, summed=True)


def _accounts(accounts: pl.DataFrame) -> Iterator[_Block]:
    """An item that a run lacks, such as a valuation's new business, is nil."""
    lines = {"Income statement": INCOME_STATEMENT, "Statutory balance sheet": BALANCE_SHEET}
    if "pathway" not in accounts.columns:
        accounts = accounts.with_columns(pathway=pl.lit(""), value="mean")
    for (pathway,), rows in accounts.partition_by("pathway", as_dict=True).items():
        items = rows.pivot("item", index="year", values="value").sort("year")
        for title, formulas in lines.items():
            needed = {name for each in formulas.values() for name in each.meta.root_names()}
            years = items.with_columns(**dict.fromkeys(needed - set(items.columns), 0.0))
            years = years.select("year", **formulas)
            years = years.select(each.name for each in years if (each.abs() >= 0.5).any())
            named = Text("{name}: {value}", {"name": titled(pathway), "value": title})
            yield _Block(named if pathway else title, years)


def _sheet(book: Book, title: str, origin: str, note: str, blocks: list[_Block]) -> None:
    widest = max(block.years.width for block in blocks)
    sheet = book.sheet(book.say(title), [8, *[_WIDTH] * (widest - 1)])
    row, starts = book.title(sheet, book.say(title), origin, note), []
    for block in blocks:
        starts.append(row)
        row = _block(book, sheet, row, block) + 1
    sheet.freeze_panes(0, 1)
    sheet.set_h_pagebreaks(starts[1:])


def _block(book: Book, sheet: Any, top: int, block: _Block) -> int:
    """Returns the first row after it."""
    book.put(sheet, top, 0, book.say(block.title), "part")
    headings = [book.say(name) for name in ("Year", *block.years.columns[1:])]
    make_room(sheet, top + 1, _WIDTH - 1, *headings)
    last = top + 2 + block.years.height
    for column, (heading, series) in enumerate(zip(headings, block.years, strict=True)):
        look: dict[str, Any] = {"align": "right", "num_format": EUROS if column else "0"}
        book.put(sheet, top + 1, column, heading, "heading", **look)
        style = "total" if series.name in (*TOTALS, "Net outgo") else "cell"
        for row, value in enumerate(series, start=top + 2):
            book.put(sheet, row, column, value, style, **look)
        if block.summed:
            total = series.sum() if column else book.say("Total")
            book.put(sheet, last, column, total, "total", **look)
    return last + block.summed
