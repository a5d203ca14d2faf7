"""Bad input, described so that the user knows what to change."""

from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass


@dataclass(frozen=True)
class Fault:
    """One thing wrong in one input. `column` is a table's column or a settings file's key."""

    source: str
    cause: str
    row: int | None = None
    column: str | None = None
    value: str | None = None

    def __str__(self) -> str:
        place = [self.source]
        if self.row is not None:
            place.append(f"row {self.row}")
        if self.column is not None:
            place.append(f"column {self.column}")
        subject = "" if self.value is None else f'"{self.value}" '
        return f"{', '.join(place)}: {subject}{self.cause}"


class InputError(ValueError):
    """Every fault found in the inputs. Nothing was calculated or stored."""

    def __init__(self, *faults: Fault) -> None:
        super().__init__(*faults)
        self.faults = faults

    def __str__(self) -> str:
        return "\n".join(map(str, self.faults))


class Faults:
    """Gathers the faults of several steps, so that the user sees them all at once."""

    def __init__(self) -> None:
        self.found: list[Fault] = []

    def add(self, fault: Fault) -> None:
        self.found.append(fault)

    def extend(self, faults: Iterable[Fault]) -> None:
        self.found.extend(faults)

    @contextmanager
    def gathering(self) -> Iterator[None]:
        """Keep the faults of an `InputError` raised in the block, and carry on after it."""
        try:
            yield
        except InputError as error:
            self.extend(error.faults)

    def raise_any(self) -> None:
        if self.found:
            raise InputError(*dict.fromkeys(self.found))
