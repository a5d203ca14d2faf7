"""The English labels of the product's identifiers, and the units of its metrics."""

import re

from perenne_api.reports.content import Unit

_ABBREVIATIONS = {"scr", "bscr", "mcr", "fdb", "ppe", "tvog", "pvfp", "ufr", "eea", "qrt", "orsa"}
_ABBREVIATIONS |= {"eiopa", "acpr", "ngfs"}

_LABELS = {
    "bscr": "Basic SCR",
    "adj_tp": "Loss absorbed by provisions",
    "adj_dt": "Loss absorbed by deferred taxes",
    "add_on": "Capital add-on",
    "own_funds": "Eligible own funds",
    "best_estimate_se": "Standard error of the best estimate",
    "fdb": "Future discretionary benefits",
    "tvog": "Time value of options",
    "pvfp": "Present value of future profits",
    "default": "Counterparty default",
    "default_type1": "Default, type 1",
    "default_type2": "Default, type 2",
    "non_life": "Non-life",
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
    "unit_linked": "Unit-linked",
    "unit_linked_assets": "Unit-linked assets",
    "unit_linked_best_estimate": "Unit-linked best estimate",
    "unit_linked_risk_margin": "Unit-linked risk margin",
    "unit_linked_recoverables": "Unit-linked recoverables",
    "non_life_best_estimate": "Non-life best estimate",
    "non_life_risk_margin": "Non-life risk margin",
    "excess_of_assets": "Excess of assets over liabilities",
    "subordinated_in_own_funds": "Subordinated debt in own funds",
    "subordinated_outside_own_funds": "Other subordinated debt",
    "tier1_unrestricted": "Tier 1, unrestricted",
    "tier1_restricted": "Tier 1, restricted",
    "type1": "Type 1",
    "type2": "Type 2",
    "tier2": "Tier 2",
    "tier3": "Tier 3",
    "terminal": "Settlement at the horizon",
    "terminal_result": "Result at the horizon",
    "unit_linked_fees": "Unit-linked fees",
    "flat": "Flat share",
    "cash_flow": "Cash flows",
}

_METRIC_UNITS: dict[str, Unit] = {
    **dict.fromkeys(("assets", "best_estimate", "best_estimate_se", "fdb", "tvog", "pvfp"), "euro"),
    **dict.fromkeys(("bscr", "scr", "mcr", "risk_margin", "own_funds"), "euro"),
    **dict.fromkeys(("solvency_ratio", "mcr_ratio", "credit_spread_sensitivity_ratio"), "ratio"),
    **dict.fromkeys(("leak", "leak_se", "leak_deterministic"), "basis_points"),
    "volatility_adjustment": "basis_points",
    **dict.fromkeys(("solvency_ratio_without_surplus_funds", "unstressed_ratio"), "ratio"),
    **dict.fromkeys(("contracts", "cohorts", "cases", "limits_breached", "dates_valued"), "count"),
    "symmetric_adjustment": "percent",
    "ratio_change": "points",
}
_AMOUNTS = re.compile(
    r"(net_)?scr_(market|interest|equity|property|spread|concentration|currency|default(_type\d)?"
    r"|life|mortality|longevity|disability|expense|revision|lapse|catastrophe|health|non_life"
    r"|intangible|operational)|best_estimate_(central|euro_savings|unit_linked|annuities)"
    r"|guaranteed_best_estimate|pvfp_se|shareholder_(value|expenses)|future_tax|book_equity"
    r"|net_bscr|adj_tp|adj_dt|diversification|surplus_funds|technical_provisions|linear_mcr"
    r"|net_deferred_tax_liability|excess_of_assets|basic_own_funds|own_funds_for_mcr"
    r"|climate_add_on|overall_solvency_needs"
)


def label(name: str) -> str:
    """An identifier in words. One that has no entry is spelt out."""
    if name in _LABELS:
        return _LABELS[name]
    if name.startswith("templates_"):
        return "Templates: " + re.sub(r"\bs(\d\d)\b", r"S.\1", " ".join(name.split("_")[1:]))
    text = " ".join(word.upper() if word in _ABBREVIATIONS else word for word in name.split("_"))
    return text[:1].upper() + text[1:]


def metric_unit(name: str, kind: str = "") -> Unit:
    """A metric whose unit is not known is shown as the plain number that was stored."""
    plain = re.sub(r"^(opening|closing|lowest|stressed)_|_(2026|2027)$", "", name)
    unit = _METRIC_UNITS.get(plain, "euro" if _AMOUNTS.fullmatch(plain) else "number")
    return money_of(kind) if unit == "euro" else unit


def money_of(kind: str) -> Unit:
    """A capital study's amounts are in whatever unit they were supplied in."""
    return "amount" if kind == "capital" else "euro"
