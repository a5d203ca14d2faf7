"""What a treaty saves in capital, and so adds to the loss if its reinsurer defaults."""

from collections.abc import Mapping, Sequence
from functools import partial

from msgspec.structs import replace

from perenne.solvency.assumptions import Counterparty
from perenne.solvency.risks.charges import Outcome, aggregate, recharged
from perenne.solvency.risks.default import Claim, counterparty_claims
from perenne.solvency.rules.regime import Regime
from perenne.solvency.valued_fund import Balance

UNDERWRITING = ("life", "health")


def treaty_claims(
    reinsurers: Mapping[str, Counterparty],
    base: Balance,
    outcomes: Mapping[str, Outcome],
    regime: Regime,
    modules: Sequence[str] = (*UNDERWRITING, "market"),
) -> list[Claim]:
    """Art. 196: the risk-mitigating effect is these modules without the treaty, less with it."""

    def capital(found: Mapping[str, Outcome]) -> float:
        charges = aggregate(found, {}, regime).by_name()
        return sum(charges[name].gross for name in modules if name in charges)

    parties = []
    for treaty, party in reinsurers.items():
        without = recharged(base, outcomes, partial(Balance.without, treaty=treaty))
        parties.append(
            replace(party, risk_mitigation=max(0.0, capital(without) - capital(outcomes)))
        )
    return counterparty_claims(parties, regime)
