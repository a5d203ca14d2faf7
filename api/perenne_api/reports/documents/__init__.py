"""Documents to print or to edit: any run's report, and the board paper of a closing.

Blocks become a `Paper`, which `pdf` and `word` each lay out. Neither needs a browser, a network
or a font on the machine.
"""

from __future__ import annotations

from typing import TYPE_CHECKING, Literal

from perenne_api.reports.documents.closing import ClosingView
from perenne_api.reports.view import RunView
from perenne_api.reports.words.language import ENGLISH, Code, Language, spoken

if TYPE_CHECKING:
    from perenne_api.reports.documents.composing import Composer
    from perenne_api.reports.documents.paper import Paper

Format = Literal["pdf", "docx"]


def board_paper(
    closing: ClosingView, language: Language | Code = ENGLISH, format: Format = "pdf"
) -> bytes:
    from perenne_api.reports.documents.board import board_paper

    return _written(board_paper(closing, _composer(language, format)), format)


def run_document(
    view: RunView, language: Language | Code = ENGLISH, format: Format = "pdf"
) -> bytes:
    """What the run's page shows."""
    from perenne_api.reports.documents.run import run_paper

    return _written(run_paper(view, _composer(language, format)), format)


def _composer(language: Language | Code, format: Format) -> Composer:
    from perenne_api.reports.documents.composing import Composer

    reader = spoken(language) if isinstance(language, str) else language
    return Composer(reader, "svg" if format == "pdf" else "png")


def _written(paper: Paper, format: Format) -> bytes:
    if format == "pdf":
        from perenne_api.reports.documents import pdf

        return pdf.write(paper)
    from perenne_api.reports.documents import word

    return word.write(paper)
