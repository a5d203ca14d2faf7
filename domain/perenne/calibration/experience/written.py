"""The lapse table that a valuation reads: the laws fitted, and those already given."""

from collections.abc import Mapping

import numpy as np
import polars as pl

from perenne.arrays import Floats
from perenne.datasets import ROW, Dataset
from perenne.formats.insurer import lapse_tables
from perenne.portfolio.contracts.lapse_laws import LapseLaws, law_of

NAME = "fitted_lapses"


def lapse_table(rates: pl.DataFrame, given: LapseLaws) -> Dataset:
    """`rates` are by `law`, product and band. A given law that they do not replace is kept."""
    laws = {name: dict(own) for name, own in given.given.items() if own}
    for (product, law), rows in rates.partition_by("product", "law", as_dict=True).items():
        laws.setdefault(str(product), {})[str(law)] = law_of(
            rows.with_columns(pl.col("rate").round(6)), "rate"
        )
    table = pl.concat(_rows(name, own) for name, own in sorted(laws.items()))
    table = table.with_columns(pl.int_range(2, pl.len() + 2).alias(ROW))
    return Dataset(lapse_tables.KIND.name, NAME, table)


def _rows(product: str, laws: Mapping[str, Floats]) -> pl.DataFrame:
    """A band starts wherever one of the laws changes."""
    shape = np.max([law.shape for law in laws.values()], axis=0)
    whole = np.stack(
        [np.pad(law, [(0, n) for n in shape - law.shape], "edge") for law in laws.values()]
    )
    marked = np.nan_to_num(whole, nan=-1.0)
    starts = (
        np.flatnonzero(np.diff(marked, axis=axis, prepend=-2.0).any(axis=(0, 3 - axis)))
        for axis in (1, 2)
    )
    seniority, age = (each.ravel() for each in np.meshgrid(*starts, indexing="ij"))
    values = dict(zip(laws, whole[:, seniority, age], strict=True))
    rows = pl.DataFrame({"product": product, "seniority": seniority, "age": age, **values})
    return rows.drop_nans().select(
        *lapse_tables.KEYS,
        *(law if law in laws else pl.lit(None, pl.Float64).alias(law) for law in lapse_tables.LAWS),
    )
