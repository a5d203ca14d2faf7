"""Routes that compare and query results, and that say what can be run."""

from typing import Annotated, Any

import msgspec
from litestar import Response, Router, get, post
from litestar.params import FromPath, JSONBody

from perenne.studies.core.kinds import study_kind, study_kind_names
from perenne_api.http import common, description, transfers
from perenne_api.http.common import AnyRequest, Caller, Format, IdempotencyKey, Paging, TheStore
from perenne_api.http.runs import queued
from perenne_api.services import studies
from perenne_db.contents import comparison, results, runs
from perenne_db.sql import catalogue, query


class Compared(common.Body, frozen=True):
    """Changes are measured from the first run."""

    runs: Annotated[list[common.Name], msgspec.Meta(min_length=2, max_length=comparison.MOST_RUNS)]


class Bridged(common.Body, frozen=True):
    """Two runs of one kind and one entity. Valuations go by cause, unless `by_input`."""

    opening: common.Name
    closing: common.Name
    by_input: bool = False


class Query(common.Body, frozen=True):
    """One SELECT, in DuckDB's dialect."""

    query: Annotated[str, msgspec.Meta(max_length=query.LONGEST_QUERY, examples=["FROM metrics"])]


class InputRole(msgspec.Struct, frozen=True):
    """What one entry of a study's `inputs` takes."""

    kind: str
    required: bool
    builtins: list[str]


class Kind(msgspec.Struct, frozen=True):
    """A kind of study. `settings` is the JSON Schema of its other keys."""

    name: str
    description: str
    inputs: dict[str, InputRole]
    settings: dict[str, Any]
    tables: dict[str, str]


@post("/comparisons", status_code=200)
async def compare(
    request: AnyRequest, store: TheStore, actor: Caller, data: JSONBody[Compared]
) -> comparison.Comparison:
    """Metrics side by side, and which settings, inputs and assumptions differ."""
    return await common.in_turn(request, comparison.compare, store, actor, data.runs)


@post("/comparisons/tables/{table:str}", status_code=200, opt=description.TABLE_PAGE)
async def compare_table(
    request: AnyRequest,
    store: TheStore,
    actor: Caller,
    window: Paging,
    table: FromPath[str],
    data: JSONBody[Compared],
    form: Format = "json",
    language: common.CsvLanguage = "en",
) -> Response[bytes]:
    """One table of several runs, with a column `COLUMN:RUN` for each figure of each."""

    def respond() -> Response[bytes]:
        rows = comparison.side_by_side(store, actor, data.runs, table)
        return transfers.table_page(rows.lazy(), form, table, window, language)

    return await common.in_turn(request, respond)


@post("/comparisons/bridge", role="analyst", status_code=202)
async def analyse_change(
    request: AnyRequest,
    store: TheStore,
    actor: Caller,
    data: JSONBody[Bridged],
    key: IdempotencyKey = None,
) -> Response[runs.RunDetail]:
    """Queue an analysis of change. It is a run, with the tables `bridge` and `causes`."""

    def prepare() -> results.Request:
        return studies.change_between(store, actor, data.opening, data.closing, data.by_input)

    return await queued(request, store, actor, prepare, key, data)


@post("/sql", status_code=200, opt=description.TABLE_ROWS)
async def run_query(
    request: AnyRequest,
    actor: Caller,
    data: JSONBody[Query],
    form: Format = "json",
    language: common.CsvLanguage = "en",
) -> Response[bytes]:
    """One SELECT over the runs that you may see. JSON is a list of row objects."""

    asked = (request, actor, data.query, form, language)
    return await common.in_turn(request, transfers.query_response, *asked, lane="queries")


@get("/sql/tables", sync_to_thread=True)
def list_sql_tables(store: TheStore, actor: Caller) -> list[catalogue.SqlTable]:
    """The tables that your queries may name."""
    return catalogue.list_tables(store, actor)


@get("/kinds", sync_to_thread=True)
def list_kinds() -> list[Kind]:
    """The kinds of study, with their inputs and settings."""
    return [
        Kind(
            kind.name,
            kind.description,
            {
                role: InputRole(entry.kind.name, entry.required, list(entry.kind.builtins))
                for role, entry in kind.inputs.items()
            },
            msgspec.json.schema(kind.settings),
            dict(kind.tables),
        )
        for kind in map(study_kind, study_kind_names())
    ]


ROUTER = Router(
    "/",
    tags=["Analysis"],
    route_handlers=[compare, compare_table, analyse_change, run_query, list_sql_tables, list_kinds],
)
