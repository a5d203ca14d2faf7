"""From the valued dates to the ORSA's tables, checks and findings."""

import datetime
import itertools
from collections.abc import Iterator, Mapping, Sequence
from typing import Any, NamedTuple

import polars as pl
from msgspec.structs import asdict

from perenne.climate.pathways.pathway import INDEX, Pathway
from perenne.climate.sectors import eiopa_groups, gics_group, sectors
from perenne.company.company import COMPANY
from perenne.findings import Finding, finding_from
from perenne.formats.insurer.holding_columns import IS_CORPORATE_BOND, IS_SHARE
from perenne.messages import Message
from perenne.orsa.climate.cases import Case, CaseName
from perenne.orsa.settings import Limits
from perenne.results import Check, Result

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
_NAMED = 5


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


def limits(path: pl.DataFrame, appetite: Limits) -> Result:
    rows, breaches = [], []
    for (pathway,), part in path.partition_by("pathway", as_dict=True).items():
        for metric, level in asdict(appetite).items():
            if level is None:
                continue
            lowest, below = (
                part.sort(metric, "year").row(0, named=True),
                part.filter(col(metric) < level),
            )
            first = below.select("year", metric).row(0) if len(below) else (None, None)
            rows.append((pathway, metric, float(level), *first, lowest["year"], lowest[metric]))
            if len(below):
                breaches.append(_breach(pathway, metric, float(level), *first))
    schema = {"pathway": pl.String, "metric": pl.String, "level": pl.Float64}
    for name in ("breach", "lowest"):
        schema |= {f"{name}_year": pl.Int64, f"{name}_value": pl.Float64}
    table = pl.DataFrame(rows, schema, orient="row")
    metrics = {"lowest_solvency_ratio": float(path["solvency_ratio"].to_numpy().min())}
    metrics["limits_breached"] = len(breaches)
    if breaches:
        metrics["first_breach_year"] = int(table["breach_year"].drop_nulls().to_numpy().min())
    return Result(metrics, {"orsa_limits": table}, warnings=breaches)


def _breach(pathway: str, metric: str, level: float, year: Any, found: Any) -> Finding:
    def shown(amount: float) -> Message:
        if metric.endswith("ratio"):
            return Message("{ratio:.1%}", ratio=amount)
        return Message("{amount:euros}", amount=amount)

    return Finding(
        "limit_breached",
        "breach",
        "On {pathway}, {metric} first falls below its limit of {level} in {year}, at {found}.",
        about=f"limits.{metric}",
        pathway=pathway,
        metric=metric,
        level=shown(level),
        year=str(year),
        found=shown(found),
    )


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


def sector_losses(dates: Sequence[Date], case: Case, baseline: str) -> pl.DataFrame:
    """A gain is negative. Holdings with no sector have a null one."""
    losses: dict[tuple[str, int, str, str | None], float] = {}
    for date in (date for date in dates if date.pathway != baseline):
        for asset_class, label, loss in date.found["losses"]:
            merged = asset_class == "equity" and case.name.granularity != 22
            key = (date.pathway, date.year, asset_class, label if merged else case.codes.get(label))
            losses[key] = losses.get(key, 0.0) + loss
    schema = {"pathway": pl.String, "year": pl.Int64, "asset_class": pl.String, "sector": pl.String}
    rows = [(*key, loss) for key, loss in losses.items()]
    return pl.DataFrame(rows, pl.Schema(schema) | {"loss": pl.Float64()}, orient="row")


