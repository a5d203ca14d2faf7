"""Counterparty default risk (Regulation 2015/35, Art. 189 to 202)."""

import math
from collections.abc import Iterable, Sequence
from dataclasses import dataclass

import numpy as np
import polars as pl
from numpy.typing import ArrayLike

from perenne.solvency.assumptions import TYPE1_KINDS, Counterparty
from perenne.solvency.rules.regime import Regime

RECOVERY = 0.3
"""Of a bond that defaults (Art. 54(2))."""


@dataclass(frozen=True)
class Claim:
    """What is lost if a counterparty defaults. Type 1 has a probability, type 2 a factor."""

    name: str
    kind: str
    value: float
    loss_given_default: float
    probability: float | None = None
    factor: float | None = None
    rules: tuple[str, ...] = ()
    """The parameters that may be unconfirmed, among those it depends on."""


def type1_default(probabilities: ArrayLike, losses: ArrayLike, regime: Regime) -> float:
    """The type 1 charge, from each name's probability and loss given default (Art. 200, 201)."""
    probability = np.asarray(probabilities, dtype=np.float64)
    loss = np.asarray(losses, dtype=np.float64)
    total = float(loss.sum())
    # Summing over names gives what the regulation gets by summing over equal probabilities.
    p, risky = probability[probability > 0], loss[probability > 0]
    scaled = p * (1 - p) * risky
    between = scaled @ (1 / (1.25 * np.add.outer(p, p) - np.outer(p, p))) @ scaled
    within = (1.5 * scaled * risky / (2.5 - p)).sum()
    deviation = math.sqrt(between + within)
    for band in ("low", "high"):
        if deviation <= regime.value(f"default_{band}_band") * total:
            return regime.value(f"default_{band}_multiple") * deviation
    return total


def type1_names(claims: Iterable[Claim]) -> dict[str, tuple[float, float]]:
    """Each name's loss given default, and the mean probability of its claims, weighted by it."""
    names: dict[str, tuple[float, float]] = {}
    for claim in claims:
        loss = claim.loss_given_default
        if claim.probability is not None and loss > 0:
            total, expected = names.get(claim.name, (0.0, 0.0))
            names[claim.name] = (total + loss, expected + claim.probability * loss)
    return {name: (total, expected / total) for name, (total, expected) in names.items()}


def default_charges(claims: Sequence[Claim], regime: Regime) -> dict[str, float]:
    """Both types."""
    names = type1_names(claims).values()
    type1 = type1_default([chance for _, chance in names], [loss for loss, _ in names], regime)
    type2 = sum(((claim.factor or 0.0) * claim.loss_given_default for claim in claims), 0.0)
    return {"default_type1": type1, "default_type2": type2}


def cash_at_bank(exposures: pl.DataFrame) -> pl.DataFrame:
    """The cash of the general fund. Policyholders bear the loss of unit-linked cash."""
    return exposures.filter(
        pl.col("asset_class") == "cash", ~pl.col("unit_linked"), pl.col("market_value") > 0
    )


def cash_claims(exposures: pl.DataFrame, regime: Regime) -> list[Claim]:
    """One claim for each row of `cash_at_bank`. An unrated account is at an unrated bank."""
    claims = []
    for row in cash_at_bank(exposures).iter_rows(named=True):
        guaranteed = row["category"] == "state_guaranteed"
        probability = default_probability(
            None if guaranteed else row["credit_step"],
            "state" if guaranteed else row["issuer_type"] or "bank",
            row["issuer_solvency_ratio"],
            regime,
        )
        value = row["market_value"]
        claims.append(Claim(row["issuer"] or row["holding_id"], "cash", value, value, probability))
    return claims


