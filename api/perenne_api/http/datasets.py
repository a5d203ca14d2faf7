"""Routes for datasets."""

from typing import Annotated

from litestar import Response, Router, get, post
from litestar.params import FromPath, FromQuery, JSONBody, QueryParameter

from perenne.datasets import ROW
from perenne_api.http import common, description, transfers
from perenne_api.http.common import AnyRequest, Caller, Entity, Filter, Format, Paging, TheStore
from perenne_api.reports.words.language import Code
from perenne_api.services import downloads, received, studies, uploads
from perenne_db.contents import datasets, versions
from perenne_db.evidence import reviews
from perenne_db.paging import Page


@post(
    role="analyst",
    request_max_body_size=None,
    operation_class=common.file_body("The file itself, in any format that Perenne reads"),
)
async def upload_dataset(
    request: AnyRequest,
    store: TheStore,
    actor: Caller,
    name: Annotated[str, QueryParameter(min_length=1, max_length=100)],
    kind: Annotated[str | None, QueryParameter(description="By default, told by content")] = None,
    filename: Annotated[
        str | None, QueryParameter(max_length=200, description="For messages")
    ] = None,
    reading: Annotated[
        list[str] | None,
        QueryParameter(description="KEY=VALUE, such as decimal=comma or mapping=NAME@VERSION"),
    ] = None,
    entity: Entity = None,
) -> versions.Version:
    """Store a file as the next version of a name. Values already held give that version back."""
    entity = actor.entity(entity)

    def store_it(file: received.Received) -> versions.Version:
        mapping = uploads.mapping_of(reading or [], studies.stored_in(store, actor, entity))
        return transfers.read_apart(
            request, received.upload, file, actor, name, kind, entity, mapping
        )

    async with transfers.uploaded(request, filename or name) as file:
        return await common.in_turn(request, store_it, file, lane="uploads")


@get(sync_to_thread=True)
def list_datasets(
    store: TheStore,
    actor: Caller,
    window: Paging,
    entity: Filter = None,
    name: Filter = None,
    kind: Filter = None,
    review: FromQuery[reviews.State | None] = None,
) -> Page[versions.Version]:
    """Dataset versions, newest first."""
    return versions.list_versions(
        store, actor, window, entity=entity, name=name, kind=kind, review=review
    )


@get("/{reference:str}", sync_to_thread=True)
def get_dataset(
    store: TheStore, actor: Caller, reference: FromPath[str], entity: Entity = None
) -> versions.VersionDetail:
    """One `name@version`. The list of runs, filtered by `dataset`, gives those that used it."""
    return versions.get_version(store, actor, reference, entity)


@get("/{reference:str}/table", opt=description.TABLE_PAGE)
async def get_dataset_table(
    request: AnyRequest,
    store: TheStore,
    actor: Caller,
    window: Paging,
    reference: FromPath[str],
    entity: Entity = None,
    form: Format = "json",
    language: common.CsvLanguage = "en",
) -> Response[bytes]:
    """The rows as they were read: a page of JSON, or all of them as CSV or Parquet."""

    def respond() -> Response[bytes]:
        table = datasets.scan(store, actor, reference, entity).drop(ROW, strict=False)
        return transfers.table_page(table, form, reference, window, language)

    return await common.in_turn(request, respond)


@get("/{reference:str}/workbook", opt=description.files(common.EXCEL))
async def get_assumptions_workbook(
    request: AnyRequest,
    store: TheStore,
    actor: Caller,
    reference: FromPath[str],
    entity: Entity = None,
    language: FromQuery[Code] = "en",
) -> Response[bytes]:
    """Assumptions as an Excel workbook, which can be edited and uploaded as their next version."""

    def written() -> bytes:
        kind = versions.get_version(store, actor, reference, entity).kind
        versions.require_kind(reference, kind, "assumptions")
        dataset = datasets.load(store, actor, reference, entity).dataset
        return downloads.dataset_file(dataset, "xlsx", language)

    content = await common.in_turn(request, written)
    return transfers.download(content, common.EXCEL, f"{reference}.xlsx")


@post("/{reference:str}/reviews", role="analyst", sync_to_thread=True)
def review_dataset(
    store: TheStore,
    actor: Caller,
    reference: FromPath[str],
    data: JSONBody[common.ReviewBody],
    entity: Entity = None,
) -> reviews.Review:
    """Submit a version for review, or, as a reviewer, decide on someone else's."""
    return versions.review_version(store, actor, reference, data.decision, data.comment, entity)


ROUTER = Router(
    "/datasets",
    tags=["Datasets"],
    route_handlers=[
        *(upload_dataset, list_datasets, get_dataset, get_dataset_table),
        *(get_assumptions_workbook, review_dataset),
    ],
)
