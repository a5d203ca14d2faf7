"""What every run must say of an input, kept with its dataset."""

from collections.abc import Iterable, Iterator
from dataclasses import replace

from perenne.datasets import Dataset
from perenne.findings import Finding
from perenne.formats.reading.sheets import quoted
from perenne.formats.reading.unread import unread_in
from perenne.messages import as_message

_OF_THE_INSURER = ("policies", "assets")
_WITH_DEFAULTS = (*_OF_THE_INSURER, "derivatives", "shock_set")
"""Kinds in which even a label may be an optional column under an unknown header."""


def with_caveats(dataset: Dataset, caveats: Iterable[str] = ()) -> Dataset:
    """Its document takes these, and those of its notes that are findings."""
    found = [*(note for note in dataset.notes if isinstance(note, Finding)), *caveats]
    if not found:
        return dataset
    document = {**dataset.document, "caveats": [str(each).removesuffix(".") for each in found]}
    if any(isinstance(each, Finding) for each in found):
        document["caveat_kinds"] = [
            f"{each.severity} {each.code}" if isinstance(each, Finding) else "" for each in found
        ]
    return replace(dataset, document=document)


def findings_of(role: str, dataset: Dataset) -> Iterator[Finding]:
    """Of the input that a study names `role`. Version 0.1.0 stored its caveats without kinds."""
    name, about = dataset.name, f"inputs.{role}"
    usual = "serious" if dataset.kind in _OF_THE_INSURER else "note"
    kinds = dict(enumerate(dataset.document.get("caveat_kinds", ())))
    for position, caveat in enumerate(dataset.document.get("caveats", ())):
        severity, code = (kinds.get(position) or f"{usual} input_caveat").split()
        yield Finding(
            code,
            "serious" if severity == "serious" else "note",
            "{name}: {caveat}",
            about=about,
            name=name,
            caveat=as_message(f"{caveat}."),
        )
    figures, labels = unread_in(dataset.notes)
    if figures:
        yield Finding(
            "figures_not_read",
            "serious",
            "{file}: columns not read: {names}. They hold figures: if they matter, map them in "
            "reading.{role}.columns, and if not, list them in reading.{role}.ignore.",
            about=about,
            file=name,
            names=quoted(figures),
            role=role,
        )
    if labels and dataset.kind in _WITH_DEFAULTS:
        yield Finding(
            "columns_not_read",
            "note",
            "{name}: columns not read: {columns}.",
            about=about,
            name=name,
            columns=quoted(labels),
        )
