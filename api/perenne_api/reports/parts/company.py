"""The blocks that show a company by its parts: funds, debts, treaties and protection cover."""

from collections.abc import Mapping

import polars as pl

from perenne.fund.membership import GENERAL, SHAREHOLDERS
from perenne.solvency.ring_fencing import REMAINING
from perenne_api.reports.content import Block, Chart, Column, Section, Series, Table, Text, Value
from perenne_api.reports.words.labels import label

col = pl.col
_BY_FUND = ("assets", "best_estimate", "fdb", "pvfp", "book_equity")
_LARGEST = 8


def _named(fund: str) -> Text:
    """A name that the user chose stays as it is."""
    is_ours = fund in (GENERAL, SHAREHOLDERS, REMAINING)
    return Text("{fund}", {"fund": Value(fund, "name" if is_ours else "text")})


def company_parts(tables: Mapping[str, pl.DataFrame]) -> Section:
    """Empty for one fund that stands alone."""
    draw = {
        "fund_accounts": _funds,
        "ring_fencing": _ring_fencing,
        "debts": _debts,
        "treaties": _treaties,
        "protection_values": _protection,
    }
    blocks = [block for name, part in draw.items() if name in tables for block in part(tables)]
    return Section("parts", "Funds, debts and treaties", blocks)


def _by_fund(title: str, rows: pl.DataFrame, key: str, values: str, note: str = "") -> Table:
    funds = rows["euro_fund"].unique(maintain_order=True).to_list()
    place = col("euro_fund").replace_strict({name: f"fund {n}" for n, name in enumerate(funds)})
    frame = rows.with_columns(place).pivot("euro_fund", index=key, values=values)
    columns = [Column(f"fund {n}", _named(name), "euro") for n, name in enumerate(funds)]
    return Table(title, frame, [Column(key, label(key), "name"), *columns], note)


def _funds(tables: Mapping[str, pl.DataFrame]) -> list[Block]:
    figures = tables["fund_figures"].filter(col("metric").is_in(_BY_FUND))
    totals = tables["fund_charges"].group_by("shock", maintain_order=True).agg(col("net").sum())
    largest = totals.filter(col("net") > 0).top_k(_LARGEST, by="net")["shock"].to_list()
    charges = tables["fund_charges"].filter(col("shock").is_in(largest))
    note = (
        "Before reinsurance, and with each fund taxed as if it stood alone. Protection and other "
        "business are in no fund."
    )
    return [
        _by_fund("By fund", figures.rename({"metric": "item"}), "item", "value", note),
        _by_fund("What each fund loses in the largest shocks, net", charges, "shock", "net"),
    ]


def _ring_fencing(tables: Mapping[str, pl.DataFrame]) -> list[Block]:
    amounts = col("bscr", "notional_scr", "restricted_own_funds", "deduction")
    rows = tables["ring_fencing"].select(amounts, euro_fund="part").unpivot(index="euro_fund")
    note = (
        "Notional SCRs add up with no diversification. Restricted own funds count only up to their "
        "fund's notional SCR."
    )
    return [_by_fund("Ring-fenced funds", rows.rename({"variable": "item"}), "item", "value", note)]


def _debts(tables: Mapping[str, pl.DataFrame]) -> list[Block]:
    columns = [
        Column("debt", "Debt"),
        Column("kind", "Kind", "name"),
        Column("tier", "Tier", "integer"),
        Column("maturity_date", "Maturity date"),
        Column("rate", "Rate", "percent"),
        Column("book_value", "Book value", "euro"),
        Column("value", "Solvency II", "euro"),
    ]
    return [Table("Debts", tables["debts"], columns)]


def _treaties(tables: Mapping[str, pl.DataFrame]) -> list[Block]:
    columns = [
        Column("treaty", "Treaty"),
        Column("kind", "Kind", "name"),
        Column("covers", "Covers"),
        Column("reinsurer", "Reinsurer"),
        Column("share", "Share", "ratio"),
        Column("recoverable", "Recoverable", "euro"),
    ]
    return [Table("Treaties", tables["treaties"], columns)]


def _protection(tables: Mapping[str, pl.DataFrame]) -> list[Block]:
    amounts = {
        "capital": "Capital insured",
        "reserve": "Statutory provision",
        "death": "Death",
        "disability": "Disability",
        "best_estimate": "Best estimate",
    }
    rows = tables["protection_values"].group_by("product").agg(col(*amounts).sum()).sort("product")
    columns = [Column(key, words, "euro") for key, words in amounts.items()]
    return [Table("Borrower and protection cover", rows, [Column("product", "Product"), *columns])]


def funds_along_the_baseline(tables: Mapping[str, pl.DataFrame]) -> Section:
    blocks: list[Block] = []
    if "orsa_fund_figures" in tables:
        rows = tables["orsa_fund_figures"].filter(col("pathway") == col("pathway").first())
        titles = {"assets": "Assets of each fund", "best_estimate": "Best estimate of each fund"}
        for metric, title in titles.items():
            parts = rows.filter(metric=metric).partition_by("euro_fund")
            series = [
                Series(_named(part["euro_fund"][0]), part["value"].to_list()) for part in parts
            ]
            blocks.append(
                Chart(title, parts[0]["year"].to_list(), "Year", series, "euro", half=True)
            )
    return Section("funds", "Each fund along the baseline", blocks)
