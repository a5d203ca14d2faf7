"""The structural laws of savings contracts: their product's own, or those of the user's table."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field

import numpy as np
import polars as pl

from perenne.arrays import Floats, Ints
from perenne.datasets import ROW, Dataset
from perenne.errors import Fault
from perenne.formats.insurer.lapse_tables import LAWS, bands
from perenne.formats.reading.tables import Rule, rule_faults
from perenne.messages import Message
from perenne.portfolio.contracts.life_shock import LapseShock, shocked_rate
from perenne.portfolio.contracts.products import Product

col = pl.col
PENALTY = "surrender_penalty"


@dataclass(frozen=True, eq=False)
class LapseLaws:
    """A law is an array by seniority and age, whose last row and column continue. It is NaN
    below its first band."""

    given: Mapping[str, Mapping[str, Floats]] = field(default_factory=dict)
    """By product, the laws that replace its settings of the same names."""
    source: str = ""

    @classmethod
    def of(cls, table: Dataset | None, products: Mapping[str, Product]) -> "LapseLaws":
        if table is None:
            return cls()
        parts = {
            name: {law: law_of(bands(rows), law) for law in LAWS if not rows[law].has_nulls()}
            for (name,), rows in table.table.partition_by("product", as_dict=True).items()
        }
        savings = (name for name, product in products.items() if not product.is_annuity)
        return cls(
            {name: parts.get(None, {}) | parts.get(name, {}) for name in savings}, table.name
        )

    def law(self, name: str, product: Product, setting: str) -> Floats:
        found = self.given.get(name, {}).get(setting)
        return np.array(getattr(product, setting), float).reshape(-1, 1) if found is None else found

    def last_bands(self, products: Mapping[str, Product], settings: tuple[str, ...] = LAWS) -> Ints:
        """(2, products): the seniority and the age from which none of these laws changes."""
        shapes = [[self.law(*each, name).shape for name in settings] for each in products.items()]
        last: Ints = np.array(shapes).max(axis=1).T - 1
        return last

    def families(self, products: Mapping[str, Product]) -> Ints:
        """A number for each product, which is the same if their laws of exit are."""
        numbers: dict[tuple[object, ...], int] = {}
        laws = ([self.law(*each, n) for n in LAWS if n != PENALTY] for each in products.items())
        keys = (tuple((law.shape, law.tobytes()) for law in own) for own in laws)
        return np.array([numbers.setdefault(key, len(numbers)) for key in keys])

    def rates(
        self, products: Mapping[str, Product], setting: str, rows: pl.DataFrame, years: int
    ) -> Floats:
        """(rows, years), as rows that have a `product_code`, a `seniority` and an `age` age."""
        code, seniority, age = (rows[n].to_numpy() for n in ("product_code", "seniority", "age"))
        laws = [self.law(*each, setting) for each in products.items()]
        height, width = np.array([law.shape for law in laws]).T
        start = np.cumsum(height * width) - height * width
        passed, own = np.arange(years), code[:, None]
        cell = np.minimum(seniority[:, None] + passed, height[own] - 1)
        if width.max() > 1:
            cell = cell * width[own] + np.minimum(age[:, None] + passed, width[own] - 1)
        rates: Floats = np.concatenate([law.ravel() for law in laws])[start[own] + cell]
        return rates

    def shocked(self, shock: LapseShock, suffix: str = "") -> dict[str, Mapping[str, Floats]]:
        """`given` under a lapse shock, with a suffix to each product's name."""
        return {
            name + suffix: {k: v if k == PENALTY else shocked(v, shock) for k, v in laws.items()}
            for name, laws in self.given.items()
        }

    def faults(self, lines: pl.DataFrame, source: str) -> list[Fault]:
        """A contract below the first band is refused: no neighbouring band stands in for it."""
        rules = [rule for name in self.given for rule in self._rules(name)]
        return rule_faults(lines, source, rules) if rules else []

    def _rules(self, name: str) -> Iterator[Rule]:
        own, laws = col("product") == name, self.given[name].values()
        if any(len(law) > 1 for law in laws):
            cause = Message("is required, or issue_date, since the product's lapses depend on it")
            yield Rule(own & col("seniority").is_null(), "seniority", cause)
        for axis, key in enumerate(("seniority", "age")):
            first = max((int(np.isnan(law).all(axis=1 - axis).sum()) for law in laws), default=0)
            if first:
                cause = Message(
                    "is below the first band of {table}, which starts at {first} for this product",
                    table=self.source,
                    first=first,
                )
                yield Rule(own & (col(key) < first), key, cause)


NO_TABLE = LapseLaws()


def shocked(rates: Floats, shock: LapseShock) -> Floats:
    values, places = np.unique(rates, return_inverse=True)
    found = np.array([shocked_rate(rate, *shock) for rate in values.tolist()])
    return np.where(np.isnan(rates), np.nan, found[places].reshape(rates.shape))


def unknown_products(table: Dataset, products: Mapping[str, Product]) -> Iterator[Fault]:
    savings = [name for name, product in products.items() if not product.is_annuity]
    cause = Message(
        "is not a savings product of the assumptions; choose from {names}", names=savings
    )
    unknown = table.table.filter(~col("product").is_in(savings))
    for rows in unknown.partition_by("product", maintain_order=True):
        row = rows[ROW][0] if ROW in rows.columns else None
        yield Fault(table.name, cause, row, "product", rows["product"][0])


def law_of(cells: pl.DataFrame, law: str) -> Floats:
    """One column of a full grid of bands. The array stops at its last change, either way, so
    that the contracts beyond it fold together."""
    cells = cells.sort("seniority", "age")
    values = np.full((cells["seniority"][-1] + 1, cells["age"][-1] + 1), np.nan)
    for seniority, age, rate in cells.select("seniority", "age", law).rows():
        values[seniority:, age:] = rate
    while len(values) > 1 and np.array_equal(values[-1], values[-2], equal_nan=True):
        values = values[:-1]
    while values.shape[1] > 1 and np.array_equal(values[:, -1], values[:, -2], equal_nan=True):
        values = values[:, :-1]
    return values
