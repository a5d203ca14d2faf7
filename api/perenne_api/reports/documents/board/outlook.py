"""The chapters on the years to come: the ORSA along its pathways, and along random paths."""

import datetime
from typing import Any

import polars as pl

from perenne_api.reports.assembly import report_of
from perenne_api.reports.content import Block, Chart, Listing, Value, Words
from perenne_api.reports.documents.board.standing import Chapter, Standing, euros, ratio, said
from perenne_api.reports.kinds import orsa as report
from perenne_api.reports.parts.climate import titled
from perenne_api.reports.view import RunView

col = pl.col


def orsa(standing: Standing) -> Chapter | None:
    if (run := standing.closing.runs.get("orsa")) is None:
        return None
    tables, metrics = run.result.tables, run.result.metrics
    path = tables["solvency_path"]
    lowest = path.sort("solvency_ratio", "year", maintain_order=True).row(0, named=True)
    values = {"limit": ratio(standing.limit), "horizon": Value(max(path["year"]), "integer")}
    sentence = (
        "In the ORSA, up to {horizon}, the lowest ratio is {ratio}, in {year} on “{pathway}”."
    )
    brief: list[Words] = [said(sentence, **values, **_place(lowest))]
    below = path.filter(col("solvency_ratio") < standing.limit).sort("year", maintain_order=True)
    alerts: list[Words] = []
    if len(below):
        sentence = "In the ORSA, the ratio is below the limit of {limit} in {year}, on “{pathway}”."
        alerts.append(said(sentence, **values, **_place(below.row(0, named=True))))
    else:
        brief.append(said("It stays above the limit of {limit} at every date valued.", **values))
    more: list[Words] = []
    if (managed := metrics.get("lowest_solvency_ratio_with_actions")) is not None:
        sentence = "With the dividends and actions of the capital policy, the lowest is {ratio}."
        brief.append(said(sentence, ratio=ratio(managed)))
        if managed < standing.limit and not alerts:
            sentence = "With the capital policy, the ORSA's ratio falls below the limit of {limit}."
            alerts.append(said(sentence, **values))
    if "climate_add_on" in metrics:
        sentence = "Overall solvency needs are {needs}: the SCR, and a climate add-on of {amount}."
        amounts = {"needs": "overall_solvency_needs", "amount": "climate_add_on"}
        more.append(said(sentence, **{key: euros(metrics[n]) for key, n in amounts.items()}))
    chart = report.ratio_chart(path, standing.limit)
    method = (
        "The company is carried along each pathway. A pathway is a possible future, not a forecast."
    )
    return Chapter(
        "The years to come: the ORSA",
        [method, *brief, *alerts, *more],
        [chart, _pathways(tables, standing.limit)],
        brief,
        alerts,
        _cautions(standing, "The ORSA", run, path["solvency_ratio"][0]),
    )


def _place(row: dict[str, Any]) -> dict[str, Value]:
    return {
        "ratio": ratio(row["solvency_ratio"]),
        "year": Value(row["year"], "integer"),
        "pathway": Value(row["pathway"], "name"),
    }


def _pathways(tables: dict[str, pl.DataFrame], limit: float) -> Listing:
    ratios, managed = col("solvency_ratio"), tables.get("managed_path")
    summary = (
        tables["solvency_path"]
        .group_by("pathway", maintain_order=True)
        .agg(
            lowest=ratios.min(),
            year=col("year").get(ratios.arg_min()),
            last=ratios.last(),
            breach=col("year").filter(ratios < limit).min(),
        )
    )
    rows = [
        [
            titled(name),
            *(ratio(lowest), Value(year, "integer"), ratio(last), Value(breach, "integer")),
        ]
        for name, lowest, year, last, breach in summary.rows()
    ]
    headings = [
        "Pathway",
        "Lowest ratio",
        "In",
        "Ratio at the horizon",
        "First year below the limit",
    ]
    if managed is not None:
        headings.append("Lowest ratio with the capital policy")
        least = dict(managed.group_by("pathway").agg(ratios.min()).rows())
        for row, name in zip(rows, summary["pathway"], strict=True):
            row.append(ratio(least.get(name)))
    return Listing("", headings, rows)


def _cautions(standing: Standing, study: Words, run: RunView, opening: float | None) -> list[Words]:
    stated = run.study.get("valuation_date")
    if stated and (date := datetime.date.fromisoformat(str(stated))) != standing.closing.date:
        sentence = "{study}: the starting date is {date}, not the closing's."
        return [said(sentence, study=study, date=Value(date))]
    return standing.departure(study, opening)


def stochastic_orsa(standing: Standing) -> Chapter | None:
    if (run := standing.closing.runs.get("stochastic_orsa")) is None:
        return None
    metrics = run.result.metrics
    brief = [
        said(
            "Along random paths, the probability of a breach is {chance}.",
            chance=ratio(metrics["probability_of_breach"]),
        )
    ]
    blocks: list[Block] = [
        b for section in report_of(run).sections for b in section.blocks if isinstance(b, Chart)
    ][:1]
    return Chapter("The years to come, along random paths", brief, blocks, brief)
