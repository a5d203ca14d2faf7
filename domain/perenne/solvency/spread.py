"""Spread risk on bonds and loans (Regulation 2015/35, Art. 176 and 180)."""

import math
from functools import cache

from perenne.errors import Fault, InputError
from perenne.formats.holdings import CREDIT_CATEGORIES
from perenne.formats.settings import suggestion
from perenne.solvency.regime import Regime, data_table

_UNRATED = "unrated"


@cache
def _bands() -> dict[tuple[str, str], list[tuple[float, float, float]]]:
    """By table and step: each band's lower duration, its stress there, and its slope."""
    bands: dict[tuple[str, str], list[tuple[float, float, float]]] = {}
    for row in data_table("spread_factors").iter_rows(named=True):
        key = (row["category"], row["credit_step"])
        bands.setdefault(key, []).append((row["duration_above"], row["a"], row["b"]))
    return bands


@cache
def eea_currencies() -> frozenset[str]:
    return frozenset(data_table("eea_currencies")["currency"])


def credit_category(category: str, currency: str) -> str:
    """The category that applies: a state that borrows in a foreign currency is like a company."""
    foreign = {
        "sovereign_eea": currency not in eea_currencies(),
        "sovereign_non_eea": currency == "EUR",
    }
    return "corporate" if foreign.get(category) else category


def spread_stress(
    category: str,
    credit_step: int | None,
    duration: float,
    regime: Regime,
    *,
    issuer_type: str | None = None,
    solvency_ratio: float | None = None,
    collateral_cover: float = 0.0,
) -> float:
    """The share of its value that a bond loses. `credit_step` is None when it is unrated.

    The keywords matter only then; `collateral_cover` is the collateral over the bond's value.
    """
    if category not in CREDIT_CATEGORIES:
        cause = f"is not a category of bond; {suggestion(category, list(CREDIT_CATEGORIES))}"
        raise InputError(Fault("spread", cause, column="category", value=category))
    if credit_step is not None and credit_step not in range(7):
        cause = "is not a credit quality step from 0 to 6"
        raise InputError(Fault("spread", cause, column="credit_step", value=str(credit_step)))
    if category == "sovereign_eea":
        return 0.0
    years = max(duration, regime.value("spread_minimum_duration"))
    if credit_step is not None:
        return _at_step(category, credit_step, years)
    if category.startswith("infrastructure"):
        return _at_step(category, regime.value("spread_step_infrastructure"), years)
    step = _step_by_solvency(issuer_type, solvency_ratio, regime)
    if step is not None:
        return _at_step("bond", step, years)
    stress = _from_table("bond", _UNRATED, years)
    if collateral_cover <= 1 - stress:
        return stress
    kept = regime.value("spread_collateral_share")
    return kept * stress + (1 - kept) * max(0.0, 1 - collateral_cover)


def _step_by_solvency(issuer_type: str | None, ratio: float | None, regime: Regime) -> float | None:
    if issuer_type == "insurer_below_mcr":
        return regime.value("spread_step_below_mcr")
    if issuer_type == "bank":
        return regime.by_solvency_ratio("spread_step", regime.value("spread_ratio_bank"))
    if issuer_type == "insurer" and ratio is not None:
        return regime.by_solvency_ratio("spread_step", ratio)
    return None


def _at_step(category: str, step: float, years: float) -> float:
    """Linear between whole steps. A category with no table at a step takes that of plain bonds."""
    below, above = (
        _from_table(category if (category, str(whole)) in _bands() else "bond", str(whole), years)
        for whole in (math.floor(step), math.ceil(step))
    )
    return below + (above - below) * (step - math.floor(step))


def _from_table(table: str, step: str, years: float) -> float:
    first, *later = _bands()[table, step]
    start, stress, slope = max((band for band in later if band[0] < years), default=first)
    return min(1.0, stress + slope * (years - start))
