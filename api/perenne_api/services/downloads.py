"""Tables and reports as files."""

from dataclasses import replace

import msgspec

from perenne.datasets import ROW, Dataset
from perenne.errors import Fault, InputError
from perenne.messages import Message
from perenne_api import reports
from perenne_api.reports.words.language import Code, spoken
from perenne_api.services import table_files
from perenne_db.access import Actor
from perenne_db.contents import results, runs
from perenne_db.store import Store


def dataset_file(dataset: Dataset, form: table_files.FileFormat, language: Code = "en") -> bytes:
    """Its table as it was read, or its document if that is all it has."""
    if dataset.table.width:
        return table_files.table_file(dataset.table.drop(ROW, strict=False), form, language)
    if form == "xlsx":
        from perenne_api.intake.assumptions.workbook import assumptions_workbook

        return assumptions_workbook(dataset, language)
    if form != "json":
        raise InputError(Fault(dataset.name, Message("is a document, not a table: ask for JSON")))
    return msgspec.json.format(msgspec.json.encode(dataset.document))


def run_view(store: Store, actor: Actor, run: str) -> reports.RunView:
    found, result = runs.get_run(store, actor, run), results.browse_result(store, actor, run)
    erased = [notice.finding() for notice in found.erasures]
    return reports.RunView(
        run=run,
        kind=found.kind,
        entity=found.entity,
        author=found.author,
        created_at=found.created_at,
        finished_at=found.finished_at,
        engine_version=found.engine_version or "",
        source_hash=found.source_hash or "",
        study=found.study,
        inputs=[
            reports.InputView(role, version.name, version.version, version.digest)
            for role, version in found.inputs.items()
        ],
        approvals=[
            reports.ApprovalView(step.state, step.author, step.at, step.comment)
            for step in found.reviews
        ],
        result=replace(result, warnings=[*result.warnings, *erased]),
    )


def template_cells(store: Store, actor: Actor, run: str) -> bytes:
    """Every cell of a run's templates, as CSV for a filing tool, whatever the reader's language."""
    tables = results.browse_result(store, actor, run).tables
    if "templates" not in tables:
        raise InputError(Fault(run, Message("has no templates: a valuation fills them")))
    return table_files.table_file(tables["templates"], "csv")


def report(
    store: Store, actor: Actor, run: str, form: reports.FileFormat = "html", language: Code = "en"
) -> bytes:
    return reports.written(run_view(store, actor, run), form, spoken(language))
