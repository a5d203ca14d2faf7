"""The checks and findings of the later dates, each told once."""

from collections.abc import Sequence

from perenne.findings import Finding, finding_from
from perenne.messages import Message
from perenne.orsa.results.tables import Date
from perenne.results import Check, Result

_NAMED = 5


def later_verdicts(dates: Sequence[Date], known: Sequence[Finding]) -> Result:
    """Each check over all dates, and each kind of finding once, where it first arises."""

    def place(date: Date) -> Message:
        case = "" if date.case == dates[0].case else f" ({', '.join(map(str, date.case))})"
        return Message("{year} on {pathway}", year=str(date.year), pathway=date.pathway + case)

    seen, findings = {finding.kind for finding in known}, []
    verdicts: dict[str, list[tuple[Date, bool]]] = {}
    for date in sorted(dates, key=lambda date: date.year):
        for name, (passed, _) in date.found["checks"].items():
            verdicts.setdefault(name, []).append((date, passed))
        for finding in map(finding_from, date.found["findings"]):
            if finding.kind not in seen:
                seen.add(finding.kind)
                first = Message("First in {place}: {finding}", place=place(date), finding=finding)
                findings.append(finding.restated(first))
    checks = []
    for name, found in verdicts.items():
        failed = [place(date) for date, passed in found if not passed]
        checks.append(
            Check(f"{name}_at_every_date", not failed, {"dates": len(found), "failed": len(failed)})
        )
        if failed:
            more = [Message("{count} more", count=len(failed) - _NAMED)] * (len(failed) > _NAMED)
            fails = Finding(
                "check_fails_later",
                "serious",
                "The check {name} fails in {places:and}.",
                name=name,
                places=failed[:_NAMED] + more,
            )
            findings.append(fails)
    return Result(checks=checks, warnings=findings)
