"""Commands that read users' files and calculate."""

import datetime
from collections.abc import Callable
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

from cyclopts import App, Group, Parameter, validators

from perenne.errors import Fault, InputError
from perenne.messages import Message
from perenne_api.cli import language, terminal
from perenne_api.cli.terminal import Entity, Json, Overwrite, print_json, print_table, say

if TYPE_CHECKING:
    from perenne.datasets import Dataset, DatasetKind
    from perenne_db.access import Actor
    from perenne_db.contents.datasets import Named
    from perenne_db.contents.results import Request
    from perenne_db.store import Store

TITLE = "Calculate"

Kind = Annotated[str | None, Parameter(help="Read it as this kind of dataset.")]
Reading = Annotated[
    list[str] | None,
    Parameter(
        help="KEY=VALUE, on how to read the file: decimal=comma, dates=month_first, sheet=NAME, "
        "columns.COLUMN=HEADER, units.COLUMN=per_cent, mapping=FILE or NAME@VERSION."
    ),
]


def demo(*, json: Json = False) -> None:
    """Value the built-in example insurer, which is fictional."""
    from perenne_api.services import studies

    label = "Fictional example insurer"
    _calculate(lambda store, actor: studies.example(store, actor, label), json, figures_first=True)


def example(
    folder: Annotated[Path, Parameter(name="DIR", help="Where to write.")],
    /,
    *,
    policies: Annotated[
        int | None, Parameter(help="How many.", validator=validators.Number(gte=1, lte=20_000_000))
    ] = None,
    bonds: Annotated[
        int | None, Parameter(help="How many.", validator=validators.Number(gte=1, lte=1_000_000))
    ] = None,
    date: Annotated[datetime.date | None, Parameter(help="The valuation date, YYYY-MM-DD.")] = None,
    insurer: Annotated[str | None, Parameter(help="Which fictional insurer.")] = None,
    next_closing: Annotated[
        bool, Parameter(help="Write the same insurer's closing of a year later.")
    ] = False,
    overwrite: Overwrite = False,
    json: Json = False,
) -> None:
    """Write a fictional insurer's files, and a study of each kind."""
    from perenne import examples
    from perenne.examples import ExampleOptions
    from perenne.studies.core.kinds import study_kind_names

    if folder.exists() and not folder.is_dir():
        raise InputError(Fault(str(folder), Message("is not a folder")))
    given: dict[str, Any] = {"policies": policies, "bonds": bonds, "date": date, "insurer": insurer}
    given["next_closing"] = next_closing
    options = ExampleOptions(**{key: value for key, value in given.items() if value is not None})
    files = examples.example_files(options)
    examples.write(files, folder, overwrite=overwrite)
    commands = [f"  perenne run {folder / kind}.toml" for kind in study_kind_names()]
    text = "\n".join([f"Wrote {len(files)} files to {folder}. Try:", *commands])
    terminal.report({"folder": str(folder), "files": sorted(files)}, text, json)


def run(
    study: Annotated[Path, Parameter(help="A study's TOML file.")],
    /,
    *,
    changes: Annotated[
        list[str] | None,
        Parameter(
            name="--set",
            help="KEY=VALUE, in TOML: a setting (scenarios.count=500), an input "
            "(inputs.curve=june.xlsx) or a key of an input (assumptions.KEY=0.25).",
        ),
    ] = None,
    label: Annotated[str, Parameter(help="A few words to find the run by.")] = "",
    entity: Entity = None,
    json: Json = False,
) -> None:
    """Store a study's inputs, calculate it and store the result."""
    from perenne.formats.settings import parse_change
    from perenne_api.services import studies

    values = dict(parse_change(text, "--set") for text in changes or [])
    _calculate(
        lambda store, actor: studies.from_file(store, actor, study, values, entity, label), json
    )


def _calculate(
    prepare: "Callable[[Store, Actor], Request]", as_json: bool, figures_first: bool = False
) -> None:
    from perenne_api.cli.summary import print_outcome
    from perenne_api.services.studies import run_now
    from perenne_db.contents.runs import get_run

    with terminal.session() as (store, actor):
        with terminal.progress_bar() as progress:
            progress(0.0, "Reading the inputs")
            request = prepare(store, actor)
            identifier = run_now(store, actor, request, progress)
        run = get_run(store, actor, identifier, language.chosen())
        print_outcome(run, as_json, figures_first, (x.dataset for x in request.inputs.values()))


def inspect(
    file: Path,
    /,
    *,
    kind: Kind = None,
    reading: Reading = None,
    entity: Entity = None,
    json: Json = False,
) -> None:
    """Say what a file is and how it was read. Nothing is stored."""
    from perenne.datasets import Source
    from perenne_api.services import uploads
    from perenne_db.contents.datasets import flattened

    found = uploads.inspect(Source.from_path(file), kind, _mapping(reading, entity))
    if json:
        print_json(found)
        return
    say(f"{found.file}: {found.kind}. {found.description}.")
    for note in found.notes:
        say(f"  {language.in_words(note)}")
    if found.column_types:
        say(f"\n{found.row_count:,} rows, beginning:")
        rows = [
            [name, dtype, ", ".join(terminal.cell(row[name]) for row in found.first_rows[:3])]
            for name, dtype in found.column_types.items()
            if any(row[name] is not None for row in found.first_rows)
        ]
        print_table(["column", "type", "first values"], rows, "  ")
    if found.document:
        say()
        given = (item for item in flattened(found.document) if item[1] is not None)
        values = [[key, terminal.cell(value)] for key, value in given]
        print_table(["key", "value"], values, "  ")


def upload(
    file: Path,
    /,
    *,
    name: Annotated[str | None, Parameter(help="By default the file's stem.")] = None,
    kind: Kind = None,
    reading: Reading = None,
    entity: Entity = None,
    json: Json = False,
) -> None:
    """Store a file as a dataset version, which studies can name."""
    from perenne.datasets import Source
    from perenne.formats.insurer.totals import control_totals
    from perenne_api.services import uploads
    from perenne_db.contents.versions import get_version

    mapping = _mapping(reading, entity)
    with terminal.session() as (store, actor):
        version = uploads.upload(store, actor, Source.from_path(file), name, kind, entity, mapping)
        notes = get_version(store, actor, version.reference, version.entity).notes
    stored = f"Stored as {version.reference} ({version.kind})."
    totals = map(language.in_words, control_totals(notes))
    terminal.report(version, "\n  ".join([stored, *totals]), json)


def _mapping(reading: list[str] | None, entity: str | None) -> "Dataset | None":
    """The store is opened only if the mapping is a stored one."""
    from perenne_api.services import studies, uploads

    def stored(kind: "DatasetKind", reference: str) -> "Named":
        with terminal.session() as (store, actor):
            return studies.stored_in(store, actor, actor.entity(entity))(kind, reference)

    return uploads.mapping_of(reading or [], studies.files_or(stored, Path()))


def register(app: App, group: Group) -> None:
    terminal.add_commands(app, group, demo, example, run, inspect, upload)
