"""The chapter on why the ratio moved since the last closing."""

from collections.abc import Iterator, Mapping
from dataclasses import replace

import polars as pl

from perenne_api.reports.content import Column, Table, Value, Waterfall, Words
from perenne_api.reports.documents.board.standing import (
    UNSEEN,
    Chapter,
    Standing,
    euros,
    ratio,
    said,
)
from perenne_api.reports.kinds import analysis_of_change as report
from perenne_api.reports.parts.change_words import cause_words

col = pl.col
_TITLE = "Why the ratio moved"
_SHOWN = ("own_funds", "scr", "solvency_ratio")


def chapter(standing: Standing) -> Chapter | None:
    if (run := standing.closing.runs.get("analysis_of_change")) is None:
        return None
    metrics, cautions = run.result.metrics, list(_cautions(standing, run.result.metrics))
    if (causes := run.result.tables.get("causes")) is None:
        first, *_ = report.sections(run)
        charts = [block for block in first.blocks if isinstance(block, Waterfall)]
        return Chapter(_TITLE, [first.lead], charts, cautions=cautions)
    moves = (
        causes.filter(col("step") > 0)
        .pivot("metric", index="cause", values="movement", aggregate_function="sum")
        .select("cause", *_SHOWN)
    )
    ends = {side: ratio(metrics[f"{side}_solvency_ratio"]) for side in ("opening", "closing")}
    brief = list(_largest(moves.filter(col("cause") != "unexplained")))
    left = moves.filter(cause="unexplained").sum().row(0, named=True)
    if abs(left["solvency_ratio"]) >= UNSEEN:
        sentence = "What no cause explains is {gap} of the ratio, and {amount} of own funds."
        gap = Value(left["solvency_ratio"], "points")
        brief.append(said(sentence, gap=gap, amount=euros(left["own_funds"])))
    chart = report.waterfall(causes.filter(metric="solvency_ratio").sort("step"))
    return Chapter(
        _TITLE,
        [said("The ratio goes from {opening} to {closing}.", **ends), *brief],
        [replace(chart, title="The solvency ratio, cause by cause"), _table(moves, metrics)],
        brief,
        cautions=cautions,
    )


def _largest(moves: pl.DataFrame) -> Iterator[Words]:
    sentences = {
        1: "The largest rise comes from “{cause}” ({gap}).",
        -1: "The largest fall comes from “{cause}” ({gap}).",
    }
    ranked = moves.sort(col("solvency_ratio").abs(), descending=True, maintain_order=True)
    for cause, move in ranked["cause", "solvency_ratio"].rows():
        if abs(move) >= UNSEEN and (sentence := sentences.pop(1 if move > 0 else -1, None)):
            yield said(sentence, cause=cause_words(cause), gap=Value(move, "points"))


def _table(moves: pl.DataFrame, metrics: Mapping[str, float]) -> Table:
    """A cause that moved nothing has no line. What is unexplained always has one."""

    def end(side: str) -> pl.DataFrame:
        figures = {name: metrics[f"{side}_{name}"] for name in _SHOWN}
        return pl.DataFrame({"cause": side, **figures, "strong": True})

    moved = pl.any_horizontal(col("own_funds", "scr").abs() >= 0.5) | (
        col("cause") == "unexplained"
    )
    frame = pl.concat([end("opening"), moves.filter(moved), end("closing")], how="diagonal_relaxed")
    columns = [
        Column("cause", "Cause", words={cause: cause_words(cause) for cause in frame["cause"]}),
        Column("own_funds", "Eligible own funds", "euro"),
        Column("scr", "SCR", "euro"),
        Column("solvency_ratio", "Solvency ratio", "ratio"),
    ]
    note = "A cause's effect depends on its place in this order; the total does not."
    return Table("", frame, columns, note)


def _cautions(standing: Standing, metrics: Mapping[str, float]) -> Iterator[Words]:
    """It must run from the last closing's ratio to this one's."""
    ends = [metrics.get(f"{side}_solvency_ratio") for side in ("opening", "closing")]
    wanted = [standing.last[1]["solvency_ratio"] if standing.last else None, standing.ratio]
    pairs = zip(ends, wanted, strict=True)
    if any(a is not None and b is not None and abs(a - b) >= UNSEEN for a, b in pairs):
        sentence = (
            "The analysis of change runs from {opening} to {closing}, which are not the ratios of "
            "the two closings."
        )
        yield said(sentence, opening=ratio(ends[0]), closing=ratio(ends[1]))
