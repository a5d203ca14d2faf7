"""List the English that the French catalogue lacks, as lines to complete and paste into it.

    python -m tests.web.untranslated pages|settings|reports [FOLDER]

`pages` and `reports` are read from the source. `settings` are the labels and help of every form.
Labels made from a result's identifiers show only when a report is drawn: give a data FOLDER, and
`reports` also draws the latest run of each kind stored there.

    python -m tests.web.untranslated stale [FOLDER]

lists the entries that nothing looks up, and whose words are nowhere in the source. Labels put
together from several identifiers are among them unless `tests/contract` records them, or a run in
FOLDER has them.
"""

import ast
import dataclasses
import json
import re
import sys
from pathlib import Path

import jinja2
from jinja2 import nodes

import perenne
import perenne_api
import perenne_db
from perenne.climate.sectors import sectors
from perenne.company.assumptions import Assumptions
from perenne.datasets import Reading
from perenne.formats.insurer import shock_sets
from perenne.solvency.reporting.templates import ASSET_ROWS, LIABILITY_ROWS
from perenne.studies.core.kinds import dataset_kinds, study_kind, study_kind_names
from perenne.wording import french
from perenne_api import reports, web
from perenne_api.intake.tables.layouts import LAYOUTS, names_of
from perenne_api.reports.words.labels import label
from perenne_api.reports.words.language import spoken
from perenne_api.services import downloads
from perenne_api.web.forms.shapes import shape_of
from perenne_db.access import ROLES, operator
from perenne_db.configuration import Configuration
from perenne_db.contents import runs
from perenne_db.store import Store

_PROSE = re.compile(r"([✓✗] )?[A-Z][a-z]*\b.*|SCR\b.*|MCR\b.*|\{\w+\} [a-z].*|(is|has) .*", re.S)
_NOT_PROSE = re.compile(
    r"[A-Z][a-z]*(-[A-Z][a-z]+)+|Origin|Host"
    r"|Accept|Location|Vary|Field|Shape|Wording|Calibri|[MF]|is not a"
    r"|(Control total of|Headers read:|Read with the mapping) (\(.*)?|Templates: |S\.\\1"
    r"|Regular|Bold|Source Sans Pro|Glyph \.\* missing"
)
_STATES = ("draft", "submitted", "approved", "rejected", "queued", "running", "succeeded", "failed")


def in_templates(folder):
    for path in sorted(folder.rglob("*.html")):
        for call in jinja2.Environment().parse(path.read_text()).find_all(nodes.Call):
            if getattr(call.node, "name", "") == "say" and isinstance(call.args[0], nodes.Const):
                yield call.args[0].value


def in_modules(folder, skipped=()):
    """Every string that reads like a label or a sentence, apart from documentation."""
    for path in sorted(folder.rglob("*.py")):
        if path.stem in skipped:
            continue
        tree = list(ast.walk(ast.parse(path.read_text())))
        silent = {id(n.value) for n in tree if isinstance(n, ast.Expr)}
        silent |= {id(part) for n in tree if isinstance(n, ast.JoinedStr) for part in n.values}
        for node in tree:
            text = node.value if isinstance(node, ast.Constant) else None
            prose = isinstance(text, str) and _PROSE.fullmatch(text)
            if prose and id(node) not in silent and not _NOT_PROSE.fullmatch(text):
                yield text


def pages():
    folder = Path(web.__file__).parent
    yield from in_templates(folder)
    yield from in_modules(folder)
    yield from in_modules(folder.with_name("intake"))
    yield from map(
        label, (*ROLES, *_STATES, "withdrawn", "cancelled", "analysis_of_change", "changes")
    )


def settings():
    def of(shape):
        words = [c for c in shape.choices if re.fullmatch(r"[a-z][a-z0-9_]+", str(c))]
        yield from (label(shape.name), shape.help, *map(label, words))
        for part in shape.parts:
            yield from of(part)

    for kind in map(study_kind, study_kind_names()):
        yield from (label(kind.name), kind.description, *map(label, kind.inputs))
        yield from (*of(shape_of(kind.settings)), *kind.tables.values(), *map(label, kind.headline))
    for kind in dataset_kinds().values():
        yield from (label(kind.name), kind.description)
    for column in shock_sets.COLUMNS:
        yield from (label(column.name), column.description, *map(label, column.choices))
    for kind, layout in LAYOUTS.items():
        yield from (column.description for column in layout.columns)
        yield from (words for words in names_of(kind, spoken("en")).values() if words[1:])
    yield from (*of(shape_of(Assumptions)), *of(shape_of(Reading)))


def in_reports():
    folder = Path(reports.__file__).parent
    yield from in_templates(folder)
    yield from in_modules(folder, skipped=("book", "templates"))
    yield from map(label, (*ASSET_ROWS, *LIABILITY_ROWS))
    yield from (sector.label for sector in sectors().values())


def drawn(view):
    """All that the report of one run looks up."""
    asked = []

    class Listening(dict):
        def get(self, key, default=None):
            asked.append(key)
            return super().get(key, default)

    reader = spoken("fr")
    reports.render(view, dataclasses.replace(reader, catalogue=Listening(reader.catalogue)))
    return asked + [label(name) for name in view.result.metrics]


def stored(home):
    with Store.open(Configuration(home)) as store:
        for kind in (*study_kind_names(), "analysis_of_change"):
            for run in runs.list_runs(store, operator(), kind=kind, status="succeeded").items[:1]:
                yield from drawn(downloads.run_view(store, operator(), run.run))


def recorded():
    """The labels of the metrics, checks and columns that the example studies give."""
    for record in (Path(__file__).parents[1] / "contract").rglob("outputs*.txt"):
        yield from map(label, set(re.findall(r"[a-z]\w+", record.read_text("utf-8"))))


def lacking(phrases):
    worded = (text for text in phrases if re.search(r"[A-Za-z]", re.sub(r"\{\w*\}", "", text)))
    known = spoken("fr").catalogue.keys() | french.catalogue().keys()
    return [text for text in dict.fromkeys(worded) if text not in known]


def stale(phrases):
    def words(text):
        return " " + " ".join(re.findall(r"[^\W_]+", text.lower())) + " "

    folders = (Path(package.__file__).parent for package in (perenne, perenne_api, perenne_db))
    paths = (path for folder in folders for path in folder.rglob("*"))
    source = words(" ".join(p.read_text() for p in paths if p.suffix in (".py", ".html", ".csv")))
    unused = spoken("fr").catalogue.keys() - {*phrases, *recorded()}
    worded = (text for text in unused if "{}" not in text and words(text).strip())
    return sorted(text for text in worded if words(text) not in source)


if __name__ == "__main__":
    parts = {"pages": pages, "settings": settings, "reports": in_reports}
    found = [text for home in sys.argv[2:] for text in stored(Path(home))]
    if sys.argv[1] == "stale":
        print(*stale(found + [text for part in parts.values() for text in part()]), sep="\n")
    else:
        for text in lacking([*parts[sys.argv[1]](), *found]):
            print(f'{json.dumps(text, ensure_ascii=False)} = ""')
