"""A run's results by product, by fund and by year, as report content."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass

import polars as pl

from perenne.results import Result
from perenne_api.reports.content import Block, Chart, Column, Series, Table, Unit, Words, verbatim
from perenne_api.reports.words.labels import label, metric_unit
from perenne_api.web.tables import words

col = pl.col
FUNDS = {"general": "General", "shareholders": "Shareholders"}

_FLOWS = (
    *("premiums", "deaths", "surrenders", "maturities", "annuities", "switches", "social_levies"),
    *("expenses", "commissions", "terminal", "net_outgo"),
)
_ACCOUNTS = (
    *("financial_income", "credited", "credited_rate", "net_result", "dividend", "reserves"),
    *("unit_linked_reserves", "ppe", "capitalisation_reserve", "equity"),
)
_OF_A_FUND = ("assets", "best_estimate", "guaranteed_best_estimate", "fdb", "tvog", "pvfp")
_OF_A_PRODUCT = ("euro_reserve", "unit_linked_reserve", "best_estimate", "guaranteed", "fdb")
_BEFORE_REINSURANCE = "Before reinsurance."
_OUTSIDE, _TOTAL = "(outside the funds)", "(total)"
_LINES = {_OUTSIDE: "Protection and other business", _TOTAL: "Total"}


@dataclass(frozen=True)
class Chosen:
    """What the reader has narrowed the results to. Blank is all, or the first pathway."""

    euro_fund: str = ""
    product: str = ""
    pathway: str = ""

    def rows(self, table: pl.DataFrame) -> pl.DataFrame:
        wanted = {key: value for key, value in vars(self).items() if value and key in table.columns}
        return table.filter(True, **wanted)


def by_product(result: Result, chosen: Chosen) -> Iterator[Block]:
    rows = Chosen(chosen.euro_fund).rows(result.tables["product_values"])
    whole = rows.group_by("product", maintain_order=True).agg(
        col("policy_count", *_OF_A_PRODUCT).sum()
    )
    beyond = result.metrics["best_estimate"] - float(whole["best_estimate"].sum())
    if not chosen.euro_fund and abs(beyond) > 1e-8 * abs(result.metrics["assets"]):
        fdb = result.metrics["fdb"] - float(whole["fdb"].sum())
        line = {
            "product": _OUTSIDE,
            "best_estimate": beyond,
            "guaranteed": beyond - fdb,
            "fdb": fdb,
        }
        whole = pl.concat([whole, pl.DataFrame([line])], how="diagonal")
    columns = [
        Column("product", "Product", words=_LINES),
        Column("policy_count", "Contracts", "count"),
        *(Column(name, label(name), "euro") for name in _OF_A_PRODUCT),
    ]
    yield Table("Values by product", _totalled(whole, "product"), columns, _BEFORE_REINSURANCE)
    flows = Chosen(chosen.euro_fund).rows(result.tables["product_cash_flows"])
    wide, columns = _spread(flows, "year", "product", "net_outgo")
    title = "Discounted net outgo by year and product"
    yield Table(title, wide, [Column("year", "Year of projection", "integer"), *columns])


def by_fund(result: Result, chosen: Chosen) -> Iterator[Block]:
    tables, fund = result.tables, Column("euro_fund", "Euro fund", words=FUNDS | _LINES)
    figures = tables["fund_figures"].pivot("metric", index="euro_fund", values="value")
    names = [name for name in _OF_A_FUND if name in figures.columns]
    note = (
        "Before reinsurance, and with each fund taxed as if it stood alone. Protection and other "
        "business are in no fund."
    )
    columns = [fund, *(Column(name, label(name), "euro") for name in names)]
    yield Table(
        "Figures by fund", _totalled(figures["euro_fund", *names], "euro_fund"), columns, note
    )
    for amount, title in (("gross", "Gross loss in each shock"), ("net", "Net loss in each shock")):
        wide, columns = _spread(tables["fund_charges"], "shock", "euro_fund", amount, FUNDS)
        shock = Column("shock", "Shock", "name")
        yield Table(title, wide, [shock, *columns], "A negative loss is a gain.")
    if "fund_margins" in tables:
        wide, columns = _spread(
            tables["fund_margins"], "margin", "euro_fund", "present_value", FUNDS
        )
        said = {name: words.heading("fund_margins", name) for name in wide["margin"]}
        columns.insert(0, Column("margin", "Margin", words=said | _LINES))
        yield Table("Future profits by fund and margin", _totalled(wide, "margin"), columns)


def by_year(result: Result, chosen: Chosen) -> Iterator[Block]:
    tables, year = result.tables, Column("year", "Year of projection", "integer")
    if chosen.product:
        names: Sequence[str] = ("net_outgo", "guaranteed_outgo")
        source = "product_cash_flows"
    else:
        names = _FLOWS
        source = _of_fund(tables, chosen, "fund_cash_flows", "discounted_cash_flows")
    flows = chosen.rows(tables[source]).group_by("year").agg(col(*names).sum()).sort("year")
    series = [Series("Net outgo", flows["net_outgo"].to_list(), "bar")]
    yield Chart("Discounted net outgo", flows["year"].to_list(), year.label, series, "euro")
    note = "Means over the risk-neutral scenarios. Net outgo adds up to the best estimate."
    columns = [year, *(Column(name, label(name), "euro") for name in names)]
    yield Table("Discounted cash flows", flows, columns, note)
    if not chosen.product:
        accounts = chosen.rows(tables[_of_fund(tables, chosen, "fund_accounts", "yearly_accounts")])
        note = "Reserves are those at the year's end."
        yield _by_item("Mean accounts", accounts, "mean", year, note)


def along_pathways(result: Result, chosen: Chosen) -> Iterator[Block]:
    tables, year = result.tables, Column("year", "Year", "integer")
    chosen = Chosen(chosen.euro_fund, "", chosen.pathway or tables["solvency_path"]["pathway"][0])
    if chosen.euro_fund and "orsa_fund_figures" in tables:
        rows = chosen.rows(tables["orsa_fund_figures"])
        path, names = rows.pivot("metric", index="year", values="value"), _OF_A_FUND
    else:
        path = chosen.rows(tables["solvency_path"])
        names = ("assets", "best_estimate", "risk_margin", "own_funds", "scr", "solvency_ratio")
    columns = [Column(n, label(n), metric_unit(n)) for n in names if n in path.columns]
    yield Table("Position by year", path, [year, *columns])
    source = _of_fund(tables, chosen, "orsa_fund_accounts", "orsa_accounts")
    if source in tables:
        yield _by_item("Projected accounts", chosen.rows(tables[source]), "value", year)


@dataclass(frozen=True)
class View:
    """Offered to the runs that have the table it `needs`. `filters` name fields of `Chosen`."""

    words: str
    needs: str
    blocks: Callable[[Result, Chosen], Iterator[Block]]
    filters: tuple[str, ...] = ()


VIEWS = {
    "product": View("By product", "product_values", by_product, ("euro_fund",)),
    "fund": View("By fund", "fund_figures", by_fund),
    "year": View("By year", "discounted_cash_flows", by_year, ("euro_fund", "product")),
    "pathway": View("Along a pathway", "solvency_path", along_pathways, ("pathway", "euro_fund")),
}
_LISTED_IN = {"euro_fund": "fund_figures", "product": "product_values", "pathway": "solvency_path"}


def choices(result: Result, key: str) -> list[str]:
    table = result.tables.get(_LISTED_IN[key])
    return [] if table is None else table[key].unique(maintain_order=True).to_list()


def _of_fund(tables: Mapping[str, pl.DataFrame], chosen: Chosen, own: str, whole: str) -> str:
    """A company of one fund has no table by fund."""
    return own if chosen.euro_fund and own in tables else whole


def _totalled(rows: pl.DataFrame, key: str) -> pl.DataFrame:
    total = rows.select(pl.exclude(key).sum()).with_columns(pl.lit(_TOTAL).alias(key), strong=True)
    return pl.concat([rows, total], how="diagonal_relaxed")


def _spread(
    rows: pl.DataFrame, down: str, across: str, amount: str, said: Mapping[str, str] | None = None
) -> tuple[pl.DataFrame, list[Column]]:
    """A column for each name, under a key that no name can clash with, and their total."""
    names = rows[across].unique(maintain_order=True).to_list()
    sums = [col(amount).filter(col(across) == n).sum().alias(f"_{k}") for k, n in enumerate(names)]
    wide = rows.group_by(down, maintain_order=True).agg(*sums, total=col(amount).sum())
    headings: list[Words] = [(said or {}).get(name) or verbatim(name) for name in names]
    columns = [Column(f"_{number}", each, "euro") for number, each in enumerate(headings)]
    return wide, columns + [Column("total", "Total", "euro")] * (len(names) > 1)


def _by_item(title: str, rows: pl.DataFrame, amount: str, year: Column, note: str = "") -> Table:
    wide = rows.filter(col("item").is_in(_ACCOUNTS)).pivot("item", index="year", values=amount)
    columns = [year]
    for name in (name for name in _ACCOUNTS if name in wide.columns):
        unit: Unit = "percent" if name.endswith("_rate") else "euro"
        columns.append(Column(name, words.heading("yearly_accounts", name), unit))
    return Table(title, wide, columns, note)
