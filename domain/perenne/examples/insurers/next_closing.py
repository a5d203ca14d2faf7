"""A fictional insurer's files a year later, after a year that did not go quite as expected."""

import datetime
import tomllib
from dataclasses import replace
from typing import Any

import polars as pl
import tomlkit

from perenne.change.actual.opening_book import expected_laws
from perenne.change.expected.filing import as_tables, date_after
from perenne.change.expected.roll_forward import expected_years, forward_markets, rolled
from perenne.change.files import ABSENT, Files, Key, differences
from perenne.company.assumptions import read_assumptions
from perenne.datasets import ROW, Dataset, Source
from perenne.examples.insurers.parts import CURVE_FILE
from perenne.portfolio.contracts.lines import SIZES
from perenne.portfolio.contracts.mortality import AGES
from perenne.portfolio.dates import years_after
from perenne.studies.core.study import Study

col = pl.col
RATES, EQUITY, PROPERTY = 0.003, 0.09, -0.02
"""Rates end this far above the forward curve. The others are total returns."""
SPREADS = {"sovereign": 0.0015, "corporate": -0.001}
MORE_DEATHS, MORE_LAPSES, MORE_EXPENSES = 0.05, 0.2, 0.06
SALES, ACQUISITION_COST = 0.06, 0.005
"""Of the opening savings reserves, and of those sales."""
REVISED_LAPSES, SYMMETRIC_ADJUSTMENT = 1.1, 0.03
"""The closing multiplies the largest product's lapses by the first, and adds the second."""

_HEADING = "# A fictional insurer at {date}. Rates are yearly decimals, and amounts are euros.\n\n"
_BANK_DEBTS = ("assumptions", "solvency", "liabilities", "bank_debts")
_TABLES = ("policies", "assets", "protection", "derivatives")


def following(first: dict[str, bytes]) -> dict[str, bytes]:
    """From the files of the first closing's valuation. Its study is left to the caller."""
    study, inputs = Study.with_inputs(
        tomllib.loads(first["valuation.toml"].decode()),
        lambda kind, name: kind.read(Source(name, first[name])),
    )
    opening = as_tables(Files.of(study.to_values(), inputs))
    closing, actuals = _a_year_later(opening)
    written = as_users_files(closing, first["assumptions.toml"])
    return first | written | {"actuals.csv": b"# Fictional data\n" + actuals.write_csv().encode()}


def _a_year_later(opening: Files) -> tuple[Files, pl.DataFrame]:
    date, given = years_after(opening.date, 1), opening.assumptions
    renewed = [name for name, debt in given.debts.items() if debt.kind == "repo"]
    (year,), (market,) = (
        expected_years(opening, date, renewed),
        forward_markets(opening, [1], RATES),
    )
    savers = opening.table("policies").filter(~col("annuitant"))
    sales = _sales(savers, date)
    sold = float(sales.select(col("euro_reserve", "unit_linked_reserve").sum()).to_numpy().sum())
    usual = rolled(opening, [year], date).accounts
    events = replace(
        year.events,
        closing_curve=market.basis.basic,
        equity_return=EQUITY,
        property_return=PROPERTY,
        spread_changes=SPREADS,
        mortality_during=(MORE_DEATHS,) * AGES,
        new_business=sales if sold else None,
        new_business_cost=ACQUISITION_COST * sold,
    )
    lapses: dict[Key, list[float]] = {
        ("assumptions", "products", name, law): list(getattr(product, law))
        for name, product in given.products.items()
        for law in ("lapse", "partial_surrender")
    }
    lived: dict[Key, Any] = {key: _times(rates, 1 + MORE_LAPSES) for key, rates in lapses.items()}
    lived["assumptions", "expenses", "one_off"] = (
        given.expenses.one_off + MORE_EXPENSES * usual["expenses"]
    )
    adjustment = year.symmetric_adjustment and year.symmetric_adjustment + SYMMETRIC_ADJUSTMENT
    year = replace(year, events=events, closing=market, symmetric_adjustment=adjustment)
    closing = rolled(opening.with_keys(lived), [year], date)

    revised: dict[Key, Any] = dict(lapses)
    for name in (
        savers.group_by("product")
        .agg(col("euro_reserve").sum())
        .sort("euro_reserve", "product")["product"]
        .tail(1)
    ):
        key = (
            "assumptions",
            "products",
            name,
            "partial_surrender" if opening.has("lapse_table") else "lapse",
        )
        revised[key] = _times(lapses[key], REVISED_LAPSES)
    laws = expected_laws(opening, 1).filter(~col("annuitant"), col("euro_fund") != "protection")
    deaths = (1 + MORE_DEATHS) * float((laws["death_rate"] * laws["policy_count"]).sum())
    items = {name: round(amount, 2) for name, amount in closing.accounts.items()}
    items |= {"capital_raised": 0.0, "deaths": round(deaths, 2)}
    items |= {"equity_return": EQUITY, "property_return": PROPERTY}
    actuals = {"item": list(items), "start": opening.date, "end": date, "amount": [*items.values()]}
    return closing.files.with_keys(revised), pl.DataFrame(actuals)


