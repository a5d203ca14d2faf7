"""Small insurers written inline, read as a user's files would be."""

import datetime
import json
from functools import lru_cache

import numpy as np
import polars as pl

from perenne.company.assumptions import assumptions_in, read_assumptions
from perenne.company.valued.fund import ValuedFund
from perenne.datasets import Source
from perenne.formats.insurer import lapse_tables, policies, shock_sets
from perenne.formats.insurer.assets import derivatives, holdings
from perenne.formats.mortality.mortality_tables import read_mortality_table
from perenne.formats.settings import decode
from perenne.fund.euro_fund import assemble_fund
from perenne.fund.model import FundModel
from perenne.market.curve import Curve
from perenne.market.scenarios.generator import generate
from perenne.market.scenarios.scenario_settings import ScenarioSettings

DATE = datetime.date(2025, 12, 31)
NO_TAX = {"corporate": 0, "social_levies": 0}


def table(name, rows):
    return Source(
        name, pl.DataFrame(rows, infer_schema_length=None, strict=False).write_csv().encode()
    )


@lru_cache(maxsize=256)
def _dataset(read, name, content):
    return read(Source(name, content))


def dataset(kind, name, rows):
    """Many tests give the same rows, and reading them can take longer than their valuation."""
    return _dataset(kind.read, name, table(name, rows).content)


def policy(**columns):
    return {
        "product": "plain",
        "sex": "F",
        "age": 60,
        "seniority": 0,
        "euro_reserve": 100.0,
    } | columns


def holding(asset_type, value, book=None, **columns):
    book = value if book is None else book
    return {"asset_type": asset_type, "market_value": value, "book_value": book} | columns


def bond(value, book, nominal, coupon, years, asset_type="fixed_bond", **columns):
    terms = {"nominal": nominal, "coupon_rate": coupon, "maturity_date": f"{2025 + years}-12-31"}
    return holding(asset_type, value, book, **{"category": "sovereign_eea", **terms, **columns})


def constant_mortality(rate):
    return [{"table": "flat", "age": age, "qx": rate} for age in range(120)]


def derivative(kind, notional, strike, years, value, book=None, **columns):
    terms = {"kind": kind, "notional": notional, "strike": strike, "rating": "A"}
    values = {"market_value": value, "book_value": value if book is None else book}
    return {**terms, "maturity_date": f"{2025 + years}-12-31", **values, **columns}


def read_hedges(rows):
    rows = [{"holding_id": f"D{number}"} | row for number, row in enumerate(rows)]
    return dataset(derivatives.KIND, "derivatives.csv", rows)


def insurer(
    contracts,
    assets,
    assumptions,
    *,
    mortality=None,
    lapses=None,
    years=5,
    steps=1,
    fold=True,
    hedges=(),
):
    contracts = [{"policy_id": f"P{number}"} | row for number, row in enumerate(contracts)]
    assets = [{"holding_id": f"H{number}"} | row for number, row in enumerate(assets)]
    assumed = read_assumptions(Source("assumptions.json", json.dumps(assumptions).encode()))
    return assemble_fund(
        dataset(policies.KIND, "policies.csv", contracts),
        dataset(holdings.KIND, "assets.csv", assets),
        assumptions_in(assumed),
        assumed.name,
        mortality and read_mortality_table(table("mortality.csv", mortality)),
        date=DATE,
        years=years,
        steps_per_year=steps,
        fold=fold,
        lapse_table=lapses and dataset(lapse_tables.KIND, "lapses.csv", lapses),
        derivatives=read_hedges(hedges) if hedges else None,
    )


def valued(contracts, assets, assumptions, *, curve=0.03, count=16, market=None, threads=1, **grid):
    """`market` holds more keys of `[scenarios]`, or is a function that changes the set drawn."""
    curve = Curve.flat(curve) if isinstance(curve, float) else curve
    fund = insurer(contracts, assets, assumptions, **grid)
    keys = {"count": count, "years": grid.get("years", 5), "steps_per_year": grid.get("steps", 1)}
    settings = decode(keys | (market if isinstance(market, dict) else {}), ScenarioSettings, "test")
    scenarios = generate(curve, settings, fund.terms)
    return ValuedFund(
        FundModel(fund, market(scenarios) if callable(market) else scenarios, curve, threads)
    )


def best_estimate(balance):
    return sum(balance.best_estimate.values())


def first_accounts(projection):
    """The first scenario's accounts, as one row a year."""
    accounts = projection.explained.accounts
    return np.rec.fromarrays([item[:, 0] for item in accounts.values()], names=list(accounts))


def central_accounts(fund):
    return first_accounts(fund.model.base_central)


def shock(*rows):
    return dataset(shock_sets.KIND, "shocks.csv", list(rows)).table
