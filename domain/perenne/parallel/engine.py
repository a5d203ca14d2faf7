"""The `[engine]` table of a study."""

import os
from typing import Annotated

from msgspec import Meta

from perenne.formats.settings import Settings, doc


class Engine(Settings, frozen=True, kw_only=True):
    """How the work is done. None of this changes a result beyond rounding."""

    fold: Annotated[bool, doc("Project cohorts; otherwise each line apart, to check the fold")] = (
        True
    )
    threads: Annotated[
        Annotated[int, Meta(ge=1, le=256)] | None, doc("By default, one for each core")
    ] = None
    scheduler: Annotated[
        str | None, doc("A dask.distributed scheduler, such as tcp://host:8786, to do the work")
    ] = None

    @property
    def thread_count(self) -> int:
        return self.threads or os.cpu_count() or 1
