"""The English labels of the product's identifiers, and the units of its metrics."""

import re
from collections.abc import Iterable, Mapping
from functools import lru_cache
from typing import Any

from perenne_api.reports.content import Unit

_ABBREVIATIONS = {"scr", "bscr", "mcr", "fdb", "ppe", "tvog", "pvfp", "ufr", "eea", "qrt", "orsa"}
_ABBREVIATIONS |= {"eiopa", "acpr", "ngfs", "llfr", "rmse", "mape", "slt"}

_LABELS = {
    "bscr": "Basic SCR",
    "adj_tp": "Loss absorbed by provisions",
    "adj_dt": "Loss absorbed by deferred taxes",
    "add_on": "Capital add-on",
    "ring_fencing": "Loss of diversification from ring-fencing",
    "deduction": "Deducted",
    "provisions_over_best_estimate": "Provisions less the best estimate",
    "tier_limits": "Limits on tiers",
    "own_funds": "Eligible own funds",
    "best_estimate_se": "Standard error of the best estimate",
    "own_funds_se": "Standard error of own funds",
    "scr_se": "Standard error of the SCR",
    "solvency_ratio_se": "Standard error of the solvency ratio",
    "economic_capital": "One-year 99.5% loss",
    "economic_capital_low": "One-year 99.5% loss, lower bound",
    "economic_capital_high": "One-year 99.5% loss, upper bound",
    "probability_of_breach_low": "Probability of breach, lower bound",
    "probability_of_breach_high": "Probability of breach, upper bound",
    "scenario_count": "Scenarios drawn",
    "fdb": "Future discretionary benefits",
    "tvog": "Time value of options",
    "pvfp": "Present value of future profits",
    "default": "Counterparty default",
    "default_type1": "Default, type 1",
    "default_type2": "Default, type 2",
    "intangible": "Intangible assets",
    "interest": "Interest rate",
    "interest_up": "Rates up",
    "interest_down": "Rates down",
    "equity_type1": "Type 1 equity",
    "equity_type2": "Type 2 equity",
    "equity_infrastructure": "Infrastructure equity",
    "equity_infrastructure_corporate": "Infrastructure corporate equity",
    "lapse_up": "Lapses up",
    "lapse_down": "Lapses down",
    "lapse_mass": "Mass lapse",
    "health_slt": "Similar to life",
    "health_nslt": "Not similar to life",
    "excess_of_assets": "Excess of assets over liabilities",
    "subordinated_in_own_funds": "Subordinated debt in own funds",
    "subordinated_outside_own_funds": "Other subordinated debt",
    "tier1_unrestricted": "Tier 1, unrestricted",
    "tier1_restricted": "Tier 1, restricted",
    "tier2": "Tier 2",
    "tier3": "Tier 3",
    "terminal": "Settlement at the horizon",
    "terminal_result": "Result at the horizon",
    "flat": "Flat share",
    "cash_flow": "Cash flows",
}

STRESS_WORDS = {
    "rates_up_50": "Rates up 50 basis points",
    "rates_down_50": "Rates down 50 basis points",
    "equity_down_25": "Equities down 25%",
    "property_down_25": "Property down 25%",
    "sovereign_up_50": "Sovereign spreads up 50 basis points",
    "corporate_up_50": "Corporate spreads up 50 basis points",
    "equity_volatility_up_25": "Equity volatility up 25%",
    "rate_volatility_up_25": "Rate volatility up 25%",
    "lapses_up_10": "Lapses up 10%",
    "mass_lapse_20": "Mass lapse of 20%",
    "mortality_up_5": "Death rates up 5%",
    "longevity_5": "Death rates down 5%",
    "expenses_up_10": "Expenses up 10%",
    "no_volatility_adjustment": "No volatility adjustment",
    "ufr_down_50": "Ultimate forward rate down 50 basis points",
    "combined_crisis": "Combined crisis",
}
"""Those of the library of stresses."""

_SPELLINGS = {
    "unit linked": "unit-linked",
    "non life": "non-life",
    "add on": "add-on",
    "lee carter": "Lee-Carter",
    "type1": "type 1",
    "type2": "type 2",
    "se": "standard error",
}

