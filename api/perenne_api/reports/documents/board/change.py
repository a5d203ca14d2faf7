"""The chapter on why the ratio moved since the last closing."""

from perenne_api.reports.assembly import report_of
from perenne_api.reports.content import Waterfall
from perenne_api.reports.documents.board.standing import Chapter, Standing


def chapter(standing: Standing) -> Chapter | None:
    if (run := standing.closing.runs.get("analysis_of_change")) is None:
        return None
    blocks = (block for section in report_of(run).sections for block in section.blocks)
    return Chapter("Why the ratio moved", [], [b for b in blocks if isinstance(b, Waterfall)][:2])
