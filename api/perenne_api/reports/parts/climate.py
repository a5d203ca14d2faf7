"""The sections of the climate ORSA's report on losses, exposure and assumptions."""

from collections import defaultdict
from collections.abc import Mapping

import polars as pl

from perenne.climate.sectors import sectors
from perenne.results import Result
from perenne_api.reports.content import (
    Bars,
    Block,
    Chart,
    Column,
    Figure,
    Figures,
    Listing,
    Section,
    Series,
    Table,
    Text,
    Unit,
    Value,
    Words,
)
from perenne_api.reports.view import RunView
from perenne_api.reports.words.labels import label

col = pl.col
Tables = Mapping[str, pl.DataFrame]

_CASE = ("portfolio", "strategy", "granularity")
_CASE_COLUMNS = (
    Column("portfolio", "Portfolio", "name"),
    Column("strategy", "Strategy", "name"),
    Column("granularity", "Sectors", "integer"),
)
_CHARTED = 12
_NO_SECTOR = {
    "equity": "Equities with no sector",
    "property": "Property",
    "corporate_bond": "Corporate bonds with no sector",
    "sovereign_bond": "Sovereign bonds",
}
_LIMITS = (
    "Each pathway is one future. No probability is given, and the add-on is no 99.5% quantile.",
    "Management follows the fund's rules and the plan on every pathway. Nobody reacts to a breach.",
    "Bonds earn the risk-free rate, net of defaults. Spreads move prices, but no rating migrates.",
    "Nested scenarios keep today's volatilities, unless a calibrated set gives them a path.",
    "The 2027 rules, the ultimate forward rate and the MCR's floor stay until the horizon.",
    "Climate changes neither lapses nor sales directly. Legal and reputational risks are left out.",
)


def titled(name: str) -> Text:
    """A pathway's name, which may be the user's."""
    return Text("{name}", {"name": Value(name, "name")})


def of_main_case(tables: Tables, name: str) -> pl.DataFrame:
    main = tables["orsa_figures"].select(_CASE).row(0, named=True)
    return tables[name].filter(**main)


def _sector_words(asset_class: str, sector: str | None) -> str:
    if sector is None:
        return _NO_SECTOR[asset_class]
    return sectors()[sector].label if sector in sectors() else f"{label(sector)} equities"


def losses(tables: Tables) -> Section:
    last = tables["sector_losses"].filter(col("year") == col("year").max())
    if last.is_empty():
        return Section("losses", "", [])
    names = tables["solvency_path"]["pathway"].unique(maintain_order=True)[1:]
    by_pathway = {name: defaultdict[str, float](float) for name in names}
    for name, *key, loss in last["pathway", "asset_class", "sector", "loss"].rows():
        by_pathway[name][_sector_words(*key)] += loss
    found = list(by_pathway.values())
    sectors_hit = dict.fromkeys(words for each in found for words in each)
    ranked = sorted(sectors_hit, key=lambda words: -max(abs(each[words]) for each in found))
    shown, rest = ranked[:_CHARTED], ranked[_CHARTED:]
    series = [
        Series(titled(name), [each[w] for w in shown] + [sum(each[w] for w in rest)] * bool(rest))
        for name, each in by_pathway.items()
    ]
    title = Text("Losses up to {year}", {"year": Value(last["year"][0], "integer")})
    lead = (
        "What the general fund's equities and property earned less than on the baseline, and what "
        "its bonds lost to wider spreads, added up without discounting and before policyholders "
        "take their share. A gain is negative. Risk-free rates are left out."
    )
    bars = Bars(title, [*shown, *["Remaining sectors"] * bool(rest)], series, "euro")
    return Section("losses", "Losses by sector", [bars], lead)


