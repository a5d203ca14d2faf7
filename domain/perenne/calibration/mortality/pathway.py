"""What the climate's trend adds to death rates, as pathways that an ORSA can carry."""

from collections.abc import Iterator, Sequence

import numpy as np
import polars as pl

from perenne.arrays import Floats
from perenne.calibration.mortality.history import Integers
from perenne.climate.pathways.tables import KIND
from perenne.climate.pathways.variables import SCHEMA, VARIABLES
from perenne.datasets import Dataset
from perenne.errors import Fault
from perenne.findings import Finding
from perenne.formats.settings import suggestion
from perenne.messages import Message
from perenne.results import Result

YEARS = 80
"""How far past the history the pathway runs."""
_NAME, _BASELINE, _CLIMATE = "mortality_pathway", "baseline", "climate_mortality"


def pathway_faults(names: Sequence[str], table: Dataset | None) -> Iterator[Fault]:
    if table is None:
        return
    offered = table.table["pathway"].unique(maintain_order=True).to_list()
    if not names:
        cause = Message(
            "must name those that take the climate mortality, among {names}", names=offered
        )
        yield Fault("study", cause, column="pathways")
    for name in names:
        if name not in offered:
            cause = Message(
                "is not a pathway of {name}; {suggestion}",
                name=table.name,
                suggestion=suggestion(name, offered),
            )
            yield Fault("study", cause, None, "pathways", name)


def pathway_result(
    ages: Integers, years: Integers, changes: Floats, names: Sequence[str], table: Dataset | None
) -> Result:
    """`changes` are relative, by (ages, years). They become the mortality of the pathways named.

    Those are pathways of `table`, whose other rows are kept. Without one they are new, beside a
    baseline that changes nothing.
    """
    bounds, names = VARIABLES["mortality"], list(dict.fromkeys(names)) or [_CLIMATE]
    kept = np.clip(changes, bounds.least, bounds.most)
    rows = [
        (name, "mortality", str(age), year, change)
        for name in names
        for age, by_year in zip(ages.tolist(), kept.tolist(), strict=True)
        for year, change in zip(years.tolist(), by_year, strict=True)
    ]
    if table is None and _BASELINE not in names:
        rows.insert(0, (_BASELINE, "mortality", "", int(years[-1]), 0.0))
    dataset = Dataset(KIND.name, _NAME, pl.DataFrame(rows, SCHEMA, orient="row"))
    if table is not None:
        dataset = _joined(table, dataset.table, names)
    warning = Finding(
        "mortality_held_at_bounds",
        "note",
        "In {name}, some changes in death rates are held at a pathway's bounds of {least:.0%} and "
        "{most:+.0%}.",
        about="pathways",
        name=_NAME,
        least=bounds.least,
        most=bounds.most,
    )
    held = bool((kept != changes).any())
    return Result(warnings=[warning] * held, datasets={_NAME: dataset})


def _joined(table: Dataset, mortality: pl.DataFrame, names: Sequence[str]) -> Dataset:
    """The document says where a built-in table's figures came from; the new ones did not."""
    replaced = pl.col("pathway").is_in(names) & (pl.col("variable") == "mortality")
    rows = pl.concat([table.table.filter(~replaced).select(*SCHEMA), mortality])
    document = dict(table.document)
    if "origins" in document:
        document["origins"] = {
            name: {**own, "mortality": _NAME} if name in names else own
            for name, own in document["origins"].items()
        }
    return Dataset(KIND.name, _NAME, rows, document)
