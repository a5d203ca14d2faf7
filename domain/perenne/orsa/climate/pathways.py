"""The pathways that a study asks for, found in its inputs and completed."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np
import polars as pl

from perenne.climate.pathways import filling, ngfs
from perenne.climate.pathways import tables as pathway_tables
from perenne.climate.pathways.filling import MATURITIES, Given, OpeningMarket
from perenne.climate.pathways.pathway import Pathway
from perenne.climate.pathways.variables import SCHEMA
from perenne.company.market import Market
from perenne.datasets import Dataset
from perenne.errors import Fault, Faults, InputError
from perenne.findings import Finding
from perenne.formats.reading.cells import plain
from perenne.fund.euro_fund import EuroFund
from perenne.market.curve import Curve
from perenne.messages import Message
from perenne.orsa.settings import LONGEST, PathSettings
from perenne.portfolio.assets.pots import gather_pots

BELOW, WELL_ABOVE = 2.0, 2.5
"""Degrees of warming. The Directive gives no figure for "significantly above" 2 °C."""

_IF_MISSING = {
    (
        "equity_return",
        "equity_index",
        "value_added",
    ): "Equities earn the forward rates and risk_premia.equity",
    (
        "property_return",
        "property_index",
    ): "Property earns the forward rates and risk_premia.property",
    ("spot_rate",): "The forward rates of the opening curve",
    ("inflation",): "The rate of scenarios.inflation",
}


@dataclass(frozen=True, eq=False)
class PathwaySet:
    """`pathways` starts with the baseline. `sources` says where each variable came from."""

    pathways: list[Pathway]
    in_full: list[tuple[Pathway, Pathway]]
    """The baseline beside each other pathway, for as long as both give equities."""
    market: OpeningMarket
    sources: pl.DataFrame
    findings: list[Finding]


def valued_years(settings: PathSettings, others: Mapping[str, Sequence[int]]) -> list[int]:
    """The years to value after the opening one. `others` are more years to check, by their key."""
    opening, horizon = settings.valuation_date.year, settings.horizon
    if not opening < horizon <= opening + LONGEST:
        cause = Message(
            "is not from {first} to {last}, as the valuation date needs",
            first=str(opening + 1),
            last=str(opening + LONGEST),
        )
        raise InputError(Fault("study", cause, column="horizon", value=str(horizon)))
    named = {"years": [y for y in settings.years if y != opening], **others}
    named["plan.dividends"] = [year for year in settings.plan.dividends if year <= opening]
    outside = Message(
        "is not from {first} to the horizon, {last}", first=str(opening + 1), last=str(horizon)
    )
    faults = Faults()
    faults.extend(
        Fault("study", outside, None, key, str(year))
        for key, years in named.items()
        for year in years
        if not opening < year <= horizon
    )
    faults.raise_any()
    chosen = named["years"] if settings.years else range(opening + 1, horizon + 1)
    return sorted({*chosen, *(year for years in others.values() for year in years)})


def pathways_of(
    settings: PathSettings,
    inputs: Mapping[str, Dataset],
    fund: EuroFund,
    opening: Market,
    wanted: Sequence[str],
    held: Sequence[str],
) -> PathwaySet:
    """With no name `wanted`, every pathway of the inputs. `held` are sectors of the 22."""
    table, export = inputs.get("pathways"), inputs.get("ngfs")
    if export is None and settings.ngfs != ngfs.NgfsSettings():
        raise InputError(Fault("study", Message("is required by [ngfs]"), column="inputs.ngfs"))
    if table is None and export is None:
        table = pathway_tables.KIND.builtins["illustrative"]()
    source = " and ".join(dataset.name for dataset in (table, export) if dataset)
    rows = _chosen_rows(settings, table, export, wanted, source)
    given = {name: filling.series_in(part) for name, part in rows.items()}
    faults = Faults()
    for name, series in given.items():
        faults.extend(filling.series_faults(series, name, source, settings.horizon))
    faults.raise_any()

    market, baseline = _opening_market(fund, opening), next(iter(given.values()))
    premia = settings.risk_premia
    market = replace(market, equity_premium=premia.equity, property_premium=premia.property)
    pathways = [
        filling.filled(name, series, baseline, market, settings.horizon)
        for name, series in given.items()
    ]
    in_full = []
    for name, series in list(given.items())[1:]:
        last = filling.last_equity_year(series, baseline, market.year + LONGEST)
        usual = filling.filled(pathways[0].name, baseline, baseline, market, last)
        in_full.append((usual, filling.filled(name, series, baseline, market, last)))
    findings = list(_findings(pathways, given, market.year, held))
    if export and ngfs.lacks_its_baseline(export):
        no_baseline = Finding(
            "export_has_no_baseline",
            "note",
            "{name} gives differences and no baseline. They are added to this study's baseline, "
            "which follows the opening market where no table gives it.",
            about="inputs.ngfs",
            name=export.name,
        )
        findings.append(no_baseline)
    if table and table.document.get("illustrative"):
        illustrative = Finding(
            "pathways_illustrative",
            "serious",
            "The pathways are illustrative: a few published figures, completed by assumptions. "
            "They are not the ACPR's scenarios, nor the NGFS's.",
            about="inputs.pathways",
        )
        findings.insert(0, illustrative)
    if table and table.document.get("derived"):
        derived = Finding(
            "pathways_derived",
            "serious",
            "The pathway is derived from published outcomes of the ACPR's 2023 exercise, and its "
            "course from year to year is assumed. It is not the ACPR's own scenario.",
            about="inputs.pathways",
        )
        findings.insert(0, derived)
    return PathwaySet(pathways, in_full, market, _sources(rows), findings)


def _chosen_rows(
    settings: PathSettings,
    table: Dataset | None,
    export: Dataset | None,
    wanted: Sequence[str],
    source: str,
) -> dict[str, pl.DataFrame]:
    """A pathway that both inputs hold takes the table's series where both give one."""
    in_table = table.table["pathway"].unique(maintain_order=True).to_list() if table else []
    in_export = ngfs.scenario_names(export) if export else []
    offered = {plain(name): name for name in (*in_table, *in_export)}
    implied = {}
    if export and ngfs.lacks_its_baseline(export) and plain(ngfs.BASELINE) not in offered:
        offered[plain(ngfs.BASELINE)] = ngfs.BASELINE
        implied[plain(ngfs.BASELINE)] = ngfs.implied_baseline(settings.horizon)
    asked = [
        ("baseline", settings.baseline),
        *(("pathways", n) for n in wanted or offered.values()),
    ]
    cause = Message(
        "is not a pathway or scenario of this input; choose from {names}",
        names="; ".join(offered.values()),
    )
    if unknown := [
        Fault(source, cause, None, key, n) for key, n in asked if plain(n) not in offered
    ]:
        raise InputError(*unknown)
    rows, faults = {}, Faults()
    for key in dict.fromkeys(plain(name) for _, name in asked):
        parts = [_table_rows(table, name) for name in in_table if table and plain(name) == key]
        parts += [implied[key]] if key in implied else []
        own = pl.concat(parts).select("variable", "key").unique() if parts else None
        with faults.gathering():
            for name in (name for name in in_export if plain(name) == key):
                assert export is not None
                read = ngfs.pathway_rows(export, name, settings.ngfs)
                parts.append(read if own is None else read.join(own, on=own.columns, how="anti"))
            rows[offered[key]] = pl.concat(parts)
    faults.raise_any()
    return rows


