"""The contracts that a plan writes each year."""

from collections.abc import Mapping
from dataclasses import replace

import numpy as np
import polars as pl

from perenne.company.company import Company
from perenne.company.new_business import as_issued, misplaced_sales
from perenne.datasets import ROW, Dataset
from perenne.errors import Fault, InputError
from perenne.fund.roll_forward.year import RealWorldYear
from perenne.messages import Message
from perenne.orsa.settings import Plan
from perenne.portfolio.contracts.lines import SIZES, policy_lines

col = pl.col
RECENT_YEARS, RECENT_CONTRACTS = 3, 40
"""With no file, buyers are like so many contracts of the book's last years of sales."""


class Sales:
    def __init__(self, plan: Plan, inputs: Mapping[str, Dataset], company: Company) -> None:
        self._plan, given = plan, inputs.get("new_business")
        if given is None and plan.constant_balance_sheet:
            given = _like_recent_contracts(inputs["policies"], company)
        self._rows = None if given is None else _of_new_buyers(given, company)
        if self._rows is None and (plan.volumes or plan.acquisition_cost):
            cause = Message("is required by plan.volumes and plan.acquisition_cost")
            raise InputError(Fault("study", cause, column="inputs.new_business"))
        sold = [] if self._rows is None else self._rows["product"].unique().sort().to_list()
        cause = Message("is not a product of inputs.new_business")
        if unknown := [name for name in plan.product_volumes if name not in sold]:
            raise InputError(
                *(Fault("study", cause, None, "plan.product_volumes", n) for n in unknown)
            )

    def of(self, year: int) -> tuple[pl.DataFrame | None, float]:
        """The contracts written in a year, and what they cost to acquire."""
        if self._rows is None:
            return None, 0.0
        own = {name: _volume(volumes, year) for name, volumes in self._plan.product_volumes.items()}
        usual = _volume(self._plan.volumes, year)
        volume = pl.Series([own.get(product, usual) for product in self._rows["product"]])
        sales = self._rows.with_columns(col(SIZES) * volume, col("policy_id") + f" ({year})")
        sales = sales.filter(volume > 0)
        return sales if len(sales) else None, self._plan.acquisition_cost * reserves_in(sales)


def _volume(volumes: Mapping[int, float], year: int) -> float:
    years = sorted(volumes)
    return float(np.interp(year, years, [volumes[each] for each in years])) if years else 1.0


def reserves_in(rows: pl.DataFrame) -> float:
    return float(rows.select("euro_reserve", "unit_linked_reserve").to_numpy().sum())


def with_volume(year: RealWorldYear, multiple: float) -> RealWorldYear:
    if year.new_business is None or multiple <= 0:
        return replace(year, new_business=None, new_business_cost=0.0)
    if multiple == 1:
        return year
    rows = year.new_business.with_columns(col(SIZES) * multiple)
    cost = year.new_business_cost * multiple
    return replace(year, new_business=rows, new_business_cost=cost, known_lines=None)


def _like_recent_contracts(policies: Dataset, company: Company) -> Dataset:
    """Savings if the company has any. They keep none of their own dates."""
    columns = (ROW, "seniority", "is_annuity", "age")
    lines = pl.concat(f.lines.select(columns) for f in company.funds.values() if f.has_contracts)
    lines = lines.filter(col("is_annuity") == col("is_annuity").min())
    recent = lines.filter(col("seniority") < col("seniority").min() + RECENT_YEARS).sort(ROW)
    chosen = recent.gather_every(max(1, len(recent) // RECENT_CONTRACTS))
    rows = policies.table.join(chosen.select(ROW, new_age="age"), on=ROW, maintain_order="left")
    dates = {name: pl.lit(None, pl.Date) for name, kind in rows.schema.items() if kind == pl.Date}
    rows = rows.with_columns(policy_id="Like " + col("policy_id"), age="new_age", **dates)
    return replace(policies, table=rows.drop("new_age"))


def _of_new_buyers(sales: Dataset, company: Company) -> pl.DataFrame:
    """Each year's buyers have the ages that the file's have at the opening date."""
    if faults := misplaced_sales(company, sales):
        raise InputError(*faults)
    fresh, fund = as_issued(sales), company.main_fund
    products, funds = fund.assumptions.products, fund.assumptions.unit_linked_funds
    lines = policy_lines(fresh, products, funds, fund.tables, fund.date)
    return fresh.table.with_columns(age=lines["age"], birth_date=pl.lit(None, pl.Date))
