"""The first page: the ratio against the appetite and the last closing, and a few sentences."""

from collections.abc import Iterator, Sequence

import polars as pl

from perenne_api.reports.content import Bars, Column, Figure, Series, Table, Value, Words
from perenne_api.reports.documents.board import doubts
from perenne_api.reports.documents.board.standing import (
    UNSEEN,
    Chapter,
    Standing,
    euros,
    points,
    ratio,
    said,
)
from perenne_api.reports.documents.composing import Composer
from perenne_api.reports.words.labels import label

_CLOSINGS = 4
_COMPARED = ("assets", "best_estimate", "risk_margin", "own_funds", "scr", "mcr")


def first_page(standing: Standing, chapters: Sequence[Chapter], composer: Composer) -> list[Table]:
    """Returns what a breach or an alert left no room for."""
    found = standing.valuation.result.findings if standing.valuation else []
    breaches = [each for each in found if each.severity == "breach"]
    composer.banner("breach", "Breach", [*breaches, *standing.below_appetite])
    if not standing.signed:
        composer.banner(
            "draft", "Draft: this paper is not signed, and its figures may change.", [""]
        )
    composer.banner("warning", "Early signature", standing.early)
    if standing.ratio is None:
        composer.paragraph("This closing has no official valuation yet, and so no ratio.")
    else:
        _figures(standing, standing.ratio, composer)
    alerts = [alert for chapter in chapters for alert in (*chapter.alerts, *chapter.cautions)]
    composer.banner("warning", "For the board's attention", alerts)
    briefs = [list(_position(standing)), *(c.brief for c in chapters), doubts.brief(standing)]
    briefs.append(_lacking(standing, composer))
    composer.heading("In brief", 2)
    for sentences in briefs:
        composer.paragraph(*sentences, style="bullet")
    if standing.ratio is None:
        return []
    composer.blocks(_history(standing))
    if breaches or standing.below_appetite or standing.early or alerts:
        return [_main_figures(standing)]
    composer.blocks(_main_figures(standing))
    return []


def _figures(standing: Standing, now: float, composer: Composer) -> None:
    metrics, (_, before) = standing.metrics, standing.last or (None, dict[str, float]())

    def figure(words: str, name: str) -> Figure:
        shown = ratio if name.endswith("_ratio") else euros
        note = said("Last closing: {value}", value=shown(before[name])) if name in before else ""
        return Figure(words, metrics.get(name), shown(0).unit, note)

    names = {
        "Solvency ratio": "solvency_ratio",
        "Eligible own funds": "own_funds",
        "Capital required (SCR)": "scr",
        "Cover of the minimum (MCR)": "mcr_ratio",
    }
    short = {"solvency_ratio": now < standing.limit, "mcr_ratio": metrics.get("mcr_ratio", 1) < 1}
    alarming = [words for words, name in names.items() if short.get(name)]
    composer.figures([figure(*each) for each in names.items()], alarming)


def _position(standing: Standing) -> Iterator[Words]:
    if (now := standing.ratio) is None:
        return
    limit, target = standing.limit, standing.closing.appetite.target
    values = {"ratio": ratio(now), "limit": ratio(limit), "gap": points(now - limit)}
    if now < limit:
        lacking = euros(limit * standing.metrics["scr"] - standing.metrics["own_funds"])
        sentence = (
            "The solvency ratio is {ratio}, {gap} below the limit of {limit}. At this SCR, "
            "{amount} more of eligible own funds would restore it."
        )
        yield said(sentence, amount=lacking, **values)
    elif target is None:
        yield said("The solvency ratio is {ratio}, {gap} above the limit of {limit}.", **values)
    else:
        sentence = (
            "The solvency ratio is {ratio}, {gap} above the limit of {limit} but short of the "
            "target of {target}."
            if now < target
            else "The solvency ratio is {ratio}, {gap} above the limit of {limit}. It meets the "
            "target of {target}."
        )
        yield said(sentence, target=ratio(target), **values)
    if standing.last:
        date, before = standing.last
        move = now - before["solvency_ratio"]
        moved = (
            "It has risen by {gap} since {date}."
            if move > 0
            else "It has fallen by {gap} since {date}."
        )
        sentence = moved if abs(move) >= UNSEEN else "It has not moved since {date}."
        yield said(sentence, gap=points(move), date=Value(date))
    else:
        yield "There is no earlier closing to compare it with."
    if (error := standing.metrics.get("solvency_ratio_se", 0.0)) >= UNSEEN:
        yield said("Its sampling error is {error}.", error=points(error))


def _lacking(standing: Standing, composer: Composer) -> list[Words]:
    """A board should know what it has not been shown."""
    usual = {"sensitivities": "Stresses", "orsa": "ORSA"}
    usual = ({"analysis_of_change": "Analysis of change"} if standing.last else {}) | usual
    names = [
        composer.say(name) for kind, name in usual.items() if kind not in standing.closing.runs
    ]
    sentence = "Left out, for want of an official calculation: {studies}."
    return [said(sentence, studies=Value(", ".join(names)))] * bool(names)


def _history(standing: Standing) -> Bars:
    closings = [*standing.earlier.items(), (standing.closing.date, standing.metrics)][-_CLOSINGS:]
    return Bars(
        "The solvency ratio against the risk appetite",
        [said("{date}", date=Value(date)) for date, _ in closings],
        [Series("Solvency ratio", [metrics["solvency_ratio"] for _, metrics in closings])],
        "ratio",
        levels=standing.levels,
        faded=len(closings) - 1,
    )


def _main_figures(standing: Standing) -> Table:
    date, before = standing.last or (None, dict[str, float]())
    now = standing.metrics
    rows = [(label(name), now[name], before.get(name)) for name in _COMPARED if name in now]
    schema = {"item": pl.String, "now": pl.Float64, "before": pl.Float64}
    frame = pl.DataFrame(rows, schema, orient="row")
    columns = [
        Column("item", "Item", "name"),
        Column("now", said("{date}", date=Value(standing.closing.date)), "euro"),
    ]
    if date:
        columns += [
            Column("before", said("{date}", date=Value(date)), "euro"),
            Column("change", "Change", "euro"),
        ]
    frame = frame.with_columns(change=pl.col("now") - pl.col("before"))
    return Table("Main figures", frame, columns)
