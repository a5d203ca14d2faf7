"""Write the example files of every kind of study."""

from pathlib import Path

from perenne.errors import Fault, InputError
from perenne.messages import Message
from perenne.studies.core.kinds import ExampleOptions, study_kind, study_kind_names


def example_files(options: ExampleOptions, kinds: list[str] | None = None) -> dict[str, bytes]:
    files: dict[str, bytes] = {}
    for kind in kinds or study_kind_names():
        for name, content in study_kind(kind).example(options).items():
            if files.setdefault(name, content) != content:
                raise ValueError(f"two kinds of study give different examples called {name}")
    return files


def write(files: dict[str, bytes], folder: Path, *, overwrite: bool = False) -> None:
    """Write them all, or none if that would replace a file that holds something else."""
    clashes = [
        Fault(
            str(folder / name), Message("already exists; choose another folder, or add --overwrite")
        )
        for name, content in files.items()
        if (folder / name).exists() and (folder / name).read_bytes() != content
    ]
    if clashes and not overwrite:
        raise InputError(*clashes)
    for name, content in files.items():
        (folder / name).parent.mkdir(parents=True, exist_ok=True)
        (folder / name).write_bytes(content)