def _table_rows(table: Dataset, name: str) -> pl.DataFrame:
    origins = table.document.get("origins", {}).get(name, {})
    origin = pl.col("variable").replace_strict(origins, default=table.name, return_dtype=pl.String)
    return table.table.filter(pathway=name).select(*SCHEMA, origin=origin)


def _opening_market(fund: EuroFund, market: Market) -> OpeningMarket:
    basic, terms = market.basis.basic, np.arange(1.0, MATURITIES + 1)
    swaps = replace(market, regime=market.regime.with_rules("extrapolation", "2027")).basis.liquid
    extrapolated = terms > market.regime.value("curve_last_liquid_point")
    long_end = Curve.from_prices(swaps.discount(terms)).spot - basic.spot[:MATURITIES]
    direct = fund.holdings.filter(pl.col("asset_type").is_in(["equity", "property"]))
    given = fund.assumptions.investment.income_yield
    pots, _ = gather_pots(direct, given, (), ("equity", "property"), ())
    dividends, rents = (
        float(np.average(part["income_yield"], weights=part["size"]))
        for part in (pots.filter(asset_class=name) for name in ("equity", "property"))
    )
    year, inflation = fund.date.year, market.scenarios.inflation.rate
    return OpeningMarket(year, basic, long_end * extrapolated, inflation, dividends, rents)


