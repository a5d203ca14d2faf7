"""A small fictional insurer whose files can be shocked by hand.

Its bonds pay no coupon and mature at year-ends, and its units are all in equities.
"""

import datetime

import polars as pl
import pytest

import perenne
from perenne.company.assembly import assemble
from perenne.examples import ExampleOptions, example_files, write
from perenne.formats.insurer.shock_sets import shock_set
from perenne.formats.settings import with_values
from perenne.studies.core.study import Study, files_in

col = pl.col
SMALL = {"scenarios.count": 16, "scenarios.years": 10, "engine.threads": 1}
FIGURES = ("best_estimate", "own_funds", "scr", "solvency_ratio")
TERM = col("maturity_date").str.slice(0, 4).cast(pl.Int64) - 2025


def event(*rows):
    """Each row is `risk,size`, then perhaps a selector, a key, `adverse_only` and a limit."""
    lines = [row + "," * (5 - row.count(",")) for row in rows]
    text = "\n".join(["risk,size,selector,key,adverse_only,limit", *lines])
    return pl.read_csv(text.encode(), infer_schema=False).with_columns(shock=pl.lit("event"))


def rows_of(*rows):
    return shock_set("event", event(*rows)).table


def same(figures, rel=1e-9):
    return pytest.approx({name: figures[name] for name in FIGURES}, rel=rel)


class Insurer:
    def __init__(self, folder, name):
        options = ExampleOptions(name, 24, 6, datetime.date(2025, 12, 31))
        write(example_files(options, ["valuation"]), folder)
        self.folder, self.study = folder, folder / "valuation.toml"
        self.policies = pl.read_csv(folder / "policies.csv")
        assets = pl.read_csv(folder / "assets.csv")
        is_bond = col("asset_type") == "fixed_bond"
        self.assets = assets.with_columns(
            maturity_date=col("maturity_date").str.slice(0, 4) + "-12-31",
            coupon_rate=pl.when(is_bond).then(0.0).otherwise("coupon_rate"),
            nominal=pl.when(is_bond).then(col("market_value") * 1.04**TERM).otherwise("nominal"),
        ).unique(["asset_type", "category", "maturity_date"], keep="first", maintain_order=True)
        held = col("market_value", "book_value")
        totals = assets.select(held.sum().over("asset_type"), "holding_id")
        kept = self.assets.select(held.sum().over("asset_type"))
        scale = totals.filter(col("holding_id").is_in(self.assets["holding_id"].to_list()))
        factor = scale["book_value"] / kept["book_value"]
        self.assets = self.assets.with_columns(
            col("market_value", "book_value", "nominal") * factor
        )
        given = perenne.read(folder / "assumptions.toml").document
        funds = {fund: {"equity": 1.0} for fund in given["unit_linked_funds"]}
        self.assumptions = with_values(given, {"opening.equity": None})
        self.assumptions["unit_linked_funds"] = funds

    def assuming(self, changes):
        return with_values(self.assumptions, changes)

    def run(self, changes=None, **inputs):
        own = {"policies": self.policies, "assets": self.assets, "assumptions": self.assumptions}
        return perenne.run(self.study, SMALL | (changes or {}), inputs=own | inputs)

    def stressed(self, rows, changes=None, **inputs):
        """The figures after one event, as the `sensitivities` study gives them."""
        result = self.run({"kind": "sensitivities"} | (changes or {}), shocks=rows, **inputs)
        table = result.tables["sensitivities"].filter(sensitivity="event")
        return {name: x for name, x in table["metric", "value"].rows() if name in FIGURES}

    def assembled(self, changes=None):
        """The company and the market of the example's own files."""
        study = Study.from_file(self.study, SMALL | (changes or {}))
        return assemble(study.settings, study.read_inputs(files_in(self.folder)))
