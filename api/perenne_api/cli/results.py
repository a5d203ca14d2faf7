"""Commands that read stored runs."""

import datetime
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any, Literal

from cyclopts import App, Group, Parameter, validators

from perenne.errors import Fault, InputError
from perenne.messages import Message
from perenne_api.cli import language, terminal
from perenne_api.cli.terminal import Entity, Json, Overwrite, RunName, print_json, print_table, say

if TYPE_CHECKING:
    from perenne_api.services.table_files import TableFormat
    from perenne_db.paging import Page

TITLE = "Read results"

Limit = Annotated[int, Parameter(help="How many.", validator=validators.Number(gte=1, lte=10**9))]
State = Literal["draft", "submitted", "approved", "rejected", "withdrawn"]
Output = Annotated[Path | None, Parameter(alias="-o", help="The file to write.")]

_ROWS_SHOWN = 1000


def runs(
    *,
    kind: str | None = None,
    status: Literal["queued", "running", "succeeded", "failed", "cancelled"] | None = None,
    review: State | None = None,
    date: Annotated[datetime.date | None, Parameter(help="The valuation date.")] = None,
    label: Annotated[str | None, Parameter(help="A part of the label.")] = None,
    dataset: Annotated[str | None, Parameter(help="Those that used NAME or NAME@VERSION.")] = None,
    entity: Entity = None,
    limit: Limit = 50,
    json: Json = False,
) -> None:
    """List runs, newest first."""
    from perenne_db.contents.runs import list_runs
    from perenne_db.paging import Window

    filters: dict[str, Any] = {"kind": kind, "status": status, "review": review, "label": label}
    filters |= {"valuation_date": date, "dataset": dataset, "entity": entity}
    with terminal.session() as (store, actor):
        page = list_runs(store, actor, Window(limit), **filters)
    columns = ["run", "created_at", "kind", "valuation_date", "status", "review", "entity"]
    print_page(page, [*columns, "author", "label"], "runs", json)


def datasets(
    *,
    name: str | None = None,
    kind: str | None = None,
    review: State | None = None,
    entity: Entity = None,
    limit: Limit = 50,
    json: Json = False,
) -> None:
    """List stored dataset versions, newest first."""
    from perenne_db.contents.versions import list_versions
    from perenne_db.paging import Window

    with terminal.session() as (store, actor):
        page = list_versions(
            store, actor, Window(limit), name=name, kind=kind, review=review, entity=entity
        )
    columns = ["reference", "kind", "row_count", "created_at", "review", "entity", "author"]
    print_page(page, [*columns, "source"], "datasets", json)


def download(
    reference: Annotated[str, Parameter(help="A dataset's NAME@VERSION.")],
    file: Annotated[
        Path,
        Parameter(help="A .csv, .parquet, .json or .xlsx file to write."),
    ],
    /,
    *,
    entity: Entity = None,
    overwrite: Overwrite = False,
    json: Json = False,
) -> None:
    """Write a stored dataset to a file."""
    from perenne_api.services.downloads import dataset_file
    from perenne_db.contents.datasets import load

    workbook = terminal.new_file(file, overwrite).suffix.lower() == ".xlsx"
    form: Literal[TableFormat, "xlsx"] = "xlsx" if workbook else _format_of(file)
    with terminal.session(exporting=True) as (store, actor):
        dataset = load(store, actor, reference, entity, whole=False).dataset
        _write(file, dataset_file(dataset, form, language.chosen()), json)


def show(run: RunName, /, *, json: Json = False) -> None:
    """Show a run: its figures, checks, tables, inputs and review."""
    from perenne_api.cli.summary import print_detail
    from perenne_db.contents.runs import get_run, identify

    with terminal.session() as (store, actor):
        found = get_run(store, actor, identify(store, actor, run), language.chosen())
    if json:
        print_json(found)
    else:
        print_detail(found)