_METRIC_UNITS: dict[Unit, str] = {
    "euro": r"assets|fdb|tvog|pvfp(_se)?|(net_)?bscr|scr(_se)?|(linear_)?mcr|risk_margin"
    r"|adj_tp|adj_dt"
    r"|(net_)?scr_(market|interest|equity|property|spread|concentration|currency|default(_type\d)?"
    r"|life|mortality|longevity|disability|expense|revision|lapse|catastrophe|health|non_life"
    r"|intangible|operational)|best_estimate(_se|_central|_euro_savings|_unit_linked|_annuities)?"
    r"|guaranteed_best_estimate|shareholder_(value|expenses)|future_tax|book_equity"
    r"|yearly_cost_of_capital|dealing_costs|gains_realised"
    r"|new_business_(premiums|value(_se)?|scr)"
    r"|recoverables|(ring_fencing|transitional)_deduction|(scr_)?ring_fencing"
    r"|best_estimate_(other_life|health)|(net_)?scr_health_\w+"
    r"|diversification|surplus_funds|technical_provisions|net_deferred_tax_liability"
    r"|excess_of_assets|(basic_)?own_funds(_for_mcr|_se)?|climate_add_on|overall_solvency_needs"
    r"|(economic_capital|inner_bias|unexpected_loss)(_low|_high)?|central_loss"
    r"|option_time_value|scr_without_hedges",
    "ratio": r"(solvency|mcr|unstressed|credit_spread_sensitivity)_ratio(_without_surplus_funds)?"
    r"|probability_of_breach(_low|_high)?|economic_capital_to_scr"
    r"|solvency_ratio_searched|portfolio_turnover"
    r"|solvency_ratio_without_hedges|(responsible|brown|green)_share|brown_exposure",
    "points": r"(new_business_)?ratio_change(_\w+)?|transition_add_on"
    r"|solvency_ratio_from_hedges",
    "unsigned_points": r"solvency_ratio_se",
    "basis_points": r"leak(_se|_deterministic)?|volatility_adjustment"
    r"|swaption_(rmse|largest_error)|mean_spread|yearly_spread_deviation",
    "count": r"contracts|cohorts|cases|limits_breached|dates_valued|\w+_observations"
    r"|(one_year_|refined_)?paths"
    r"|points_valued|contract_years|years_observed|scenario_count",
    "integer": r"(\w+_)?year|worst_path",
    "coefficient": r"mortality_factor|(last|market)_rate_weight",
    "percent": r"symmetric_adjustment|expected_return|risk|shock_loss|mean_lapse_rate|lapse_excess"
    r"|shock_(regulatory|lee_carter|climate)\w*|(backtest_)?mape_\w+|largest_(deflator|equity)_gap"
    r"|(equity_shock|mass_lapse_shock|spread_widening)(_low|_high|_parent)?|(market|carbon)_drift"
    r"|(equity|property)_premium"
    r"|(lapse|partial_surrender|paid_up|credited)_rate|new_business_margin"
    r"|(market|carbon|index|property)_volatility(_low|_high|_unadjusted)?",
}
"""The names of the metrics in each unit, as patterns."""

_QUALIFIERS = re.compile(
    r"^(opening|closing|lowest|stressed|regulatory|change_in|unexplained)_|_(2026|2027|today|with_actions)$"
)


def has_label(name: str) -> bool:
    return name in _LABELS


@lru_cache(maxsize=4096)
def label(name: str) -> str:
    """An identifier in words. One that has no entry is spelt out."""
    if name in _LABELS:
        return _LABELS[name]
    if name.startswith("templates_"):
        return "Templates: " + re.sub(
            r"\bs(\d\d)\b", r"S.\1", " ".join(name.split("_")[1:])
        ).replace("eiopa", "EIOPA")
    text = " ".join(word.upper() if word in _ABBREVIATIONS else word for word in name.split("_"))
    for plain, spelt in _SPELLINGS.items():
        text = re.sub(rf"\b{plain}\b", spelt, text)
    return text[:1].upper() + text[1:]


def metric_unit(name: str, kind: str = "") -> Unit:
    """A metric whose unit is not known is shown as the plain number that was stored."""
    plain = _QUALIFIERS.sub("", name)
    found = (unit for unit, names in _METRIC_UNITS.items() if re.fullmatch(names, plain))
    unit: Unit = next(found, "number")
    if unit == "ratio" and name.startswith("change_in_"):
        return "points"
    return money_of(kind) if unit == "euro" else unit


def ratios_among(names: Iterable[str]) -> set[str]:
    """The metrics that are known to be rates or shares."""
    return {name for name in names if metric_unit(name) in ("ratio", "points", "percent")}


def kind_of_figures(kind: str, study: Mapping[str, Any]) -> str:
    """An analysis of change holds the figures of the kind of study that it bridges."""
    return str(study["opening"]["study"]["kind"]) if kind == "analysis_of_change" else kind


def money_of(kind: str) -> Unit:
    """A capital study's amounts are in whatever unit they were supplied in."""
    return "amount" if kind == "capital" else "euro"
