"""The fictional insurers and their studies.

The module named after a kind of study has `files(options)`, with `<kind>.toml` among them.
"""

import datetime
import importlib
import importlib.util
from dataclasses import dataclass
from pathlib import Path

from perenne.errors import Fault, InputError
from perenne.messages import Message
from perenne.studies.core.kinds import study_kind, study_kind_names


@dataclass(frozen=True)
class ExampleOptions:
    """Which fictional insurer to write, how large, and at what date."""

    insurer: str = "standard"
    policies: int = 10_000
    bonds: int = 200
    date: datetime.date | None = None
    """By default the insurer's own."""
    next_closing: bool = False
    """The same insurer a year after that date."""


def example_files(options: ExampleOptions, kinds: list[str] | None = None) -> dict[str, bytes]:
    """By name, for these kinds of study or for all that have an example."""
    files: dict[str, bytes] = {}
    for kind in kinds or study_kind_names():
        module = f"{__name__}.{study_kind(kind).name}"
        if importlib.util.find_spec(module) is None:
            continue
        for name, content in importlib.import_module(module).files(options).items():
            if files.setdefault(name, content) != content:
                raise ValueError(f"two kinds of study give different examples called {name}")
    return files


def write(files: dict[str, bytes], folder: Path, *, overwrite: bool = False) -> None:
    """Write them all, or none if that would replace a file that holds something else."""
    cause = Message("already exists; choose another folder, or add --overwrite")
    clashes = [
        Fault(str(folder / name), cause)
        for name, content in files.items()
        if (folder / name).exists() and (folder / name).read_bytes() != content
    ]
    if clashes and not overwrite:
        raise InputError(*clashes)
    for name, content in files.items():
        (folder / name).parent.mkdir(parents=True, exist_ok=True)
        (folder / name).write_bytes(content)