def exposure(
    assets: pl.DataFrame, codes: Mapping[str, str], sector_map: Mapping[str, str]
) -> pl.DataFrame:
    """The general fund alone. A label that spans several of EIOPA's groups names them all."""
    kind = col("asset_type")
    asset_class = (
        pl.when(IS_SHARE)
        .then(pl.lit("equity"))
        .when(IS_CORPORATE_BOND)
        .then(pl.lit("corporate_bond"))
        .when(kind.str.ends_with("_bond"))
        .then(pl.lit("sovereign_bond"))
        .otherwise(kind)
    )
    lines = assets.select(
        asset_class, pl.when(IS_SHARE | IS_CORPORATE_BOND).then("sector"), "market_value"
    )
    values: dict[tuple[str | None, ...], float] = {}
    for name, label, value in lines.rows():
        groups: tuple[str | None, ...] = (None,) * 5
        if label is not None:
            sector, eiopa = sectors()[codes[label]], eiopa_groups(sector_map.get(label, label))
            groups = (
                sector.code,
                sector.label,
                gics_group(sector_map.get(label, label)),
                ", ".join(eiopa),
                sector.climate_class,
            )
        values[name, *groups] = values.get((name, *groups), 0.0) + value
    texts = ("asset_class", "sector", "label", "gics", "eiopa_groups", "climate_class")
    schema = pl.Schema(dict.fromkeys(texts, pl.String)) | {"market_value": pl.Float64()}
    table = pl.DataFrame([(*key, value) for key, value in values.items()], schema, orient="row")
    total = sum(values.values()) or 1.0
    return table.with_columns(share=col("market_value") / total).sort(texts, nulls_last=True)


def applied(pathways: Sequence[Pathway], opening: int) -> pl.DataFrame:
    """In the layout of a pathway table. Rates and mortality are shown at a few keys."""

    def series(pathway: Pathway) -> Iterator[tuple[str, str, Any]]:
        yield from (("equity_return", key, f - 1) for key, f in pathway.equities.items())
        yield "property_return", INDEX, pathway.real_estate - 1
        for key, beyond in pathway.energy_classes.items():
            if (beyond != 1).any():
                yield "property_return", key, pathway.real_estate * beyond - 1
        yield from (("spot_rate", str(m), pathway.rates[:, m - 1]) for m in (1, 5, 10, 20, 30))
        yield from (("spread_shift", key, shift) for key, shift in pathway.spreads.items())
        yield "inflation", INDEX, pathway.inflation
        yield from (("mortality", str(age), pathway.mortality[:, age]) for age in (30, 50, 70, 90))

    rows = [
        (pathway.name, variable, key, year, value)
        for pathway in pathways
        for variable, key, values in series(pathway)
        for year, value in enumerate(values.tolist(), start=opening + 1)
    ]
    return pl.DataFrame(rows, ["pathway", "variable", "key", "year", "value"], orient="row")


def later_verdicts(dates: Sequence[Date], known: Sequence[Finding]) -> Result:
    """Each check over all dates, and each kind of finding once, where it first arises."""

    def place(date: Date) -> Message:
        case = "" if date.case == dates[0].case else f" ({', '.join(map(str, date.case))})"
        return Message("{year} on {pathway}", year=str(date.year), pathway=date.pathway + case)

    seen, findings = {finding.kind for finding in known}, []
    verdicts: dict[str, list[tuple[Date, bool]]] = {}
    for date in sorted(dates, key=lambda date: date.year):
        for name, (passed, _) in date.found["checks"].items():
            verdicts.setdefault(name, []).append((date, passed))
        for finding in map(finding_from, date.found["findings"]):
            if finding.kind not in seen:
                seen.add(finding.kind)
                first = Message("First in {place}: {finding}", place=place(date), finding=finding)
                findings.append(finding.restated(first))
    checks = []
    for name, found in verdicts.items():
        failed = [place(date) for date, passed in found if not passed]
        checks.append(
            Check(f"{name}_at_every_date", not failed, {"dates": len(found), "failed": len(failed)})
        )
        if failed:
            more = [Message("{count} more", count=len(failed) - _NAMED)] * (len(failed) > _NAMED)
            fails = Finding(
                "check_fails_later",
                "serious",
                "The check {name} fails in {places:and}.",
                name=name,
                places=failed[:_NAMED] + more,
            )
            findings.append(fails)
    return Result(checks=checks, warnings=findings)