def _times(rates: list[float], factor: float) -> list[float]:
    return [min(1.0, round(rate * factor, 6)) for rate in rates]


def _sales(savers: pl.DataFrame, date: datetime.date) -> pl.DataFrame:
    """Buyers are like the latest ones, and have no guarantee."""
    seniority, size = (
        col("seniority").fill_null(0),
        col("euro_reserve") + col("unit_linked_reserve"),
    )
    latest = savers.filter(seniority <= seniority.min() + 1, size > 0)
    volume = SALES * float(savers.select(size.sum()).item())
    return latest.with_columns(
        col(SIZES) * volume / size.sum(),
        policy_id=pl.format("N{}-{}", pl.lit(date.year), pl.int_range(1, pl.len() + 1)),
        pocket=pl.lit(""),
        seniority=pl.lit(0, pl.Int64),
        birth_year=pl.lit(None, pl.Int64),
        guaranteed_rate=0.0,
    )


def as_users_files(files: Files, assumptions: bytes) -> dict[str, bytes]:
    """Its tables, its swap rates, and the `assumptions` with the keys that have changed."""
    held = files.table("assets")
    if overdraft := -float(held.filter(col("market_value") < 0)["market_value"].sum()):
        files = files.with_keys({_BANK_DEBTS: files[_BANK_DEBTS] + overdraft})
        files = files.with_table("assets", held.filter(col("market_value") >= 0))
    tables = {role: files.inputs[role].table for role in _TABLES if files.has(role)}
    tables["assets"] = tables["assets"].with_columns(
        maturity_date=date_after(files.date, col("residual_maturity")), residual_maturity=None
    )
    written = {f"{role}.csv": _csv(table) for role, table in tables.items()}
    curve: Dataset = files["inputs", "curve"]
    credit = files.market.regime.value("curve_credit_risk_adjustment")
    swaps = curve.table.with_columns(col("swap_rate") + credit, date=files.date)
    written[CURVE_FILE] = _csv(swaps)

    stated = Files({"assumptions": tomllib.loads(assumptions.decode())})
    whole = Files({"assumptions": read_assumptions(Source("assumptions", assumptions)).document})
    changes = differences(whole, Files({"assumptions": files["assumptions",]}))
    document = _stated(stated.with_keys(changes)["assumptions",])
    text = _HEADING.format(date=files.date) + tomlkit.dumps(document)
    return written | {"assumptions.toml": text.encode()}


def _stated(values: Any) -> Any:
    """TOML has no way to say that a key is unset."""
    if isinstance(values, dict):
        return {key: _stated(each) for key, each in values.items() if each not in (None, ABSENT)}
    return [_stated(each) for each in values] if isinstance(values, list) else values


def _csv(table: pl.DataFrame) -> bytes:
    """Without our own columns, and those that say nothing."""
    table = table.drop(ROW, "annuitant", "arrived", "credit_step", strict=False)
    used = (each for each in table if (each.cast(pl.String) != "").any())
    return table.select(used).write_csv(float_scientific=False).encode()
