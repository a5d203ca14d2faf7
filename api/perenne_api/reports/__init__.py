"""A run as a printable page, or as a workbook.

`kinds/` says what each kind of study shows, in the terms of `content`. `page/` and `spreadsheet`
lay that out, and `language` writes its words and numbers.
"""

from perenne_api.reports.language import ENGLISH, Language
from perenne_api.reports.view import ApprovalView, InputView, RunView

__all__ = ["ApprovalView", "InputView", "RunView", "render", "workbook"]


def render(view: RunView, language: Language = ENGLISH) -> str:
    """One HTML file that loads nothing from elsewhere."""
    from perenne_api.reports.assembly import report_of
    from perenne_api.reports.page import document

    return document(report_of(view), language)


def workbook(view: RunView, language: Language = ENGLISH) -> bytes:
    """An Excel workbook: the run's identity and findings, then its templates or else its tables."""
    from perenne_api.reports.spreadsheet import write

    return write(view, language)