def add_ons(result: Result) -> Section:
    if "climate_add_ons" not in result.tables:
        return Section("add_ons", "", [])
    table = of_main_case(result.tables, "climate_add_ons")
    table = table.with_columns(
        share=pl.when(col("net_assets") > 0).then(col("add_on") / col("net_assets"))
    )
    figures = [
        Figure("SCR", result.metrics["scr"], "euro"),
        Figure("Climate add-on", result.metrics["climate_add_on"], "euro"),
        Figure("Overall solvency needs", result.metrics["overall_solvency_needs"], "euro"),
    ]
    columns = [
        Column("shock", "Shock", "name"),
        Column("asset_loss", "Loss on assets", "euro"),
        Column("add_on", "Add-on", "euro"),
        Column("add_on_se", "Its standard error", "euro"),
        Column("share", "Of net assets", "ratio"),
    ]
    lead = (
        "A dividend model turns each pathway into one fall in today's equity prices; other shocks "
        "were supplied. The add-on is the loss left to the insurer after profit sharing, before "
        "tax. The largest is added to the SCR for overall solvency needs, and never to the "
        "regulatory SCR. It measures exposure, and cannot compare strategies."
    )
    return Section(
        "add_ons", "Instantaneous shocks", [Figures(figures), Table("", table, columns)], lead
    )


def recalibrated(tables: Tables) -> Section:
    if (table := tables.get("orsa_recalibrated_scr")) is None:
        return Section("recalibrated", "", [])
    blocks: list[Block] = []
    for part in table.partition_by("pathway"):
        shocks = part.partition_by("shock")
        series = [Series("Regulatory", shocks[0]["regulatory_solvency_ratio"].to_list())]
        series += [Series(titled(s["shock"][0]), s["solvency_ratio"].to_list()) for s in shocks]
        title = Text("Solvency ratio on {name}", {"name": Value(part["pathway"][0], "name")})
        blocks.append(Chart(title, shocks[0]["year"].to_list(), "Year", series, "ratio", half=True))
    columns = [
        Column("pathway", "Pathway", "name"),
        Column("shock", "Shock", "name"),
        Column("year", "Year", "integer"),
        Column("regulatory_scr", "Regulatory SCR", "euro"),
        Column("scr", "Recalibrated SCR", "euro"),
        Column("ratio_change", "Change in the ratio", "points"),
    ]
    ends = table.filter((col("year") == col("year").min()) | (col("year") == col("year").max()))
    lead = (
        "At each date, the SCR is calculated again with the recalibrated shocks. It has no "
        "regulatory standing, and the limits and the dividends follow the regulatory one."
    )
    blocks.append(Table("", ends, columns))
    return Section("recalibrated", "The SCR under recalibrated shocks", blocks, lead)


def materiality(result: Result) -> Section:
    if (table := result.tables.get("climate_materiality")) is None:
        return Section("materiality", "", [])
    columns = [
        Column("exposure", "Exposure", "name"),
        Column("climate_risk", "Climate risk", "name"),
        Column("prudential_risk", "Prudential risk", "name"),
        Column("amount", "Amount", "euro"),
        Column("loss", "Worst loss", "euro"),
        Column("pathway", "Pathway", "name"),
        Column("share_of_own_funds", "Of own funds", "ratio"),
        Column("verdict", "Verdict", "name"),
    ]
    lead = Text(
        "A risk is marked material if its worst loss on any pathway exceeds {threshold} of opening "
        "own funds. Losses on assets are before profit sharing and tax. A risk that is not "
        "measured may still be material: the board must judge it by other means.",
        {"threshold": Value(result.metrics["materiality_threshold"], "ratio")},
    )
    return Section("materiality", "Materiality of climate risks", [Table("", table, columns)], lead)


def cases(tables: Tables) -> Section:
    if tables["orsa_figures"].n_unique(_CASE) == 1:
        return Section("cases", "", [])
    last = tables["orsa_comparisons"].filter(col("year") == col("year").max())
    titles = {
        "deviation": "Deviation from the baseline in {year}",
        "strategy_gain": "Gain on constant weights in {year}",
        "granularity_bias": "Bias against 22 sectors in {year}",
    }
    shown: dict[str, tuple[str, Unit]] = {
        "assets": ("Assets", "percent"),
        "pvfp": ("Future profits", "percent"),
        "own_funds": ("Own funds", "percent"),
        "scr": ("SCR", "percent"),
        "solvency_ratio": ("Solvency ratio", "points"),
    }
    change = pl.when(metric="solvency_ratio").then("difference").otherwise("relative")
    columns = [*_CASE_COLUMNS, Column("pathway", "Pathway", "name")]
    columns += [Column(key, *words) for key, words in shown.items()]
    blocks = [
        Table(
            Text(titles[name], {"year": Value(part["year"][0], "integer")}),
            part.with_columns(change=change).pivot(
                "metric", index=[*_CASE, "pathway"], values="change"
            ),
            columns,
        )
        for (name,), part in last.partition_by("comparison", as_dict=True).items()
    ]
    lead = "The other sections show the first portfolio, strategy and granularity of the study."
    return Section("cases", "Portfolios, strategies and granularity", blocks, lead)