def sql(
    query: Annotated[str | None, Parameter(help="One SELECT. Without it, list the tables.")] = None,
    /,
    *,
    csv: Annotated[bool, Parameter(help="Print CSV.")] = False,
    output: Annotated[
        Path | None, Parameter(alias="-o", help="Write a .json, .csv or .parquet file.")
    ] = None,
    overwrite: Overwrite = False,
    json: Json = False,
) -> None:
    """Query stored results."""
    from perenne_api.services.table_files import table_file
    from perenne_db.sql import catalogue
    from perenne_db.sql import query as engine

    form = _format_of(terminal.new_file(output, overwrite)) if output else "json"
    with terminal.session(exporting=bool(output or csv)) as (store, actor):
        if query is None:
            tables = catalogue.list_tables(store, actor)
            lines = [f"{t.name}({', '.join(t.column_types)})\n    {t.description}" for t in tables]
            terminal.report(tables, "\n".join(lines), json)
            return
        rows = engine.query(store, actor, query)
    if output:
        _write(output, table_file(rows, form, language.chosen()), json, row_count=rows.height)
    elif json:
        terminal.write_bytes(table_file(rows, "json") + b"\n")
    elif csv:
        terminal.write_bytes(table_file(rows, "csv", language.chosen()))
    else:
        print_table(rows.columns, rows.head(_ROWS_SHOWN).rows())
        if rows.height > _ROWS_SHOWN:
            say(f"The first {_ROWS_SHOWN:,} of {rows.height:,} rows; --csv prints them all.")


def report(
    run: RunName,
    /,
    *,
    excel: Annotated[bool, Parameter(help="The templates and tables as a workbook.")] = False,
    pdf: Annotated[bool, Parameter(help="The report as a PDF.")] = False,
    word: Annotated[bool, Parameter(help="The report as a Word document, to edit.")] = False,
    output: Output = None,
    overwrite: Overwrite = False,
    json: Json = False,
) -> None:
    """Write a run's report as a page, a PDF, a Word document or a workbook; by default RUN.html."""
    from perenne_api.reports import FileFormat, format_of
    from perenne_api.services import downloads
    from perenne_db.contents.runs import identify

    flags: dict[FileFormat, bool] = {"xlsx": excel, "pdf": pdf, "docx": word}
    asked = [form for form, given in flags.items() if given]
    named = format_of(output) if output else None
    if len(asked) > 1:
        raise InputError(Fault("report", Message("takes only one of --excel, --pdf and --word")))
    if (pdf or word) and named not in (None, *asked):
        cause = Message("must end in .{suffix}, to open as what it is", suffix=asked[0])
        raise InputError(Fault(str(output), cause))
    form = asked[0] if asked else named or "html"
    with terminal.session() as (store, actor):
        run = identify(store, actor, run)
        path = terminal.new_file(output or Path(f"{run}.{form}"), overwrite)
        if path.suffix.lower() == ".csv" and not asked:
            content = downloads.template_cells(store, actor, run)
        else:
            content = downloads.report(store, actor, run, form, language.chosen())
    _write(path, content, json, run=run)


def compare(
    *runs: Annotated[str, Parameter(help="Two or more runs.")],
    table: Annotated[str | None, Parameter(help="Set this table side by side instead.")] = None,
    bridge: Annotated[
        bool, Parameter(help="Analyse the change between two runs; for valuations, by cause.")
    ] = False,
    by_input: Annotated[
        bool, Parameter(help="Bridge two valuations one input at a time instead.")
    ] = False,
    json: Json = False,
) -> None:
    """Compare runs: their figures, and which inputs differ."""
    from perenne_api.cli import comparisons
    from perenne_db.contents.runs import identify

    with terminal.session() as (store, actor):
        chosen = [identify(store, actor, run) for run in runs]
        if bridge or by_input:
            comparisons.print_bridge(store, actor, chosen, json, by_input)
        elif table:
            comparisons.print_tables(store, actor, chosen, table, json)
        else:
            comparisons.print_comparison(store, actor, chosen, json)


def print_page(page: "Page[Any]", columns: list[str], what: str, as_json: bool) -> None:
    if as_json:
        print_json(page.items)
    elif page.items:
        print_table(columns, [[getattr(item, name) for name in columns] for item in page.items])
    else:
        say(f"No {what}.")
    if page.total > len(page.items):
        terminal.note(f"{len(page.items):,} of {page.total:,} {what}; --limit shows more.")


def _format_of(path: Path) -> "TableFormat":
    formats: dict[str, TableFormat] = {".json": "json", ".csv": "csv", ".parquet": "parquet"}
    if path.suffix.lower() not in formats:
        raise InputError(Fault(str(path), Message("must end in .json, .csv or .parquet")))
    return formats[path.suffix.lower()]


def _write(path: Path, content: bytes, as_json: bool, **facts: object) -> None:
    from perenne_db.storage.files import replacing

    with replacing(path) as file:
        file.write(content)
    terminal.report({"file": str(path), **facts}, f"Wrote {path}", as_json)


def register(app: App, group: Group) -> None:
    terminal.add_commands(app, group, runs, show, report, sql, compare, datasets, download)
