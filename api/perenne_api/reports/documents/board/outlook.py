"""The chapters on the years to come: the ORSA along its pathways, and along random paths."""

import datetime
from typing import Any

import polars as pl

from perenne_api.reports.content import Block, Chart, Figures, Listing, Value, Words
from perenne_api.reports.documents.board.standing import Chapter, Standing, euros, ratio, said
from perenne_api.reports.kinds import orsa as report
from perenne_api.reports.kinds import stochastic_orsa as random_paths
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
    rows: list[list[Value | Words]] = [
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
    metrics, tables = run.result.metrics, run.result.tables
    sections = {section.key: section for section in random_paths.sections(run)}
    chance = said(
        "Along {paths} random paths up to {year}, the probability of breaching one of that study's "
        "limits is {chance} (95% interval: {low} to {high}).",
        paths=Value(metrics["paths"], "count"),
        year=Value(max(tables["stochastic_paths"]["year"]), "integer"),
        chance=ratio(metrics["probability_of_breach"]),
        **{end: ratio(metrics.get(f"probability_of_breach_{end}")) for end in ("low", "high")},
    )
    sentences: list[Words] = [chance]
    for level in tables["central_limits"].filter(metric="solvency_ratio")["level"][:1]:
        sentences.append(said("Its limit on the solvency ratio is {limit}.", limit=ratio(level)))
    sentence = "The loss of one year in two hundred is put at {loss}, against an SCR of {scr}."
    sentences.append(
        said(sentence, loss=euros(metrics["economic_capital"]), scr=euros(metrics["scr"]))
    )
    blocks: list[Block] = [each for each in sections["summary"].blocks if isinstance(each, Figures)]
    blocks += [each for each in sections["fans"].blocks if isinstance(each, Chart)][:2]
    cautions = _cautions(standing, random_paths.TITLE, run, metrics["solvency_ratio"])
    return Chapter(
        "The years to come, along random paths", sentences, blocks, [chance], (), cautions
    )
