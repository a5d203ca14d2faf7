"""A valuation's settings and inputs. Each step of an analysis changes them and values them anew."""

import datetime
import math
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field, replace
from typing import Any

import polars as pl

from perenne.caching import computed_once
from perenne.company.assembly import assemble
from perenne.company.assumptions import Assumptions, assumptions_in
from perenne.company.company import Company, treasury_among
from perenne.company.market import Market
from perenne.company.settings import FundSettings
from perenne.datasets import ROW, Dataset
from perenne.formats.settings import decode, encode
from perenne.fund.membership import GENERAL
from perenne.fund.year_to_date import elapsed_share
from perenne.market.curve import Curve

col = pl.col
Key = tuple[str, ...]
"""A setting, `("assumptions", ...)` or `("inputs", role)`."""

ROUNDING = 1e-9
ABSENT: Any = ...
ROLES = (
    *("policies", "assets", "look_through", "allocation", "protection", "derivatives"),
    *("curve", "mortality", "lapse_table", "scenarios"),
)
"""With the assumptions, the inputs on which own funds and the SCR depend."""

_WHOLE = {
    *("target", "corridor", "sector_weights", "new_funds", "age_shifts", "unit_bonus"),
    *("disability_rates", "long_swap_rates", "llfr_weights", "sector_map"),
}
_ENTRIES_WHOLE = {"unit_linked_funds", "debts", "treaties", "other_business"}


@dataclass(frozen=True, eq=False)
class Files:
    """`values` are the study's own, with the assumptions' document and the datasets among them."""

    values: Mapping[str, Any]
    net_of_interest: bool = False
    """Savings reserves leave out the year's accrued interest, which `assembled` adds."""
    fitted: Mapping[str, Curve] = field(default_factory=dict)
    """By digest, the curve on which a supplied scenario set opens. It can then be rebased."""

    @classmethod
    def of(cls, study: Mapping[str, Any], inputs: Mapping[str, Dataset]) -> "Files":
        """With every default spelt out. A stated equity only checks the others, and is dropped."""
        own = {key: study[key] for key in FundSettings.__struct_fields__ if key in study}
        values = encode(decode(own, FundSettings, "study"))
        values["assumptions"] = encode(assumptions_in(inputs["assumptions"]))
        values["inputs"] = {role: inputs[role] for role in ROLES if role in inputs}
        files = cls(values)
        funds = [GENERAL, *files.assumptions.euro_funds]
        stated = (opening_key(name) for name in funds if files[opening_key(name)])
        return files.with_keys({(*key, "equity"): None for key in stated})

    def __getitem__(self, key: Key) -> Any:
        found: Any = self.values
        for name in key:
            found = found.get(name, ABSENT) if isinstance(found, Mapping) else ABSENT
        return found

    def with_keys(self, changes: Mapping[Any, Any]) -> "Files":
        """A `Key` that is set to `ABSENT` is removed. These very files, if nothing changes."""
        values = self.values
        for key, value in changes.items():
            if not (value is self[key] or (isinstance(value, int | float) and value == self[key])):
                values = _with(values, key, value)
        return self if values is self.values else replace(self, values=values)

    def has(self, role: str) -> bool:
        return role in self.values["inputs"]

    def table(self, role: str) -> pl.DataFrame:
        dataset: Dataset = self.values["inputs"][role]
        return dataset.table

    def with_table(self, role: str, rows: pl.DataFrame) -> "Files":
        """The rows are no longer those of the user's file, so they are numbered anew."""
        if rows.is_empty():
            return self.with_keys({("inputs", role): ABSENT})
        rows = rows.with_columns(pl.int_range(1, pl.len() + 1).alias(ROW))
        return self.with_keys({("inputs", role): Dataset(role, role, rows)})

    @property
    def date(self) -> datetime.date:
        return datetime.date.fromisoformat(self.values["valuation_date"])

    @computed_once
    def settings(self) -> FundSettings:
        own = {key: self.values[key] for key in FundSettings.__struct_fields__}
        return decode(own, FundSettings, "study")

    @property
    def _document(self) -> Dataset:
        return Dataset("assumptions", "assumptions", document=self.values["assumptions"])

    @computed_once
    def assumptions(self) -> Assumptions:
        return assumptions_in(self._document)

    @computed_once
    def funds(self) -> list[str]:
        """Of files that `filing` has written, in which every row names its fund."""
        names = self.table("assets")["euro_fund"].unique().to_list()
        return sorted(names, key=lambda name: (name != GENERAL, name))

    @property
    def treasury(self) -> str:
        rules = self.assumptions.euro_funds
        return treasury_among(self.funds, tuple(n for n in rules if rules[n].ring_fenced))

    @computed_once
    def inputs(self) -> dict[str, Dataset]:
        """As a valuation takes them."""
        inputs = {**self.values["inputs"], "assumptions": self._document}
        if self.net_of_interest and (accrued := self._accrued_interest()):
            interest = col("euro_fund").replace_strict(accrued, default=0.0) * ~col("annuitant")
            rows = self.table("policies").with_columns(col("euro_reserve") * (1 + interest))
            inputs["policies"] = replace(inputs["policies"], table=rows)
        return inputs

    def _accrued_interest(self) -> dict[str, float]:
        rates = {n: self[(*opening_key(n), "year_to_date", "accrued_rate")] for n in self.funds}
        held = {name: rate for name, rate in rates.items() if rate not in (ABSENT, 0)}
        return {name: rate * elapsed_share(self.date) for name, rate in held.items()}

    @computed_once
    def assembled(self) -> tuple[Company, Market]:
        company, market = assemble(self.settings, self.inputs)
        if market.supplied is not None and market.supplied.digest in self.fitted:
            market = replace(market, supplied_on=self.fitted[market.supplied.digest])
        return company, market

    @property
    def company(self) -> Company:
        return self.assembled[0]

    @property
    def market(self) -> Market:
        return self.assembled[1]


