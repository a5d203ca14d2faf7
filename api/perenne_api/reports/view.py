"""What a report knows of a run."""

import datetime
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

from perenne.results import Result


@dataclass(frozen=True)
class InputView:
    """The dataset that played one `role` of the study's `[inputs]`. A built-in has no version."""

    role: str
    name: str
    version: int | None
    digest: str


@dataclass(frozen=True)
class ApprovalView:
    """One step of the run's review. `decision` is a word such as submitted or approved."""

    decision: str
    by: str
    at: datetime.datetime
    comment: str = ""


@dataclass(frozen=True, kw_only=True)
class RunView:
    """A finished run. Times are in UTC unless they say otherwise; approvals are oldest first."""

    run: str
    kind: str
    author: str
    created_at: datetime.datetime
    finished_at: datetime.datetime | None = None
    engine_version: str
    source_hash: str
    study: Mapping[str, Any] = field(default_factory=dict)
    inputs: Sequence[InputView] = ()
    approvals: Sequence[ApprovalView] = ()
    result: Result
    entity: str = ""
