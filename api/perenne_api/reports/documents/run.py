"""A run's report as a paper."""

from perenne_api.reports.assembly import report_of
from perenne_api.reports.content import Report, Text, Value, Words, verbatim
from perenne_api.reports.documents.composing import Composer
from perenne_api.reports.documents.paper import Paper
from perenne_api.reports.view import RunView


def run_paper(view: RunView, composer: Composer) -> Paper:
    report, say = report_of(view, traced=False), composer.say
    composer.banner("breach", "Breach", report.breaches)
    if warnings := [*failures(report, composer), *report.serious]:
        composer.banner("warning", report.verdict, warnings)
    else:
        composer.paragraph(report.verdict)
    for section in report.sections:
        composer.section(section)
    facts = (
        Text("{name}: {value}", {"name": f.label, "value": Value(f.value, f.unit)})
        for f in report.facts
    )
    return Paper(
        title=say(report.title),
        subtitle="  ·  ".join(map(say, facts)),
        owner=say(verbatim(report.subject)),
        status=say(report.status),
        final=report.status == "Approved",
        footer=say(report.footer),
        language=composer.language.code,
        made=view.finished_at or view.created_at,
        references=[say(verbatim(each)) for each in (view.run, view.source_hash) if each],
        items=composer.items,
    )


def failures(report: Report, composer: Composer) -> list[Words]:
    """Each failed check, with its figures."""
    say = composer.say
    return [
        verbatim(
            " · ".join(
                [
                    f"{say('✗ Failed')} {say(name)}",
                    *(f"{say(figure.label)} {composer.show(figure)}" for figure in figures),
                ]
            )
        )
        for name, figures in report.failures
    ]
