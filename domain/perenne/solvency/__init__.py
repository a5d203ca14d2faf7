"""The standard formula by regime, own funds and the reporting templates.

The names below are public. A valuation goes through the modules in this order:

    rules/          the dated parameters in force, each with its source, and the formulas
    assumptions     what the user says under [solvency]
    curves/         the basic, adjusted and shocked curves
    valued_fund     what the formula needs of a valuation, which `company.valued.company` provides
    risks/          each scenario, its gross and net charge, and their tree up to the basic SCR
    stressed        the company under all those scenarios, and its `ring_fencing`
    capital         the SCR, the MCR and the ratios, from `run_off` (the risk margin),
                    `balance_sheet` and `own_funds`; `precision` gives their standard errors
    reporting/      all of it as tables, templates and findings

Shocks other than the regulatory ones are in `shock_sets/`.
"""

from perenne.solvency.curves.interest_shocks import shocked_rate
from perenne.solvency.curves.volatility_adjustment import (
    risk_correction,
    sensitivity_ratio,
    volatility_adjustment,
)
from perenne.solvency.own_funds import (
    Tiers,
    eligible_for_mcr,
    eligible_for_scr,
    surplus_funds_by_cash_flows,
    surplus_funds_flat,
)
from perenne.solvency.risks.concentration import SingleName, concentration_risk
from perenne.solvency.risks.default import type1_default
from perenne.solvency.risks.spread import spread_stress
from perenne.solvency.risks.tree import basic_scr
from perenne.solvency.rules.correlation import Correlation
from perenne.solvency.rules.formulas import (
    LifeObligations,
    Volumes,
    equity_fall,
    linear_mcr,
    loss_absorbed_by_deferred_tax,
    loss_absorbed_by_provisions,
    minimum_capital,
    operational_risk,
    risk_margin,
    symmetric_adjustment,
)
from perenne.solvency.rules.regime import regime_for

__all__ = [
    "Correlation",
    "LifeObligations",
    "SingleName",
    "Tiers",
    "Volumes",
    "basic_scr",
    "concentration_risk",
    "eligible_for_mcr",
    "eligible_for_scr",
    "equity_fall",
    "linear_mcr",
    "loss_absorbed_by_deferred_tax",
    "loss_absorbed_by_provisions",
    "minimum_capital",
    "operational_risk",
    "regime_for",
    "risk_correction",
    "risk_margin",
    "sensitivity_ratio",
    "shocked_rate",
    "spread_stress",
    "surplus_funds_by_cash_flows",
    "surplus_funds_flat",
    "symmetric_adjustment",
    "type1_default",
    "volatility_adjustment",
]
