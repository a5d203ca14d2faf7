"""Tell what a file is from its content."""

from dataclasses import replace

from perenne.datasets import Dataset, DatasetKind, Source
from perenne.errors import Fault, InputError
from perenne.formats.files import unpacked
from perenne.formats.settings import suggestion
from perenne.studies.core.kinds import dataset_kinds


def read_any(source: Source, kind: str | None = None) -> tuple[DatasetKind, Dataset]:
    """Read a file as the kind named, or else as the first that recognises it and finds no fault."""
    kinds = dataset_kinds()
    if kind is not None:
        if kind not in kinds:
            cause = f"is not a kind of dataset; {suggestion(kind, sorted(kinds))}"
            raise InputError(Fault("kind", cause, value=kind))
        return kinds[kind], kinds[kind].read(source)
    unpacked(source)  # An oversized or damaged archive is refused as such, once.
    candidates = [each for each in kinds.values() if each.recognises(source)]
    if not candidates:
        cause = f"is not recognised; name its kind to see why: {', '.join(sorted(kinds))}"
        raise InputError(Fault(source.name, cause))
    if len(candidates) == 1:
        return candidates[0], candidates[0].read(source)
    doubt = f"could be {' or '.join(each.name for each in candidates)}; name its kind to choose"
    faults = [Fault(source.name, doubt)]
    for candidate in candidates:
        try:
            dataset = candidate.read(source)
        except InputError as error:
            faults += [replace(f, source=f"{f.source} as {candidate.name}") for f in error.faults]
        else:
            return candidate, replace(dataset, notes=(*dataset.notes, f"The file {doubt}"))
    raise InputError(*faults)
