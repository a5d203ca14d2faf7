"""Reports for `perenne.run`, which finds this module by the entry point `perenne.reports`."""

import base64
from importlib.metadata import version
from pathlib import Path

import jinja2

from perenne.engine_version import source_hash
from perenne.errors import Fault, InputError
from perenne.messages import Message
from perenne.notebook import Calculation
from perenne_api import reports
from perenne_api.reports.assembly import report_of
from perenne_api.reports.content import AnyChart, Figures, Value
from perenne_api.reports.layout.waterfalls import note_of
from perenne_api.reports.page import asset
from perenne_api.reports.words.language import Code, spoken

_MOST_FIGURES, _MOST_CHARTS, _MOST_WARNINGS, _WIDTH = 8, 3, 3, 500


def write(result: Calculation, path: Path, language: Code) -> None:
    if (form := reports.format_of(path)) is None:
        suffixes = [f".{each}" for each in reports.MEDIA_TYPES]
        raise InputError(Fault(str(path), Message("must end in {suffixes:or}", suffixes=suffixes)))
    path.write_bytes(reports.written(_view(result), form, spoken(language)))


def summary(result: Calculation, language: Code) -> str:
    """HTML with no script and no style sheet, which a notebook that is not trusted would drop."""
    from perenne_api.reports.layout.drawing import picture

    report, reader = report_of(_view(result), traced=False), spoken(language)
    blocks = [block for section in report.sections for block in section.blocks]
    figures = [figure for block in blocks if isinstance(block, Figures) for figure in block.items]
    drawn = [block for block in blocks if isinstance(block, AnyChart)]
    charts = [
        {
            "title": reader.words(chart.title),
            "png": base64.b64encode(picture(chart, reader.on_paper(), _WIDTH, "png")).decode(),
            "note": note_of(chart, reader),
        }
        for chart in drawn[:_MOST_CHARTS]
    ]
    template = jinja2.Environment(autoescape=True).from_string(asset("summary.html"))
    return template.render(
        report=report,
        figures=figures[:_MOST_FIGURES],
        charts=charts,
        shown=_MOST_WARNINGS,
        say=reader.words,
        show=lambda figure: reader.value(Value(figure.value, figure.unit)),
    )


def _view(result: Calculation) -> reports.RunView:
    return reports.RunView(
        run="",
        kind=result.study["kind"],
        author="",
        created_at=result.finished_at,
        engine_version=version("perenne"),
        source_hash=source_hash(),
        study=result.study,
        inputs=[
            reports.InputView(role, dataset.name, None, dataset.digest)
            for role, dataset in result.inputs.items()
        ],
        result=result,
    )
