"""From one set of files to the next, with a full valuation after each step."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

from msgspec.structs import replace as changed

from perenne.change.files import Files, Key, alike, differences
from perenne.change.keys import CAUSES, Change, cause_of
from perenne.company.value import Position, value
from perenne.errors import InputError
from perenne.findings import Finding
from perenne.results import Progress

BRIDGED = ("own_funds", "scr", "solvency_ratio", "best_estimate")
_NEVER_WHOLE = ("policies", "assets", "protection", "derivatives")


@dataclass(frozen=True)
class Step:
    """The figures once this change, and all those before it, are made."""

    cause: str
    detail: str
    metrics: Mapping[str, float]

    @property
    def name(self) -> str:
        return self.detail or self.cause


class Walk:
    def __init__(self, files: Files, progress: Progress) -> None:
        self.files, self._progress, self._done = files, progress, 0.0
        self.steps: list[Step] = []
        self.findings: list[Finding] = []
        self.held_back: dict[str, float] = {}
        """Added to the items of own funds: what the files have paid, but a later step will show."""
        self.position: Position | None = None
        self._failed: set[str] = set()

    def pending(self, end: Files, cause: str) -> dict[Key, Any]:
        """The keys of one cause that still differ. Contracts and holdings are never among them."""
        tables = {("inputs", role): self.files["inputs", role] for role in _NEVER_WHOLE}
        keys = differences(self.files, end.with_keys(tables))
        return {key: value for key, value in keys.items() if cause_of(key)[0] == cause}

    def value(self, cause: str, detail: str, files: Files) -> None:
        """Take a step, or raise the faults of its files. One that moves nothing is not listed."""
        self._done = max(self._done, CAUSES.index(cause) / len(CAUSES))
        stage = f"Changing {detail or cause}"
        self._progress(self._done, stage)
        company, market = files.assembled
        items = company.solvency.own_funds
        more = {name: getattr(items, name) + amount for name, amount in self.held_back.items()}
        solvency = changed(company.solvency, own_funds=changed(items, **more))
        position = value(
            replace(company, solvency=solvency),
            market,
            lambda share, inner: self._progress(self._done, stage),
            self.position,
        )
        result = position.capital
        self.files, self.position = files, position
        last = self.steps[-1].metrics
        if cause == "time" or not all(alike(result.metrics[name], last[name]) for name in BRIDGED):
            self.steps.append(Step(cause, detail, result.metrics))
        for check in result.checks:
            if not check.passed and check.name not in self._failed:
                self._failed.add(check.name)
                self.findings.append(failed_check(detail or cause, check.name))

    def take(self, cause: str, detail: str, files: Files) -> None:
        """Nothing, if the files are those of the last step. A change that cannot be valued is left
        out, and so stays unexplained."""
        if files is self.files:
            return
        try:
            self.value(cause, detail, files)
        except InputError as error:
            self.findings.append(_not_valued(detail or cause, error))

    def adopt(self, files: Files) -> None:
        """A change that moves no figure, if it is valid."""
        if files is not self.files and is_valid(files):
            self.files = files

    def take_all(self, changes: Sequence[Change], last: Mapping[str, float] | None = None) -> None:
        """One at a time, or with the others that it needs. `last` are the final figures."""
        pending = list(changes)
        while pending:
            for group in _groups(pending):
                cause, detail = group[0].cause, " + ".join(change.detail for change in group)
                files = self.files.with_keys({k: v for c in group for k, v in c.keys.items()})
                if last is not None and len(group) == len(pending):
                    self.files = files
                    self.steps.append(Step(cause, detail, last))
                else:
                    try:
                        self.value(cause, detail, files)
                    except InputError as error:
                        refusal = error
                        continue
                self.findings += [valued_together(detail)] * (len(group) > 1)
                break
            else:
                group = pending[:1]
                self.findings.append(_not_valued(group[0].detail, refusal))
            pending = [change for change in pending if change not in group]


def is_valid(files: Files) -> bool:
    try:
        _ = files.assembled
    except InputError:
        return False
    return True


def _groups(pending: list[Change]) -> Iterator[list[Change]]:
    """The first alone, with each other, with those of its cause, and with all."""
    first, *others = pending
    yield [first]
    yield from ([first, other] for other in others)
    if 2 < len(alike := [c for c in pending if c.cause == first.cause]) < len(pending):
        yield alike
    if len(pending) > 2:
        yield pending


def valued_together(change: str) -> Finding:
    return Finding(
        "changes_valued_together",
        "note",
        "These cannot be valued apart, so they make one step: {change}.",
        change=change,
    )


def failed_check(change: str, check: str) -> Finding:
    return Finding(
        "check_fails_at_a_step",
        "serious",
        "After {change}, the check {check} fails.",
        change=change,
        check=check,
    )


def _not_valued(change: str, error: InputError) -> Finding:
    """A fault's value may be a contract's identifier, so only its column and cause are given."""
    fault = error.faults[0]
    return Finding(
        "change_not_valued",
        "serious",
        "The step {change} cannot be valued, so its effect is among the unexplained: {where} "
        "{cause}.",
        change=change,
        where=fault.column or fault.source,
        cause=fault.cause,
    )