def opening_key(fund: str) -> Key:
    """That of a fund's reserves and of its year to date."""
    return ("assumptions", *(() if fund == GENERAL else ("euro_funds", fund)), "opening")


def _with(values: Mapping[str, Any], key: Key, value: Any) -> dict[str, Any]:
    head, *rest = key
    if rest:
        return {**values, head: _with(values.get(head) or {}, tuple(rest), value)}
    return {name: each for name, each in {**values, head: value}.items() if each is not ABSENT}


def differences(before: Files, after: Files) -> dict[Key, Any]:
    """The value `after` of each key that differs. Weights that must add up count as one key."""
    found = dict(_differences(before.values, after.values, ()))
    return {
        key: value for key, value in found.items() if key[0] not in ("engine", "valuation_date")
    }


def _differences(before: Any, after: Any, key: Key) -> Iterator[tuple[Key, Any]]:
    is_whole = key and (key[-1] in _WHOLE or (len(key) == 3 and key[1] in _ENTRIES_WHOLE))
    if isinstance(before, Mapping) and isinstance(after, Mapping) and not is_whole:
        for name in {**before, **after}:
            yield from _differences(before.get(name, ABSENT), after.get(name, ABSENT), (*key, name))
    elif not alike(before, after):
        yield key, after


def alike(one: Any, other: Any) -> bool:
    """But for rounding."""
    if isinstance(one, Dataset) and isinstance(other, Dataset):
        return one is other or one.digest == other.digest
    if isinstance(one, Mapping) and isinstance(other, Mapping):
        return one.keys() == other.keys() and all(alike(one[key], other[key]) for key in one)
    if isinstance(one, list | tuple) and isinstance(other, list | tuple):
        return len(one) == len(other) and all(map(alike, one, other))
    if isinstance(one, float) and isinstance(other, float):
        return math.isclose(one, other, rel_tol=ROUNDING, abs_tol=ROUNDING**1.5)
    return bool(one == other)


def moves(factors: pl.Series) -> bool:
    """Whether any is other than one, but for rounding."""
    return bool(((factors - 1).abs() > ROUNDING).any())