def exposure(tables: Tables) -> Section:
    held = tables["climate_exposure"]

    def value(asset_class: str) -> pl.Expr:
        return (
            col("market_value").filter(col("asset_class") == asset_class).sum().alias(asset_class)
        )

    def share(where: pl.Expr) -> float:
        return float(held.filter(where)["share"].sum())

    classified = (
        held.drop_nulls("sector")
        .group_by("label", "gics", "climate_class", maintain_order=True)
        .agg(value("equity"), value("corporate_bond"), col("share").sum())
        .sort("climate_class", "share", descending=[False, True], maintain_order=True)
    )
    unknown = col("sector").is_null() & col("asset_class").is_in(
        ["equity", "corporate_bond", "fund"]
    )
    blocks: list[Block] = [
        Figures(
            [
                Figure(
                    "In brown sectors",
                    share(col("climate_class") == "brown"),
                    "ratio",
                    "Transition risk",
                ),
                Figure(
                    "In property",
                    share(col("asset_class") == "property"),
                    "ratio",
                    "Physical and transition risk",
                ),
                Figure(
                    "In sovereign bonds", share(col("asset_class") == "sovereign_bond"), "ratio"
                ),
                Figure("Of unknown sector", share(unknown), "ratio", "Funds included"),
            ]
        )
    ]
    columns = [
        Column("label", "Sector", "name"),
        Column("gics", "GICS group", "name"),
        Column("climate_class", "Class", "name"),
        Column("equity", "Equities", "euro"),
        Column("corporate_bond", "Corporate bonds", "euro"),
        Column("share", "Of the general fund", "percent"),
    ]
    if len(classified):
        note = "Sectors are the ACPR's. The GICS groups and the brown set follow Dobresco (2025)."
        blocks.append(Table("Opening holdings by sector", classified, columns, note))
    lead = (
        "Shares of the general fund's market value at the opening date. Whether this exposure is "
        "material (Directive 2009/138/EC, Art. 45a) is for the board to judge."
    )
    return Section("exposure", "Exposure, for the materiality assessment", blocks, lead)


def _driver_chart(applied: pl.DataFrame, title: str, variable: str, key: str, unit: Unit) -> Chart:
    parts = applied.filter(variable=variable, key=key).partition_by("pathway")
    if variable.endswith("_return"):
        levels = [(1 + part["value"]).cum_prod() for part in parts]
        values = [level / levels[0] - 1 for level in levels]
    else:
        values = [part["value"] for part in parts]
    series = [
        Series(titled(p["pathway"][0]), v.to_list()) for p, v in zip(parts, values, strict=True)
    ]
    return Chart(title, parts[0]["year"].to_list(), "Year", series, unit, half=True)


def assumptions(view: RunView) -> Section:
    tables = view.result.tables
    applied = tables["climate_pathways"]
    sources: list[tuple[Value | Words, ...]] = [
        (titled(name), label(variable), Value(origin))
        for name, variable, origin in tables["climate_sources"][
            "pathway", "variable", "origin"
        ].rows()
    ]
    sold = tables["orsa_accounts"].filter(col("item").str.starts_with("new_"), col("value") > 0)
    blocks: list[Block] = [
        _driver_chart(
            applied, "Equity market, against the baseline", "equity_return", "", "percent"
        ),
        _driver_chart(applied, "Property, against the baseline", "property_return", "", "percent"),
        _driver_chart(applied, "Ten-year rate", "spot_rate", "10", "percent"),
        _driver_chart(
            applied, "Change in corporate spreads", "spread_shift", "corporate", "basis_points"
        ),
        Listing("Where the pathways come from", ("Pathway", "Variable", "Origin"), sources),
        Listing("Limits", ("What this study leaves out",), [(limit,) for limit in _LIMITS]),
    ]
    lead = (
        "The insurer writes new business each year, as its plan says."
        if len(sold)
        else "The insurer is in run-off: it writes no new contract."
    )
    return Section("assumptions", "Assumptions and limits", blocks, lead)
