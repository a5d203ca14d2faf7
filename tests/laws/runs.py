"""Whole valuations of small insurers written inline."""

import polars as pl

import perenne
from tests.fund.funds import DATE, holding

STILL = {
    f"scenarios.{model}.volatility": 0
    for model in ("hull_white", "equity", "property", "inflation")
} | {"scenarios.count": 1}


def run(contracts, assets, assumptions, changes=None, lapses=None):
    def table(rows, key):
        named = [{key: f"{key[0].upper()}{number}"} | row for number, row in enumerate(rows)]
        return pl.DataFrame(named, infer_schema_length=None, strict=False)

    return perenne.run(
        {"kind": "valuation", "valuation_date": DATE},
        {"scenarios.count": 32, "engine.threads": 1} | (changes or {}),
        inputs={
            "policies": table(contracts, "policy_id"),
            "assets": table(assets, "holding_id"),
            "assumptions": assumptions,
            "curve": "builtin:eur-2025-12-31",
        }
        | ({"lapse_table": pl.DataFrame(lapses, infer_schema_length=None)} if lapses else {}),
    )


def safe_cash(amount):
    return holding("cash", amount, category="state_guaranteed")


def first_year(result):
    """The central scenario's accounts."""
    return result.tables["replays"].row(0, named=True)


def findings(result, code):
    return [finding for finding in result.findings if finding.code == code]