def _sources(rows: Mapping[str, pl.DataFrame]) -> pl.DataFrame:
    found = [
        part.group_by("variable", "origin", maintain_order=True)
        .agg(first_year=pl.col("year").min(), last_year=pl.col("year").max())
        .select(pl.lit(name).alias("pathway"), "variable", "first_year", "last_year", "origin")
        for name, part in rows.items()
    ]
    baseline = found[0]
    filled = [
        {"pathway": baseline["pathway"][0], "variable": names[0], "origin": f"Not given. {rule}"}
        for names, rule in _IF_MISSING.items()
        if not baseline["variable"].is_in(names).any()
    ]
    return pl.concat([baseline, pl.DataFrame(filled, schema=baseline.schema), *found[1:]])


def _findings(
    pathways: list[Pathway], given: Mapping[str, Given], year: int, held: Sequence[str]
) -> Iterator[Finding]:
    baseline = given[pathways[0].name]
    if harmless := [pathway.name for pathway in pathways[1:] if not pathway.physical_risk]:
        yield Finding(
            "no_physical_risk",
            "note",
            "No physical risk is carried by {names}: the results there leave out the damage of a "
            "warmer climate.",
            about="inputs.pathways",
            names=harmless,
        )
    for name, series in given.items():
        if gaps := filling.opening_gaps(series, year):
            yield Finding(
                "pathway_opens_apart",
                "note",
                "{name} has already left the baseline in {year} ({variables}). The opening values "
                "are taken as they are, and the whole gap comes by the next year given.",
                about="inputs.pathways",
                name=name,
                year=str(year),
                variables=list(gaps),
            )
        for variable, missing in filling.sectors_left_out(series, baseline, held).items():
            yield Finding(
                "pathway_lacks_sectors",
                "note",
                "{name} gives no {variable} for {sectors}, which take {rule}.",
                about="inputs.pathways",
                name=name,
                variable=variable,
                sectors=list(missing),
                rule=Message("no gap")
                if variable == "elasticity"
                else Message("the forward rates"),
            )


def warming_findings(pathways: Sequence[Pathway]) -> Iterator[Finding]:
    degrees = [pathway.warming for pathway in pathways if pathway.warming is not None]
    needs = {
        Message("below {degrees:g} °C", degrees=BELOW): min(degrees, default=BELOW) < BELOW,
        Message("significantly above it ({degrees:g} °C or more)", degrees=WELL_ABOVE): (
            max(degrees, default=0.0) >= WELL_ABOVE
        ),
    }
    if lacking := [need for need, met in needs.items() if not met]:
        yield Finding(
            "warming_not_covered",
            "note",
            "No pathway states a warming {levels:or}. Directive 2009/138/EC, Art. 45a, asks for "
            "one of each; the variable `warming` states it.",
            about="inputs.pathways",
            levels=lacking,
        )
