"""The assumptions, in the form that the recurrence reads."""

import math
from typing import get_args

import msgspec
import numpy as np

from perenne.compiled.records import Records
from perenne.fund.assumptions import ExpectedRate, FundAssumptions, Method, Policy, SaleOrder
from perenne.fund.steps.inputs import Calendar, Rules
from perenne.fund.stress import Stress
from perenne.portfolio.assets.pots import ASSET_CLASSES

ORIGINAL_PPE_CAP = 0.04
_NO_CAP = 1e100
_LIQUIDITY_RESERVE_SPEED = {"thirds": 1 / 3, "at_once": 1.0, "none": 0.0}


def rules_of(assumptions: FundAssumptions, steps_per_year: int) -> Records:
    """One row of `Rules`, but for the shares of each segment, which depend on the contracts."""
    investment, sharing, tax = assumptions.investment, assumptions.profit_sharing, assumptions.tax
    tables = (
        sharing,
        sharing.wealth,
        sharing.original,
        sharing.competitor,
    )
    values = {
        name: value
        for table in tables
        for name, value in msgspec.structs.asdict(table).items()
        if name in Rules.fields()
    }
    targets = np.array([investment.target.get(name, 0.0) for name in ASSET_CLASSES])
    least, most = np.array(
        [
            investment.corridor.get(name, (weight, weight))
            for name, weight in zip(ASSET_CLASSES, targets, strict=True)
        ]
    ).T
    orders = {"equity": "constant_weights", **investment.sale_order}
    usual_cap = ORIGINAL_PPE_CAP if sharing.policy == "original" else _NO_CAP
    threshold = investment.impairment_threshold
    values |= {
        "steps_per_year": steps_per_year,
        "method": get_args(Method).index(investment.method),
        "interim_method": get_args(Method).index(investment.interim_method),
        "steps_between_rebalancings": math.ceil(steps_per_year / investment.rebalancings_per_year),
        "sell_risky_first": investment.deficit_sales == "risky_first",
        "below_target": targets - least,
        "above_target": most - targets,
        "sale_order": [
            get_args(SaleOrder).index(orders.get(name, "pro_rata")) for name in ASSET_CLASSES
        ],
        "liquidity_reserve_speed": _LIQUIDITY_RESERVE_SPEED[investment.liquidity_reserve],
        "liquidity_spreading": 1 / (investment.liquidity_spreading_years or math.inf),
        "impaired_below": 0.0 if threshold is None else 1 - threshold,
        "notional_tax": tax.corporate * investment.capitalisation_net_of_tax,
        "investment_expense": assumptions.expenses.investment,
        "turnover_tax": tax.turnover,
        "corporate_tax": tax.corporate,
        "policy": get_args(Policy).index(sharing.policy),
        "has_deductions": sharing.common_rate == "gross"
        or any(product.unit_bonus for product in assumptions.products.values()),
        "aims_at_expected_rate": assumptions.expected_rate != ExpectedRate(),
        "ppe_refresh": sharing.policy == "wealth"
        if sharing.ppe_refresh is None
        else sharing.ppe_refresh,
        "ppe_cap": usual_cap if sharing.ppe_cap is None else sharing.ppe_cap,
        "equity_cap": math.inf if sharing.equity_cap is None else sharing.equity_cap,
        "steers_sectors": bool(investment.sector_weights),
        "literal_thresholds": sharing.wealth.thresholds == "literal",
    }
    return Rules.table(1, **values)


def calendar_of(
    assumptions: FundAssumptions, stress: Stress, years: int, steps_per_year: int, policies: float
) -> Records:
    """`policies` is the opening count. A shock to inflation reaches only what follows prices."""
    expenses, steps = assumptions.expenses, np.arange(years * steps_per_year)
    year, middle = steps // steps_per_year, (steps + 0.5) / steps_per_year
    fixed, follows = expenses.fixed * (year < expenses.fixed_years), expenses.fixed_follows_book
    first_year, later = stress.disability
    budget = assumptions.profit_sharing.budget
    return Calendar.table(
        len(steps),
        account_years=1.0,
        has_budget=year < len(budget),
        budget=np.append(budget, 0.0)[np.minimum(year, len(budget))],
        expense_drift=(1 + expenses.inflation_margin + stress.expense_inflation) ** middle,
        expense_shock=1 + stress.expense_level,
        overheads=(fixed * (not follows) + expenses.one_off * (year == 0)) / steps_per_year,
        overheads_per_policy=fixed / policies if follows and policies > 0 else 0.0,
        disability_factor=1 + np.where(year == 0, first_year, later),
    )
