"""From the valued dates to the ORSA's tables of figures and accounts."""

import datetime
import itertools
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import polars as pl

from perenne.company.company import COMPANY
from perenne.orsa.climate.cases import CaseName

col = pl.col
TABLES = {
    "solvency_path": "The main case's own funds, SCR and ratio on each pathway, opening included",
    "orsa_figures": "Every figure of every case, pathway and date, one metric to a row",
    "orsa_comparisons": "Deviations from the baseline, gains on the constant strategy, and biases "
    "against 22 sectors",
    "orsa_drivers": "With driver_years: each gap to the baseline, split by full revaluation",
    "orsa_limits": "Each limit of the risk appetite on each pathway, with its first breach",
    "own_funds_bridge": "What moves own funds to each date valued, from the one before",
    "orsa_accounts": "The main case's statutory accounts in each year of each pathway",
    "orsa_fund_accounts": "With several funds: the same by fund, each taxed as if it stood alone",
    "orsa_fund_figures": "With several funds: each one's metrics at each date of the main case",
    "sector_losses": "Losses against the baseline on equities, property and spreads, by sector",
    "climate_exposure": "The opening holdings by sector, for the materiality assessment",
    "climate_pathways": "The yearly returns, rates, spreads and mortality that were applied",
    "climate_sources": "Where each variable of each pathway comes from, or what filled it",
    "dividend_shocks": "Each sector's instantaneous shock and discount rate; blank for the index",
    "climate_add_ons": "Each instantaneous shock's add-on to overall solvency needs, by case",
}
CASE = list(CaseName._fields)
COMPARED = (
    *("assets", "best_estimate", "pvfp", "net_assets", "risk_margin", "own_funds", "scr"),
    *("solvency_ratio", "equity_unrealised"),
)
_RATIOS = ["solvency_ratio", "equity_unrealised"]
_PATH = (
    "own_funds",
    "scr",
    "solvency_ratio",
    "mcr",
    "mcr_ratio",
    "assets",
    "best_estimate",
    "risk_margin",
)


class Date(NamedTuple):
    """`found` is what `solvency_at` returned."""

    case: CaseName
    pathway: str
    year: int
    found: Mapping[str, Any]


def solvency_path(dates: Sequence[Date]) -> pl.DataFrame:
    return pl.DataFrame(
        {"pathway": date.pathway, "year": date.year}
        | {name: date.found["metrics"][name] for name in _PATH}
        | {"date": datetime.date.fromisoformat(date.found["date"]), "regime": date.found["regime"]}
        | {"binding_interest_shock": date.found["binding_interest_shock"] or ""}
        for date in dates
    )


def figures(dates: Sequence[Date]) -> pl.DataFrame:
    rows = [
        (*date.case, date.pathway, date.year, *metric)
        for date in dates
        for metric in date.found["metrics"].items()
    ]
    return pl.DataFrame(rows, [*CASE, "pathway", "year", "metric", "value"], orient="row")


def comparisons(all_figures: pl.DataFrame, baseline: str) -> pl.DataFrame:
    """Each figure against the same one on the baseline, at constant weights, or on 22 sectors."""
    compared = all_figures.filter(col("metric").is_in(COMPARED))
    keys = [*CASE, "pathway", "year", "metric"]
    references = {
        "deviation": ("pathway", baseline),
        "strategy_gain": ("strategy", "constant"),
        "granularity_bias": ("granularity", 22),
    }
    parts = []
    for name, (key, usual) in references.items():
        others = [other for other in keys if other != key]
        reference = compared.filter(col(key) == usual).select(*others, reference="value")
        joined = compared.filter(col(key) != usual).join(
            reference, on=others, maintain_order="left"
        )
        parts.append(joined.select(pl.lit(name).alias("comparison"), pl.all()))
    difference = col("value") - col("reference")
    has_scale = (col("reference") != 0) & ~col("metric").is_in(_RATIOS)
    return pl.concat(parts).with_columns(
        difference=difference, relative=pl.when(has_scale).then(difference / col("reference").abs())
    )


def drivers(
    chains: Mapping[tuple[str, int], Sequence[tuple[str, Mapping[str, Any]]]],
) -> pl.DataFrame:
    """A chain starts at the baseline, and each later link adds the driver that it names."""
    names = ("own_funds", "scr", "solvency_ratio")
    rows = [
        (pathway, year, driver, *(after["metrics"][n] - before["metrics"][n] for n in names))
        for (pathway, year), chain in chains.items()
        for (_, before), (driver, after) in itertools.pairwise(chain)
    ]
    schema = pl.Schema({"pathway": pl.String, "year": pl.Int64, "driver": pl.String})
    return pl.DataFrame(rows, schema | dict.fromkeys(names, pl.Float64()), orient="row")


def accounts(dates: Sequence[Date], opening: int) -> dict[str, pl.DataFrame]:
    """The company's and, if it has several funds, theirs with their figures."""
    last = {date.pathway: date.found["accounts"] for date in dates}
    rows = [
        (pathway, year, fund, item, value)
        for pathway, years in last.items()
        for year, funds in enumerate(years, start=opening + 1)
        for fund, items in funds.items()
        for item, value in items.items()
        if item != "deflator"
    ]
    schema = {"pathway": pl.String, "year": pl.Int64, "euro_fund": pl.String}
    table = pl.DataFrame(rows, schema | {"item": pl.String, "value": pl.Float64}, orient="row")
    tables = {"orsa_accounts": table.filter(euro_fund=COMPANY).drop("euro_fund")}
    if by_fund := [
        (date.pathway, date.year, fund, metric, float(value))
        for date in dates
        for fund, metrics in date.found["funds"].items()
        for metric, value in metrics.items()
    ]:
        tables["orsa_fund_accounts"] = table.filter(col("euro_fund") != COMPANY)
        tables["orsa_fund_figures"] = pl.DataFrame(
            by_fund, [*schema, "metric", "value"], orient="row"
        )
    return tables
