"""The standard formula by regime, own funds and the reporting templates.

The names below are public. A valuation goes through the modules in this order:

    regime, data/       the rules in force: dated parameters, each with its source
    assumptions         what the user says under [solvency]; `curve_settings`, under [curve]
    curves/             the basic, adjusted and shocked curves
    balance             what the formula needs of a valued fund, which `revaluation` provides
    shocks              each scenario as rows of a shock set, sized by `spread`, `concentration`,
                        `default` and `formulas`
    charges             each scenario's gross and net charge, by full revaluation
    tree, correlation   their aggregation to the basic SCR
    figures             the SCR, the MCR and the ratios, from `formulas`, `run_off` (the risk
                        margin), `balance_sheet` and `own_funds`
    position            all of it as a result, with the tables and warnings of `reporting/`

Shocks other than the regulatory ones stand beside the SCR: `selections` and `responsible` find the
holdings that they meet, `recalibration` and `scaled_charges` resize the scenarios, `impacts` shows
the effect, and `after_event` gives the fund on the morning after one.
"""

from perenne.solvency.concentration import SingleName, concentration_risk
from perenne.solvency.correlation import Correlation
from perenne.solvency.curves.interest_shocks import shocked_rate
from perenne.solvency.curves.volatility_adjustment import (
    risk_correction,
    sensitivity_ratio,
    volatility_adjustment,
)
from perenne.solvency.default import type1_default
from perenne.solvency.formulas import (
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
from perenne.solvency.own_funds import (
    Tiers,
    eligible_for_mcr,
    eligible_for_scr,
    surplus_funds_by_cash_flows,
    surplus_funds_flat,
)
from perenne.solvency.regime import regime_for
from perenne.solvency.spread import spread_stress
from perenne.solvency.tree import basic_scr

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
