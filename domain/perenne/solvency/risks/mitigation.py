"""What a treaty or a hedge saves in capital, and so puts at risk if its counterparty defaults."""

from collections.abc import Mapping
from dataclasses import replace as updated
from functools import partial

import polars as pl
from msgspec.structs import replace

from perenne.portfolio.assets.exposures import IS_DERIVATIVE
from perenne.solvency.assumptions import Counterparty
from perenne.solvency.risks.charges import Outcome, aggregate, recharged
from perenne.solvency.risks.default import Claim, counterparty_claims
from perenne.solvency.risks.tree import PARTS
from perenne.solvency.rules.regime import Regime
from perenne.solvency.valued_fund import Balance

UNDERWRITING = ("life", "health")


def treaty_claims(
    reinsurers: Mapping[str, Counterparty],
    base: Balance,
    outcomes: Mapping[str, Outcome],
    regime: Regime,
) -> list[Claim]:
    """The risk-mitigating effect is the underwriting charge without the treaty, less that with it
    (Art. 196). What it saves in market risk does not count (Art. 192(2)(b))."""

    def capital(found: Mapping[str, Outcome]) -> float:
        charges = aggregate(found, {}, regime).by_name()
        return sum(charges[name].gross for name in UNDERWRITING if name in charges)

    parties, with_all = [], capital(outcomes) if reinsurers else 0.0
    for treaty, party in reinsurers.items():
        without = recharged(base, outcomes, partial(Balance.without, treaty=treaty))
        parties.append(replace(party, risk_mitigation=max(0.0, capital(without) - with_all)))
    return counterparty_claims(parties, regime)


def derivative_claims(
    exposures: pl.DataFrame, base: Balance, outcomes: Mapping[str, Outcome], regime: Regime
) -> list[Claim]:
    """One for the contracts of each name, rating and way of clearing, which are netted.

    Art. 196: their effect is the market charge without what they gain or lose, less that with it.
    """
    market = {name: each for name, each in outcomes.items() if name.startswith(PARTS["market"])}

    def capital_without(places: list[int]) -> float:
        def without(balance: Balance) -> Balance:
            value = float(balance.exposure_values[places].sum())
            return updated(balance, assets=balance.assets - value)

        return aggregate(recharged(base, market, without), {}, regime).gross

    derivatives = exposures.with_row_index("place").filter(IS_DERIVATIVE)
    sets = derivatives.partition_by("issuer", "credit_step", "clearing", as_dict=True)
    capital = capital_without([])
    parties = [
        Counterparty(
            name=name,
            kind="derivative",
            value=float(own["market_value"].sum()),
            credit_step=step,
            risk_mitigation=max(0.0, capital_without(own["place"].to_list()) - capital),
            collateral=float(own["collateral"].sum()),
            clearing=clearing,
        )
        for (name, step, clearing), own in sets.items()
    ]
    return counterparty_claims(parties, regime)
