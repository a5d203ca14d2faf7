"""The board paper: one page that says it all, a short chapter for each study, and an annex."""

import datetime

from babel.dates import format_date

from perenne_api.reports.assembly import named
from perenne_api.reports.content import Text, Value, verbatim
from perenne_api.reports.documents.board import annex, change, front, outlook, stresses
from perenne_api.reports.documents.board.standing import Standing
from perenne_api.reports.documents.closing import ClosingView
from perenne_api.reports.documents.composing import Composer
from perenne_api.reports.documents.logos import logo_of
from perenne_api.reports.documents.paper import Paper
from perenne_api.reports.words.language import Code

_CHAPTERS = (change.chapter, stresses.chapter, outlook.orsa, outlook.stochastic_orsa)


def board_paper(closing: ClosingView, composer: Composer) -> Paper:
    standing, say = Standing(closing), composer.say
    chapters = [found for chapter in _CHAPTERS if (found := chapter(standing))]
    left_over = front.first_page(standing, chapters, composer)
    for number, chapter in enumerate(chapters):
        composer.heading(chapter.title, new_page=not number)
        composer.paragraph(*chapter.sentences, style="lead")
        composer.banner("warning", "To be read with care", chapter.cautions)
        composer.blocks(*chapter.blocks)
    _commentary(closing.commentary, composer, new_page=not chapters)
    annex.annex(standing, left_over, composer)
    logo = logo_of(closing.logo) if closing.logo else None
    if closing.logo and logo is None:
        composer.paragraph(
            "The logo is left out: it is not a PNG or JPEG that can be read.", style="note"
        )
    date = {"date": Value(_in_full(closing.date, composer.language.code))}
    versions = sorted({run.engine_version for run in closing.runs.values()})
    moments = [step.at for step in closing.signatures]
    moments += [run.finished_at or run.created_at for run in closing.runs.values()]
    return Paper(
        title=say(Text("Solvency at {date}", date)),
        subtitle=say("Report to the board of directors"),
        owner=say(verbatim(named(closing.company))),
        logo=logo,
        status=say("Signed paper" if standing.signed else "Draft paper"),
        final=standing.signed,
        footer=say(
            Text("Calculated by Perenne {version}.", {"version": Value(", ".join(versions))})
        )
        * bool(versions),
        language=composer.language.code,
        made=max(moments, default=datetime.datetime.now(datetime.UTC)),
        references=[say(verbatim(run.run)) for run in closing.runs.values()],
        items=composer.items,
    )


def _commentary(text: str, composer: Composer, new_page: bool) -> None:
    """As it was typed. A blank line starts a paragraph."""
    if lines := [line.rstrip() for line in composer.say(verbatim(text)).strip().splitlines()]:
        composer.heading("Commentary", new_page=new_page)
        for paragraph in "\n".join(lines).split("\n\n"):
            composer.paragraph(verbatim(paragraph.strip("\n")))


def _in_full(date: datetime.date, code: Code) -> str:
    return format_date(date, "long", "fr" if code == "fr" else "en_GB")
