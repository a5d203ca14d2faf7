"""An entity's figure, and what a risk officer asks of it."""

from dataclasses import dataclass, field

import polars as pl

from perenne.climate.published.standard_stresses import NAME
from perenne_api.reports.parts.change_words import cause_words
from perenne_api.reports.words.labels import STRESS_WORDS
from perenne_api.services.studies import EXAMPLE
from perenne_api.web.visit import Visit
from perenne_db.closings import agreement, doubts, reading
from perenne_db.closings.model import (
    CHANGE,
    FINAL,
    ORSA,
    STRESSES,
    VALUATION,
    Appetite,
    Closing,
    ClosingSummary,
)
from perenne_db.contents import results, runs
from perenne_db.paging import Window

_ROWS = 5
_UNEXPLAINED = "unexplained"


@dataclass(frozen=True)
class Valued:
    """A valuation, and the closing of which it is the official one."""

    run: runs.RunDetail
    closing: Closing | None
    breaches: list[str]

    @property
    def ratio(self) -> float | None:
        return self.run.metrics.get("solvency_ratio")

    @property
    def final(self) -> bool:
        return self.closing is not None and self.closing.state in FINAL

    @property
    def fictional(self) -> bool:
        return any(version.name.startswith(EXAMPLE) for version in self.run.inputs.values())

    @property
    def appetite(self) -> Appetite:
        return self.closing.appetite if self.closing else Appetite()


@dataclass(frozen=True)
class Standing:
    """`figure` is the last final one or, failing that, a draft. `coming` is a later draft."""

    figure: Valued | None
    coming: Valued | None


@dataclass(frozen=True)
class Highlights:
    """`earlier` is latest first. Each move and each stress has its words, then its figures."""

    earlier: list[ClosingSummary] = field(default_factory=list)
    runs: dict[str, str] = field(default_factory=dict)
    moves: list[tuple[str, float]] = field(default_factory=list)
    stresses: list[tuple[str, float, float]] = field(default_factory=list)
    lowest_ahead: float | None = None


def standing_of(visit: Visit, entity: str) -> Standing:
    with visit.store.reading() as connection:
        valued = [each for each in reading.history(connection, entity) if each.valuation]
        final = [each for each in valued if each.state in FINAL]
        dates = dict.fromkeys(each.date for each in (*final[-1:], *valued[-1:]))
        shown = [reading.find(connection, entity, date) for date in dates]
    if shown:
        first, *later = (_valued(visit, closing.runs[VALUATION], closing) for closing in shown)
        return Standing(first, later[0] if later else None)
    latest = runs.list_runs(
        visit.store, visit.actor, Window(1), entity=entity, kind=VALUATION, status="succeeded"
    )
    return Standing(_valued(visit, latest.items[0].run, None) if latest.items else None, None)


def _valued(visit: Visit, run: str, closing: Closing | None) -> Valued:
    found = visit.run(run)
    breaches = [each.message for each in found.findings if each.severity == "breach"]
    if closing:
        beyond = doubts.beyond_appetite(found.metrics.get("solvency_ratio"), closing.appetite)
        breaches += [each.in_language(visit.language.code) for each in beyond]
    return Valued(found, closing, breaches)


def highlights_of(visit: Visit, standing: Standing) -> Highlights:
    closing = standing.figure.closing if standing.figure else None
    if closing is None:
        return Highlights()
    with visit.store.reading() as connection:
        earlier = reading.earlier(connection, closing)[::-1]
        current = agreement.current_runs(connection, closing)
        change = closing.named("official").get(CHANGE)
        # The last closing may have been reopened and changed since this one was signed.
        bridged = (
            change and CHANGE in current and not agreement.departures(connection, closing, change)
        )
    orsa = visit.run(current[ORSA]).metrics if ORSA in current else {}
    return Highlights(
        [each for each in earlier if each.state in FINAL or each is earlier[0]][: _ROWS - 1],
        current,
        _moves(visit, current[CHANGE]) if bridged else [],
        _worst(visit, current[STRESSES]) if STRESSES in current else [],
        orsa.get("lowest_solvency_ratio"),
    )


def _moves(visit: Visit, run: str) -> list[tuple[str, float]]:
    """The largest causes, the others together, and what is unexplained. They add up."""
    if "causes" not in visit.run(run).tables:
        return []
    causes = results.load_table(visit.store, visit.actor, run, "causes")
    steps = causes.filter(metric="solvency_ratio").sort("step")[1:]
    moves: dict[str, float] = dict(
        steps.group_by("cause", maintain_order=True).agg(pl.col("movement").sum()).rows()
    )
    unexplained = moves.pop(_UNEXPLAINED, 0.0)
    ranked = sorted(moves.items(), key=lambda move: -abs(move[1]))
    shown = [(visit.say(cause_words(cause)), size) for cause, size in ranked[: _ROWS - 1] if size]
    if others := sum(size for _, size in ranked[_ROWS - 1 :]):
        shown.append((visit.say("All other causes"), others))
    return [*shown, (visit.say(cause_words(_UNEXPLAINED)), unexplained)]


def _worst(visit: Visit, run: str) -> list[tuple[str, float, float]]:
    found = visit.run(run)
    if "sensitivities" not in found.tables:
        return []
    table = results.load_table(visit.store, visit.actor, run, "sensitivities")
    ratios = table.filter(pl.col("sensitivity") != "base", metric="solvency_ratio")
    built_in = any(version.name.endswith(NAME) for version in found.inputs.values())
    words = STRESS_WORDS if built_in else {}
    return [
        (visit.say(words[case]) if case in words else case, value, effect)
        for case, value, effect in ratios.sort("value")["sensitivity", "value", "effect"][
            :_ROWS
        ].rows()
    ]
