"""Tell what a file is from its content."""

from collections.abc import Iterable
from dataclasses import replace
from functools import partial

from perenne.datasets import Dataset, DatasetKind, Source
from perenne.errors import Fault, InputError
from perenne.formats import unrecognised
from perenne.formats.mappings import as_mapped, read_with
from perenne.formats.reading.files import members, unpacked
from perenne.formats.settings import suggestion
from perenne.formats.workbook.reader import is_workbook
from perenne.messages import Message
from perenne.studies.core.kinds import dataset_kinds

LEAST_TELLING = "history"
"""Any dated figures pass for a history, so every other kind is tried first."""


def read_any(
    source: Source, kind: str | None = None, mapping: Dataset | None = None
) -> tuple[DatasetKind, Dataset]:
    """Read a file as the kind named, or else as the first that recognises it and finds no fault."""
    kinds = dataset_kinds()
    if mapping is not None:
        source = as_mapped(mapping, source)
        kinds = {
            name: replace(each, read=partial(read_with, mapping, each.read))
            for name, each in kinds.items()
        }
    if kind is not None:
        if kind not in kinds:
            cause = Message(
                "is not a kind of dataset; {suggestion}", suggestion=suggestion(kind, sorted(kinds))
            )
            raise InputError(Fault("kind", cause, value=kind))
        return kinds[kind], kinds[kind].read(source)
    candidates = [kinds[name] for name in likely_kinds(source)]
    if not candidates:
        raise InputError(Fault(source.name, unrecognised.reason(source) or _unknown(source, kinds)))
    if len(candidates) == 1:
        return candidates[0], candidates[0].read(source)
    doubt = Message(
        "could be {kinds:or}; name its kind to choose", kinds=[each.name for each in candidates]
    )
    faults = [Fault(source.name, doubt)]
    for candidate in candidates:
        try:
            dataset = candidate.read(source)
        except InputError as error:
            faults += [replace(f, source=f"{f.source} as {candidate.name}") for f in error.faults]
        else:
            return candidate, replace(
                dataset, notes=(*dataset.notes, Message("The file {doubt}", doubt=doubt))
            )
    raise InputError(*faults)


def likely_kinds(source: Source) -> list[str]:
    """Those that recognise a file, the likeliest first."""
    # An oversized or damaged file is refused as such, once.
    if len(members(source)) == 1:
        unpacked(source)
    kinds = dataset_kinds()
    if is_workbook(source) and kinds["assumptions"].fits(source):
        return ["assumptions"]  # Its labels would pass for the headers of other tables.
    found = (name for name, kind in kinds.items() if kind.fits(source))
    return sorted(found, key=lambda name: name == LEAST_TELLING)


def _unknown(source: Source, kinds: Iterable[str]) -> str:
    header = unrecognised.likely_header(source)
    seen = (
        Message("no kind of dataset has the columns {header}", header=header)
        if header
        else Message("it is empty")
    )
    return Message(
        "is not recognised: {seen}. Map its headers with the reading's columns, or name its kind "
        "to see what it lacks: {names}",
        seen=seen,
        names=sorted(kinds),
    )
