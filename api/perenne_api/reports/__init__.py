"""A run as a page, a PDF, a Word document or a workbook.

`kinds/` says what each kind of study shows, in the terms of `content`. `page/`, `documents/` and
`spreadsheet` lay that out, and `words/` writes its words and numbers.
"""

from pathlib import PurePath
from typing import Literal

from perenne_api.reports.view import ApprovalView, InputView, RunView
from perenne_api.reports.words.language import ENGLISH, Language

__all__ = ["ApprovalView", "InputView", "RunView", "render", "workbook", "written"]

FileFormat = Literal["html", "xlsx", "pdf", "docx"]
MEDIA_TYPES: dict[FileFormat, str] = {
    "html": "text/html",
    "xlsx": "application/vnd.openxmlformats-officedocument.spreadsheetml.sheet",
    "pdf": "application/pdf",
    "docx": "application/vnd.openxmlformats-officedocument.wordprocessingml.document",
}


def format_of(path: PurePath) -> FileFormat | None:
    return next((form for form in MEDIA_TYPES if path.suffix.lower() == f".{form}"), None)


def written(view: RunView, form: FileFormat, language: Language = ENGLISH) -> bytes:
    """The content of a file."""
    from perenne_api.reports.documents import run_document

    if form == "pdf" or form == "docx":
        return run_document(view, language, form)
    return workbook(view, language) if form == "xlsx" else render(view, language).encode()


def render(view: RunView, language: Language = ENGLISH) -> str:
    """One HTML file that loads nothing from elsewhere."""
    from perenne_api.reports.assembly import report_of
    from perenne_api.reports.page import document

    return document(report_of(view), language)


def workbook(view: RunView, language: Language = ENGLISH) -> bytes:
    """An Excel workbook: the run's identity and findings, its templates, and its tables."""
    from perenne_api.reports.spreadsheet import write

    return write(view, language)
