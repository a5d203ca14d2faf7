"""A small fictional insurer's two closings, as users' files that a test can edit by hand."""

import datetime
import tomllib
from collections import defaultdict
from dataclasses import dataclass, field, replace
from functools import cache

import polars as pl
import tomlkit

from perenne import change
from perenne.change.expected.filing import as_tables
from perenne.change.expected.roll_forward import expected_years, rolled
from perenne.change.files import Files
from perenne.datasets import Source
from perenne.examples import ExampleOptions, example_files
from perenne.examples.insurers.next_closing import as_users_files
from perenne.formats.settings import with_values
from perenne.studies.core.study import Study

col = pl.col
SMALL = {"scenarios.count": 8, "scenarios.years": 8, "engine.threads": 1, "regime": "2026"}
OPENING, CLOSING = datetime.date(2025, 12, 31), datetime.date(2026, 12, 31)


@dataclass(frozen=True)
class Closing:
    files: dict
    settings: dict = field(default_factory=dict)

    def table(self, role):
        return pl.read_csv(self.files[f"{role}.csv"], infer_schema_length=None)

    def with_table(self, role, rows):
        text = rows.write_csv(float_scientific=False).encode()
        return replace(self, files=self.files | {f"{role}.csv": text})

    def editing(self, role, *columns, **named):
        return self.with_table(role, self.table(role).with_columns(*columns, **named))

    def setting(self, changes):
        return replace(self, settings=self.settings | changes)

    def giving(self, role, rows):
        return self.with_table(role, pl.DataFrame(rows)).setting({f"inputs.{role}": f"{role}.csv"})

    def with_actuals(self, start=OPENING, end=CLOSING, **items):
        rows = {
            "item": [*items],
            "start": start,
            "end": end,
            "amount": [*map(float, items.values())],
        }
        return self.giving("actuals", rows)

    @property
    def document(self):
        return tomllib.loads(self.files["assumptions.toml"].decode())

    def assuming(self, changes):
        text = tomlkit.dumps(with_values(self.document, changes)).encode()
        return replace(self, files=self.files | {"assumptions.toml": text})

    def receiving(self, amount):
        """At its banks, in proportion."""
        cash = col("market_value") * (col("asset_type") == "cash")
        return self.editing(
            "assets", col("market_value", "book_value") + amount * cash / cash.sum()
        )

    def read(self):
        study = tomllib.loads(self.files["valuation.toml"].decode())
        return Study.with_inputs(
            with_values(study, SMALL | self.settings),
            lambda kind, name: kind.read(Source(name, self.files[name])),
        )

    def valued(self):
        study, inputs = self.read()
        return change.Valuation.of(study.to_values(), inputs, {}).again()


@cache
def first_closing(insurer="standard", date=OPENING):
    return Closing(example_files(ExampleOptions(insurer, 30, 8, date), ["valuation"]))


@cache
def opening(insurer="standard", date=OPENING):
    return first_closing(insurer, date).valued()


@cache
def as_expected(insurer="standard", date=CLOSING):
    return aged(first_closing(insurer), date)


def aged(first, date):
    """On the forward curve, and written out."""
    study, inputs = first.read()
    files = as_tables(Files.of(study.to_values(), inputs))
    later = rolled(files, expected_years(files, date), date).files
    settings = {"valuation_date": str(date), "inputs.curve": "swap_rates.csv"}
    return Closing(first.files | as_users_files(later, first.files["assumptions.toml"]), settings)


def movements(result, metric="own_funds"):
    """By cause, or by cause and detail."""
    rows = result.tables["causes"].filter(col("step") > 0, metric=metric)
    found = defaultdict(float)
    for cause, detail, movement in rows["cause", "detail", "movement"].rows():
        found[f"{cause}: {detail}" if detail else cause] += movement
    return dict(found)


def codes(result):
    return {finding.code for finding in result.findings}
