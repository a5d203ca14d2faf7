"""The command that opens the manual."""

from pathlib import Path
from typing import Annotated

from cyclopts import App, Group, Parameter

from perenne.errors import Fault, InputError
from perenne.messages import Message
from perenne_api.cli import terminal
from perenne_api.cli.terminal import Json, Overwrite

TITLE = "Learn"


def manual(
    *,
    output: Annotated[
        Path | None, Parameter(alias="-o", help="Write it to this folder instead.")
    ] = None,
    overwrite: Overwrite = False,
    json: Json = False,
) -> None:
    """Open the manual in the browser. It needs no network."""
    import tempfile
    import webbrowser

    from perenne_api.manual import site

    if output and output.exists():
        if not output.is_dir():
            raise InputError(Fault(str(output), Message("is not a folder")))
        if any(output.iterdir()) and not overwrite:
            cause = Message("is not empty; name another folder, or add --overwrite")
            raise InputError(Fault(str(output), cause))
    first = site.write(output or Path(tempfile.mkdtemp(prefix="perenne-manual-")))
    terminal.report({"file": str(first)}, f"The manual begins at {first}", json)
    if output is None:
        webbrowser.open(first.resolve().as_uri())


def register(app: App, group: Group) -> None:
    terminal.add_commands(app, group, manual)