def counterparty_claims(counterparties: Sequence[Counterparty], regime: Regime) -> list[Claim]:
    """The claims of the assumptions. Under the 2026 rules, defaulted loans carry spread risk."""
    loans_count = regime.rules("default") == "2027"
    return [
        (_type1_claim if party.kind in TYPE1_KINDS else _type2_claim)(party, regime)
        for party in counterparties
        if loans_count or party.kind != "defaulted_loan"
    ]


def default_probability(
    credit_step: int | None, issuer_type: str | None, solvency_ratio: float | None, regime: Regime
) -> float:
    """By rating where there is one, or else by the kind of name (Art. 199).

    A rating counts for neither a state nor an insurer below its MCR (Art. 199(8) and (4)).
    """
    if issuer_type == "state":
        return 0.0
    if issuer_type == "insurer_below_mcr":
        return regime.value("default_probability_unrated")
    if credit_step is not None:
        return regime.value(f"default_probability_step_{credit_step}")
    if issuer_type in ("insurer", None) and solvency_ratio is not None:
        return regime.by_solvency_ratio("default_probability", solvency_ratio)
    supervised = issuer_type in ("bank", "equivalent_insurer")
    return regime.value("default_probability_bank" if supervised else "default_probability_unrated")


def _type1_claim(party: Counterparty, regime: Regime) -> Claim:
    """The loss given default of Art. 192, with the collateral factors of Art. 197(7)."""
    probability = default_probability(
        party.credit_step, party.issuer_type, party.solvency_ratio, regime
    )
    rate = collateral_factor = collateral_share = 1.0
    relief = regime.value("default_mitigation_share")
    rules = []
    if party.kind == "reinsurance":
        name = "default_reinsurance_pledged" if party.pledged else "default_reinsurance"
        rate, collateral_factor = regime.value(name), regime.value(f"{name}_collateral")
        if party.collateral and not party.collateral_set_apart:
            rules.append(f"{name}_collateral")
    elif party.kind == "derivative":
        rules.append(f"default_derivative_{party.clearing}")
        rate = collateral_factor = regime.value(rules[0])
        if party.clearing == "other":
            relief = regime.value("default_derivative_other_mitigation")
            rules += ["default_derivative_other_mitigation"] if party.risk_mitigation else []
        else:
            collateral_share = regime.value("default_derivative_collateral")
            rules += ["default_derivative_collateral"] if party.collateral else []
        if party.clearing.startswith("cleared"):
            rules.append(f"default_probability_{party.clearing}")
            probability = regime.value(rules[-1])
    else:
        return Claim(party.name, party.kind, party.value, party.value, probability)
    cover = collateral_share * (1.0 if party.collateral_set_apart else collateral_factor)
    loss = rate * (party.value + relief * party.risk_mitigation) - cover * party.collateral
    return Claim(party.name, party.kind, party.value, max(0.0, loss), probability, None, (*rules,))


def _type2_claim(party: Counterparty, regime: Regime) -> Claim:
    loss, factor, rules = party.value, "default_type2_other", []
    if party.kind == "overdue_intermediary_receivable":
        factor = "default_type2_overdue"
    elif party.kind in ("mortgage", "defaulted_loan"):
        if party.kind == "mortgage":
            loss -= regime.value("default_mortgage_cover") * party.collateral
            loss -= regime.value("default_mortgage_guarantee") * party.guarantee
            rules += ["default_mortgage_guarantee"] if party.guarantee else []
        else:
            loss -= party.collateral
            factor = "default_type2_defaulted_loan"
        floor = f"default_{party.kind}_floor"
        if loss < regime.value(floor) * party.value:
            loss = regime.value(floor) * party.value
            rules.append(floor)
    return Claim(
        party.name, party.kind, party.value, loss, None, regime.value(factor), (factor, *rules)
    )


def default_losses(regime: Regime) -> tuple[float, ...]:
    """By credit step, the share of a bond that a real-world year is expected to take (Art. 199)."""
    return tuple(
        (1 - RECOVERY) * default_probability(step, None, None, regime) for step in range(7)
    )
