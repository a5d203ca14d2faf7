"""What commands share: their common options, the store, and how they print."""

import datetime
import io
import os
import sys
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

from cyclopts import App, Group, Parameter

from perenne.errors import Fault, InputError, described
from perenne.messages import Message
from perenne_api.cli import language

if TYPE_CHECKING:
    from perenne.results import Progress
    from perenne_db.access import Actor
    from perenne_db.store import Store

Json = Annotated[bool, Parameter(help="Print only JSON on standard output.")]
Entity = Annotated[str | None, Parameter(help="The legal entity.")]
RunName = Annotated[str, Parameter(help="A run's identifier, its first characters, or latest.")]
Overwrite = Annotated[bool, Parameter(help="Replace what is already there.")]

_CONTROLS = dict.fromkeys([*range(0x09), *range(0x0B, 0x20), *range(0x7F, 0xA0)], " ")


class Figure(str):
    """A number that is already written, and still goes to the right of its column."""


def add_commands(app: App, group: Group, *commands: Callable[..., Any]) -> None:
    for position, command in enumerate(commands):
        app.command(command, group=group, sort_key=position)


@contextmanager
def session(*, exporting: bool = False, older: bool = False) -> Iterator[tuple["Store", "Actor"]]:
    """The store, and who acts: the owner of `PERENNE_TOKEN`, or else the local operator.

    Contract data that an `exporting` command reads is recorded as exported. A backup may
    open a store of an `older` schema.
    """
    from perenne_db.access import operator
    from perenne_db.privacy.accesses import occasion

    with _opened(older) as store, occasion("command line", exporting=exporting):
        if token := os.getenv("PERENNE_TOKEN"):
            from perenne_db.accounts.tokens import authenticate

            yield store, authenticate(store, token)
        else:
            yield store, operator()


def _opened(older: bool) -> "Store":
    from perenne_db.configuration import Configuration
    from perenne_db.schema import REVISION
    from perenne_db.store import Store

    if older:
        store = Store(Configuration.from_environment())
        if store.revision() not in (None, REVISION):
            if os.getenv("PERENNE_TOKEN"):
                cause = Message("cannot be checked until the store is migrated: unset it")
                raise InputError(Fault("PERENNE_TOKEN", cause))
            return store
        store.close()
    return Store.open()


@contextmanager
def progress_bar() -> Iterator["Progress"]:
    """A bar on standard error. A log gets a line at each tenth of the work instead.

    A stage that is a finding cannot wait for the result: it is written once, and stays.
    """
    from perenne.findings import Finding

    warned: set[str] = set()

    def is_warning(stage: str) -> bool:
        if isinstance(stage, Finding) and stage not in warned:
            warned.add(stage)
            note(language.in_words(stage))
        return isinstance(stage, Finding)

    if not sys.stderr.isatty():
        shown: set[int] = set()

        def line(share: float, stage: str) -> None:
            if not is_warning(stage) and int(share * 10) not in shown:
                shown.add(int(share * 10))
                note(f"{share:4.0%} {stage}")

        yield line
        return
    from rich import progress
    from rich.console import Console

    columns = (progress.BarColumn(), progress.TaskProgressColumn(), progress.TimeElapsedColumn())
    stages = progress.TextColumn("{task.description}", markup=False)
    with progress.Progress(*columns, stages, console=Console(stderr=True), transient=True) as bar:
        task = bar.add_task("", total=1)

        def advance(share: float, stage: str) -> None:
            if not is_warning(stage):
                bar.update(task, completed=share, description=stage)

        yield advance


def prepare_streams() -> None:
    """Files and pipes get UTF-8, whatever the system's code page, unless another is asked for.

    A character that a terminal or that other encoding lacks is written as its escape.
    """
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper):
            chosen = stream.isatty() or os.getenv("PYTHONIOENCODING")
            stream.reconfigure(encoding=None if chosen else "utf-8", errors="backslashreplace")


def read_line() -> str:
    """A line piped in, in UTF-8 with or without PowerShell's mark, or else in the code page."""
    if sys.stdin.isatty() or not isinstance(sys.stdin, io.TextIOWrapper):
        return sys.stdin.readline().rstrip("\r\n")
    line: bytes = sys.stdin.buffer.readline().rstrip(b"\r\n")
    try:
        return line.decode("utf-8-sig")
    except UnicodeDecodeError:
        return line.decode(sys.stdin.encoding, errors="replace")


def say(text: str = "") -> None:
    """Print text that may be a user's: it cannot steer the terminal."""
    print(text.translate(_CONTROLS))


def note(text: str) -> None:
    print(text.translate(_CONTROLS), file=sys.stderr, flush=True)


def print_json(value: Any) -> None:
    import msgspec

    write_bytes(msgspec.json.encode(value) + b"\n")


def write_bytes(content: bytes) -> None:
    sys.stdout.flush()
    sys.stdout.buffer.write(content)
    sys.stdout.buffer.flush()


def report(value: Any, text: str, as_json: bool) -> None:
    if as_json:
        print_json(value)
    else:
        say(text)


def fail(error: str | Exception, code: int, as_json: bool) -> int:
    faults, reader = error.faults if isinstance(error, InputError) else (), language.chosen()
    message = described(faults, reader) or language.in_words(error)
    note(message)
    if as_json:
        print_json({"error": message, "faults": [fault.worded(reader) for fault in faults]})
    return code


def new_file(path: Path, overwrite: bool) -> Path:
    """A path that may be written to."""
    if path.exists() and not overwrite:
        raise InputError(
            Fault(str(path), Message("already exists; name another file, or add --overwrite"))
        )
    if not path.parent.is_dir():
        raise InputError(Fault(str(path.parent), Message("is not a folder")))
    return path


def cell(value: Any) -> str:
    if isinstance(value, float):
        return f"{value:,.2f}".removesuffix(".00") if abs(value) >= 1000 else f"{value:.6g}"
    if isinstance(value, list):
        return ", ".join(map(cell, value))
    if isinstance(value, datetime.datetime):
        return f"{value:%Y-%m-%d %H:%M:%S}"
    return "" if value is None else str(value).replace("\n", " ")


def print_table(headers: Sequence[str], rows: Iterable[Sequence[Any]], indent: str = "") -> None:
    """Aligned columns, never cut to fit the terminal. Numbers go to the right."""
    values = list(rows)
    lines = [list(headers), *([cell(value) for value in row] for row in values)]
    columns = range(len(headers))
    widths = [max(len(line[column]) for line in lines) for column in columns]
    right = [any(type(row[column]) in (int, float, Figure) for row in values) for column in columns]
    for line in lines if any(headers) else lines[1:]:
        cells = zip(line, widths, right, strict=True)
        text = "  ".join(t.rjust(width) if r else t.ljust(width) for t, width, r in cells)
        say(indent + text.rstrip())
