"""The steps of an analysis of change, in words."""

from perenne.company.assumptions import Assumptions
from perenne_api.reports.content import Text, Value, Words
from perenne_api.reports.words.labels import label
from perenne_api.reports.words.setting_words import described, settings_of

CAUSES = {
    "opening": "Opening",
    "model": "Model changes",
    "data": "Data changes",
    "time": "Expected passage of time",
    "new_business": "New business",
    "mortality": "Mortality experience",
    "lapse": "Lapse experience",
    "expenses": "Expense experience",
    "assumptions": "Changed assumptions",
    "markets": "Markets",
    "other_items": "Items outside the funds",
    "management": "Management actions",
    "capital": "Capital flows",
    "unexplained": "Unexplained",
}
DETAILS = {
    "engine of the opening run": "Perenne's version at the opening",
    "engine of the closing run": "Perenne's version at the closing",
    "policy_details": "Contracts corrected",
    "holding_details": "Holdings reclassified",
    "reserves": "Statutory reserves",
    "older_contracts": "Older contracts taken in",
    "surrenders": "Full surrenders",
    "partial_surrenders": "Partial surrenders, premiums and switches",
    "not_rolled_forward": "Amounts left as they opened",
    "interest_rates": "Interest rates",
    "spreads": "Spreads and ratings",
    "equity": "Equity prices",
    "property": "Property prices",
    "funds": "Fund prices",
    "hedge_prices": "Prices of hedges",
    "volatilities": "Volatilities and correlations",
    "inflation": "Expected inflation",
    "volatility_adjustment": "Volatility adjustment",
    "symmetric_adjustment": "Symmetric adjustment",
    "asset_allocation": "Asset allocation",
    "hedging": "Hedges traded",
    "profit_sharing": "Gains realised, rate credited and reserves",
    "dividends": "Dividends",
    "capital_and_debts": "Capital and debts",
}


def cause_words(cause: str) -> str:
    return CAUSES.get(cause) or label(cause)


def detail_words(detail: str, kind: str = "valuation") -> Words:
    """One of `DETAILS`, or keys of a study of that kind, joined by a plus."""
    parts = {f"p{n}": _key_words(key, kind) for n, key in enumerate(detail.split(" + "))}
    return Text(" + ".join(f"{{{name}}}" for name in parts), parts)


def step_words(cause: str, detail: str) -> Words:
    """A cause with its detail, for a step that stands alone."""
    if not detail:
        return cause_words(cause)
    return Text("{cause}: {detail}", {"cause": cause_words(cause), "detail": detail_words(detail)})


def _key_words(key: str, kind: str) -> Words:
    head, _, rest = key.partition(".")
    if key in DETAILS:
        return DETAILS[key]
    if head == "inputs":
        return Text("Input: {role}", {"role": Value(rest, "name")})
    if head != "assumptions":
        return described(settings_of(kind), key, None)[0]
    words = described(Assumptions, rest, None)[0]
    if ".*." in rest:
        return Text("{term}, in several products", {"term": [*words.values.values()][-1]})
    return words
