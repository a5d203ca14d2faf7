"""What an approver reads: figures, checklist, findings, and what differs from last time."""

import datetime
import re
from collections.abc import Callable, Iterator
from functools import partial
from typing import Any, NamedTuple

import msgspec

from perenne.findings import WordedFinding
from perenne.messages import Message
from perenne.wording import Language
from perenne_db.access import Actor
from perenne_db.closings import checklist, doubts, reading, signing, studies
from perenne_db.closings.checklist import ChecklistItem
from perenne_db.closings.doubts import Doubt
from perenne_db.closings.model import CHANGE, VALUATION, Closing
from perenne_db.contents import comparison, runs
from perenne_db.contents.comparison import Difference, MetricRow
from perenne_db.evidence import records
from perenne_db.store import Store

HEADLINE = ("solvency_ratio", "own_funds", "scr", "mcr", "best_estimate", "risk_margin")
_OF_A_PRODUCT = re.compile(r"assumptions\.products\.[^.]+\.(.+)")
_CELL = re.compile(r"(?!assumptions\.)[a-z_]+\.\d+\.[a-z_]+")
_MANY = 4


class Alike(NamedTuple):
    """One key of some products, which all changed by the same share."""

    key: str
    products: int
    change: float


class ClosingDetail(Closing, frozen=True, kw_only=True):
    """A closing with its `official` runs, its valuation's `metrics`, and what it still lacks.

    It is `ready` when nothing in the checklist holds it back. `decisions` are the caller's.
    """

    official: dict[str, str]
    metrics: dict[str, float]
    last_closing: datetime.date | None
    checklist: list[ChecklistItem]
    ready: bool
    findings: list[Doubt]
    decisions: list[signing.Decision]


class ClosingDifferences(msgspec.Struct, frozen=True):
    """Each list of values is the last closing's, then this one's. Empty for a first closing."""

    last_closing: datetime.date | None
    metrics: list[MetricRow] = []
    differences: list[Difference] = []
    new_findings: list[WordedFinding] = []
    former_findings: list[WordedFinding] = []


def detail(
    store: Store,
    actor: Actor,
    date: datetime.date,
    entity: str | None = None,
    language: Language = "en",
    say: Callable[[Message], str] | None = None,
) -> ClosingDetail:
    """`say` words each finding, for a reader who needs more than its translation."""
    say = say or partial(Message.in_language, language=language)
    with store.reading() as connection:
        closing = reading.find(connection, actor.entity(entity), date)
        last = checklist.last_closing(connection, closing)
        points = checklist.points(connection, actor, closing, last)
        raised = doubts.raised(connection, actor, closing).values()
        valuation = closing.runs.get(VALUATION)
        metrics = records.figure_records(connection, valuation)["metrics"] if valuation else []
        return ClosingDetail(
            **msgspec.structs.asdict(closing),
            official=closing.runs,
            metrics={metric["name"]: metric["value"] for metric in metrics},
            last_closing=last.date if last else None,
            checklist=[point.worded(language) for point in points],
            ready=not checklist.obstacles(points),
            findings=[each.worded(closing, last, say) for each in raised],
            decisions=signing.next_steps(connection, actor, closing),
        )


def differences(
    store: Store,
    actor: Actor,
    closing: Closing,
    language: Language = "en",
    say: Callable[[Message], str] | None = None,
) -> ClosingDifferences:
    """Of the official runs as they were calculated, whatever has been pinned since."""
    with store.reading() as connection:
        last = checklist.last_closing(connection, closing)
    if last is None or VALUATION not in closing.runs:
        return ClosingDifferences(last.date if last else None)
    before, after = (
        {
            kind: runs.get_run(store, actor, run, language, say)
            for kind, run in each.runs.items()
            if kind != CHANGE
        }
        for each in (last, closing)
    )
    found = list(_of_presentation(last, closing))
    for kind in before | after:
        found += _of_runs(store, actor, kind, before.get(kind), after.get(kind))
    old, new = before[VALUATION], after[VALUATION]
    metrics = comparison.metric_rows([old, new])
    return ClosingDifferences(last.date, metrics, found, _only_in(new, old), _only_in(old, new))


def in_brief(found: list[Difference]) -> tuple[list[Difference], list[Alike], list[Difference]]:
    """Those to read one by one, the changes that many products share, and the details left out.

    Otherwise one revised lapse law would be lost among fifty indexed expenses.
    """
    groups: dict[tuple[str, float], list[Difference]] = {}
    for each in found:
        of_product, (old, new) = _OF_A_PRODUCT.fullmatch(each.key), each.values
        if of_product and isinstance(old, float) and isinstance(new, float) and old:
            groups.setdefault((of_product[1], round(new / old - 1, 4)), []).append(each)
    shared = {common: group for common, group in groups.items() if len(group) >= _MANY}
    folded = {each.key for group in shared.values() for each in group}
    folded |= {each.key for each in found if _CELL.fullmatch(each.key) or _is_nil(each)}
    return (
        [each for each in found if each.key not in folded],
        [Alike(key, len(group), change) for (key, change), group in shared.items()],
        [each for each in found if each.key in folded],
    )


def _is_nil(found: Difference) -> bool:
    """A reserve of zero, against none at all."""
    return ".opening." in found.key and not any(found.values)


def _of_presentation(last: Closing, closing: Closing) -> Iterator[Difference]:
    pairs: dict[str, list[Any]] = {
        "company": [last.company, closing.company],
        "appetite.limit": [last.appetite.limit, closing.appetite.limit],
        "appetite.target": [last.appetite.target, closing.appetite.target],
    }
    return (Difference(key, pair) for key, pair in pairs.items() if pair[0] != pair[1])


def _of_runs(
    store: Store, actor: Actor, kind: str, old: runs.RunDetail | None, new: runs.RunDetail | None
) -> Iterator[Difference]:
    """What the other studies share with the valuation is said once."""
    if old is None or new is None:
        yield Difference(f"runs.{kind}", [old and old.run, new and new.run])
        return
    own = kind == VALUATION or not studies.values_the_company(new.study)
    prefix = "" if kind == VALUATION else f"{kind}."
    if kind == VALUATION and old.source_hash != new.source_hash:
        engines = [f"{run.engine_version} ({(run.source_hash or '')[:8]})" for run in (old, new)]
        yield Difference("engine", engines)
    for key, pair in studies.differing_values(old.study, new.study).items():
        if own or not studies.is_shared(key):
            yield Difference(prefix + key, list(pair))
    for role in old.inputs | new.inputs:
        if own or not studies.is_shared(f"inputs.{role}"):
            held = [run.inputs.get(role) for run in (old, new)]
            found = comparison.version_differences(store, actor, prefix + role, held)
            yield from (each for each in found if any(v not in (None, [], {}) for v in each.values))


def _only_in(run: runs.RunDetail, other: runs.RunDetail) -> list[WordedFinding]:
    known = {(each.code, each.about, each.severity) for each in other.findings}
    return [each for each in run.findings if (each.code, each.about, each.severity) not in known]
