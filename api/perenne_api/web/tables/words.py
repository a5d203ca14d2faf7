"""The titles, headings and cells of a result's tables, in words."""

from typing import Any

from perenne_api.reports.words.labels import STRESS_WORDS, label
from perenne_api.reports.words.language import Language, spoken

_TITLES = {
    "binding_scenarios": "Scenarios that bind",
    "breach_probabilities": "Probability of a breach",
    "central_limits": "Limits on the central path",
    "concentration_names": "Concentration by issuer",
    "default_claims": "Exposures to counterparties",
    "fund_accounts": "Yearly accounts by fund",
    "fund_cash_flows": "Discounted cash flows by fund",
    "fund_charges": "Losses by fund and shock",
    "fund_components": "Best estimate components by fund",
    "fund_figures": "Figures by fund",
    "fund_margins": "Future profits by fund and margin",
    "one_year_estimates": "Estimates of the one-year loss",
    "one_year_losses": "One-year loss by path",
    "one_year_risks_alone": "One-year loss of each risk alone",
    "one_year_split": "One-year loss and SCR by risk",
    "optimisation_figures": "Figures and limits of the optimisation",
    "optimisation_levers": "Levers of the optimisation",
    "optimisation_points": "Points searched",
    "optimisation_values": "Levers and stressed ratios by point",
    "product_cash_flows": "Discounted cash flows by product",
    "product_values": "Values by product",
    "pvfp_margins": "Future profits by margin",
    "replayed_accounts": "Accounts of the replayed paths",
    "replayed_actions": "Actions on the replayed paths",
    "replayed_bridge": "Own funds bridge of the replayed paths",
    "replayed_figures": "Figures of the replayed paths",
    "replayed_markets": "Markets of the replayed paths",
    "scr_tree": "The SCR, risk by risk",
    "shock_balances": "The balance sheet under each shock",
    "stochastic_fans": "Quantiles by year",
    "stochastic_paths": "Figures by path and year",
    "trade_accounts": "First year's accounts after the trades",
    "trade_deals": "Proceeds and cost of each trade",
    "trade_impacts": "Figures before and after the trades",
    "trade_values": "Who gains or loses by the trades",
    "workings": "How each figure is calculated",
    "worst_path_drivers": "Risks on the worst paths",
}
_HEADINGS = {
    "p005": "Quantile 0.5%",
    "p05": "Quantile 5%",
    "p25": "Quantile 25%",
    "p50": "Median",
    "p75": "Quantile 75%",
    "p95": "Quantile 95%",
    "p995": "Quantile 99.5%",
    "policy_id": "Contract",
    "policy_count": "Contracts",
    "holding_id": "Holding",
    "economic": "Solvency II",
    "statutory": "Statutory accounts",
    "spot": "Spot rate",
    "binds": "Binding scenario",
    "gross_allocated": "Allocated, gross",
    "net_allocated": "Allocated, net",
    "gross_diversification": "Diversification, gross",
    "fresh": "On fresh scenarios",
    "met": "Limit met",
    "searched": "As searched",
    "screened": "First estimate",
    "move": "Size of the move",
    "in_year": "In the year",
    "first_time": "For the first time",
    "by_then": "By then",
    "r_squared": "R²",
    "mape": "Mean error",
    "a": "a",
    "b": "b",
    "d": "d",
    "k": "k",
}
_OF_THE_ACCOUNTS = {
    "equity": "Shareholders' equity",
    "tax": "Income tax",
    "guaranteed": "Guaranteed interest",
    "loadings": "Loadings on premiums and switches",
    "target": "Crediting target",
}
_OWN = {
    "scr_tree": {"gross": "Gross charge", "net": "Net charge"},
    "binding_scenarios": {"gross": "Gross charge", "net": "Net charge"},
    "shock_balances": {"gross": "Gross charge", "net": "Net charge"},
    "protection_values": {"capital": "Capital insured"},
    "derivatives": {"cap": "Rate cap", "floor": "Rate floor"},
    "templates": {"fund": "Euro fund"},
    "validation_rules": {"fund": "Euro fund", "left": "Left side", "right": "Right side"},
    "workings": {"term": "Item"},
    "pvfp_margins": _OF_THE_ACCOUNTS,
    "fund_margins": _OF_THE_ACCOUNTS,
    "replays": _OF_THE_ACCOUNTS,
}
"""Where a name means something else in one table."""

IDENTIFIERS = frozenset(
    {
        *("action", "asset_class", "binding_interest_shock", "binds", "category", "cause"),
        *("change", "climate_class", "climate_risk", "comparison", "component", "covers", "driver"),
        *("euro_fund", "exposure", "fate", "figure", "gics", "item", "kind", "law", "margin"),
        *("method", "metric", "model", "outcome", "parent", "pathway", "portfolio"),
        *("prudential_risk", "reason", "risk", "segment", "selector", "sensitivity", "severity"),
        *("shock", "side", "strategy", "term", "test", "unit", "variable", "verdict", "years"),
        *("axis", "measure", "party", "risk_limit"),
    }
)
"""The columns whose cells may be the product's own identifiers."""
_SENTENCES = ("description", "label", "origin", "step")
_OWN_FUNDS = ("general", "shareholders")


def title(table: str) -> str:
    return _TITLES.get(table) or _known(label(table), table)


def heading(table: str, column: str) -> str:
    own = _OF_THE_ACCOUNTS if table.endswith("_accounts") else _OWN.get(table, {})
    return own.get(column) or _HEADINGS.get(column) or _known(label(column), column)


def cell(table: str, column: str, value: Any, language: Language) -> Any:
    """One of the product's identifiers in words. Anything else, such as a user's name, stays."""
    if column in _SENTENCES and isinstance(value, str):
        return language.words(heading(table, value) if value.isidentifier() else value)
    if column not in IDENTIFIERS or not isinstance(value, str):
        return value
    if column == "euro_fund" and value not in _OWN_FUNDS:
        return value
    words = STRESS_WORDS.get(value) or heading(table, value)
    return language.words(words) if words != value else value


def _known(words: str, identifier: str) -> str:
    """The catalogue holds every word of the product, and none of a user's."""
    return words if words in spoken("fr").catalogue else identifier
