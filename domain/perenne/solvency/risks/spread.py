"""Spread risk on bonds, loans and securitisations (Regulation 2015/35, Art. 176 to 180)."""

import math
from functools import cache
from typing import Any

import numpy as np
import polars as pl

from perenne.arrays import Floats
from perenne.errors import Fault, InputError
from perenne.formats.insurer.assets.holding_columns import (
    CREDIT_CATEGORIES,
    IN_EEA_CURRENCY,
    SECURITISATIONS,
)
from perenne.formats.settings import suggestion
from perenne.messages import Message
from perenne.solvency.rules.regime import Regime, data_table

_UNRATED = "unrated"
_CATEGORY = pl.col("category")

BORROWS_ABROAD = ((_CATEGORY == "sovereign_eea") & ~IN_EEA_CURRENCY) | (
    (_CATEGORY == "sovereign_non_eea") & (pl.col("currency") == "EUR")
)
CHARGED_AS = pl.when(BORROWS_ABROAD).then(pl.lit("corporate")).otherwise(_CATEGORY)
"""The category that applies: a state that borrows in a foreign currency is like a company."""


@cache
def _bands() -> dict[tuple[str, str], Floats]:
    """By table and step, three rows: each band's lower duration, its stress there, its slope."""
    tables = data_table("spread_factors").partition_by("category", "credit_step", as_dict=True)
    return {
        (category, step): bands.select("duration_above", "a", "b").to_numpy().T
        for (category, step), bands in tables.items()
    }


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

    The keywords matter only then, but for an insurer below its MCR, whose rating counts for
    nothing (Art. 180(5)). `collateral_cover` is the collateral over the bond's value.
    """
    standing = (category, credit_step, issuer_type, solvency_ratio)
    return float(_stresses(*standing, np.array(duration), np.array(collateral_cover), regime))


def spread_stresses(bonds: pl.DataFrame, regime: Regime) -> Floats:
    """`spread_stress` for each row of a table of exposures, all of which have some value."""
    alike: dict[tuple[Any, ...], list[int]] = {}
    keys = bonds.select(CHARGED_AS, "credit_step", "issuer_type", "issuer_solvency_ratio")
    for place, key in enumerate(keys.rows()):
        alike.setdefault(key, []).append(place)
    durations = bonds["duration"].to_numpy()
    covers = (bonds["collateral"].fill_null(0.0) / bonds["market_value"]).to_numpy()
    stresses = np.zeros(len(bonds))
    for (category, step, issuer_type, ratio), rows in alike.items():
        standing = (category, step, issuer_type, ratio)
        stresses[rows] = _stresses(*standing, durations[rows], covers[rows], regime)
    return stresses


def _stresses(
    category: str,
    credit_step: int | None,
    issuer_type: str | None,
    solvency_ratio: float | None,
    durations: Floats,
    covers: Floats,
    regime: Regime,
) -> Floats:
    """Of bonds that differ only in their duration and their collateral."""
    if category not in CREDIT_CATEGORIES:
        hint = suggestion(category, list(CREDIT_CATEGORIES))
        cause = Message("is not a category of bond; {hint}", hint=hint)
        raise InputError(Fault("spread", cause, column="category", value=category))
    if credit_step is not None and credit_step not in range(7):
        cause = Message("is not a credit quality step from 0 to 6")
        raise InputError(Fault("spread", cause, column="credit_step", value=str(credit_step)))
    if category in ("sovereign_eea", "sovereign_supranational") or issuer_type == "state":
        return np.zeros(durations.shape)
    years = np.maximum(durations, regime.value("spread_minimum_duration"))
    if category in SECURITISATIONS:
        rule = securitisation_rule(category, credit_step)
        return np.minimum(1.0, years * (regime.value(rule) if rule else 1.0))
    if issuer_type == "insurer_below_mcr":
        return _at_step("bond", regime.value("spread_step_below_mcr"), years)
    if credit_step is not None:
        return _at_step(category, credit_step, years)
    if category.startswith("infrastructure"):
        return _at_step(category, regime.value("spread_step_infrastructure"), years)
    step = _step_by_solvency(issuer_type, solvency_ratio, regime)
    if step is not None:
        return _at_step("bond", step, years)
    stress, kept = _from_table("bond", _UNRATED, years), regime.value("spread_collateral_share")
    secured = kept * stress + (1 - kept) * np.maximum(0.0, 1 - covers)
    return np.where(covers <= 1 - stress, stress, secured)


def securitisation_rule(category: str, credit_step: int | None) -> str | None:
    """The parameter of its stress for a year of duration. Unrated, it loses all (Art. 178)."""
    return None if credit_step is None else f"spread_{category}_step_{min(credit_step, 5)}"


def _step_by_solvency(issuer_type: str | None, ratio: float | None, regime: Regime) -> float | None:
    """Art. 180(4), (7) and (8)."""
    if issuer_type in ("bank", "equivalent_insurer"):
        return regime.by_solvency_ratio("spread_step", regime.value("spread_ratio_bank"))
    if issuer_type in ("insurer", None) and ratio is not None:
        return regime.by_solvency_ratio("spread_step", ratio)
    return None


def _at_step(category: str, step: float, years: Floats) -> Floats:
    """Linear between whole steps. A category with no table at a step takes that of plain bonds."""
    below, above = (
        _from_table(category if (category, str(whole)) in _bands() else "bond", str(whole), years)
        for whole in (math.floor(step), math.ceil(step))
    )
    return below + (above - below) * (step - math.floor(step))


def _from_table(table: str, step: str, years: Floats) -> Floats:
    """A band holds the durations above its start, up to the next one's."""
    bands = _bands()[table, step]
    start, stress, slope = bands[:, np.searchsorted(bands[0, 1:], years)]
    return np.asarray(np.minimum(1.0, stress + slope * (years - start)))
