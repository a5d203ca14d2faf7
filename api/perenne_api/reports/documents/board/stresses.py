"""The chapter on stresses: the ratio after each, against the appetite."""

from dataclasses import replace

import polars as pl

from perenne_api.reports.content import Bars, Column, Series, Table, Value, Words
from perenne_api.reports.documents.board.standing import Chapter, Standing, points, ratio, said
from perenne_api.reports.kinds import sensitivities

col = pl.col
_TITLE = "The stresses"
_CHARTED, _LISTED = 6, 16


def chapter(standing: Standing) -> Chapter | None:
    if (run := standing.closing.runs.get("sensitivities")) is None:
        return None
    table = run.result.tables["sensitivities"].filter(col("sensitivity") != "base")
    ratios = table.filter(metric="solvency_ratio").drop_nulls("value")
    if ratios.is_empty():
        (effects,) = (each for each in sensitivities.sections(run) if each.key == "effects")
        sentence = "These cases were valued without their SCR, and so give no ratio."
        return Chapter(_TITLE, [sentence], effects.blocks[:1])
    names = sensitivities.case_names(run)
    levels = table.pivot("metric", index="sensitivity", values="value", aggregate_function="first")
    cases = ratios.select("sensitivity", "effect").join(
        levels, "sensitivity", maintain_order="left"
    )
    cases = cases.sort("solvency_ratio", maintain_order=True)
    worst = cases.row(0, named=True)
    name = sensitivities.case_name(worst["sensitivity"], names)
    values: dict[str, Value | Words] = {
        "name": name,
        "ratio": ratio(worst["solvency_ratio"]),
        "gap": points(worst["effect"]),
        "cases": Value(len(cases), "count"),
        "limit": ratio(standing.limit),
    }
    lowest = said(
        "The worst stress is “{name}”: it costs {gap}, and leaves a ratio of {ratio}."
        if worst["effect"] < 0
        else "No stress lowers the ratio. The lowest, {ratio}, follows “{name}”.",
        **values,
    )
    below, uncovered = (
        Value(int((cases["solvency_ratio"] < level).sum()), "count")
        for level in (standing.limit, 1)
    )
    alerts: list[Words] = []
    if below.value and standing.limit > 1:
        sentence = "Stresses that leave the ratio below the limit of {limit}: {count} of {cases}."
        alerts.append(said(sentence, count=below, **values))
    if uncovered.value:
        sentence = "Stresses that leave the SCR uncovered: {count} of {cases}."
        alerts.append(said(sentence, count=uncovered, **values))
    within = [said("None takes it below the limit of {limit}.", **values)] * (not alerts)
    shown, base = cases.head(_CHARTED), run.result.metrics.get("solvency_ratio")
    chart = Bars(
        "The solvency ratio after the worst stresses",
        [sensitivities.case_name(case, names) for case in ("base", *shown["sensitivity"])],
        [Series("Solvency ratio", [base, *shown["solvency_ratio"]])],
        "ratio",
        faded=1,
        levels=standing.levels,
    )
    method = "Each stress strikes on the closing date, and the whole SCR is calculated again."
    return Chapter(
        _TITLE,
        [method, lowest, *within, *alerts],
        [chart, _table(cases, names, run.result.metrics)],
        [lowest, *within],
        alerts,
        standing.departure(_TITLE, base),
    )


def _table(cases: pl.DataFrame, names: sensitivities.Names, base: dict[str, float]) -> Table:
    figures = {
        name: pl.lit(base.get(name), pl.Float64) for name in ("own_funds", "scr", "solvency_ratio")
    }
    first = pl.select(sensitivity=pl.lit("base"), strong=True).with_columns(**figures)
    columns = [
        Column("sensitivity", "Case", words=names),
        Column("own_funds", "Own funds", "euro"),
        Column("scr", "SCR", "euro"),
        Column("solvency_ratio", "Solvency ratio", "ratio"),
        Column("effect", "Change", "points"),
    ]
    table = Table("", pl.concat([first, cases.head(_LISTED)], how="diagonal_relaxed"), columns)
    if len(cases) <= _LISTED:
        return table
    counts = {"shown": Value(_LISTED, "count"), "cases": Value(len(cases), "count")}
    return replace(table, note=said("The {shown} lowest ratios of {cases}.", **counts))
