"""Zip archives, as packs and backups use them. No member is ever extracted under its own name."""

import zipfile
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import IO

import msgspec

from perenne.errors import Fault, InputError
from perenne.formats.reading.files import ARCHIVE_ERRORS
from perenne.messages import Message


def file_member(digest: str) -> str:
    return f"files/{digest}.parquet"


def writing(target: IO[bytes]) -> zipfile.ZipFile:
    return zipfile.ZipFile(target, "w", zipfile.ZIP_DEFLATED, compresslevel=1)


def add_file(archive: zipfile.ZipFile, digest: str, content: bytes) -> None:
    archive.writestr(file_member(digest), content, zipfile.ZIP_STORED)


@contextmanager
def reading(source: Path | IO[bytes], name: str, what: str) -> Iterator[zipfile.ZipFile]:
    """Whatever is damaged or lacking in the archive is reported as a fault of the file."""
    try:
        with zipfile.ZipFile(source) as archive:
            yield archive
    except InputError:
        raise
    except (*ARCHIVE_ERRORS, KeyError, msgspec.DecodeError) as error:
        if isinstance(error, OSError) and error.filename not in (None, str(source)):
            raise
        raise InputError(
            Fault(name, Message("cannot be read as {what}: {error}", what=what, error=error))
        ) from error
