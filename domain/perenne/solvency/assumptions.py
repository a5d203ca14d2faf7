"""The `[solvency]` table of the assumptions: what the standard formula needs beyond the fund.

Amounts are in euros. Assets and liabilities named here lie outside the assets table: they join the
balance sheet at the value given, and no loss on them is shared with policyholders.
"""

from collections.abc import Iterable
from typing import Annotated, Literal

import msgspec
from msgspec import Meta
from msgspec.structs import replace

from perenne.formats.settings import Amount, Settings, changed_keys, doc
from perenne.messages import Message

SignedAmount = Annotated[float, Meta(ge=-1e15, le=1e15)]
Overrides = Annotated[
    dict[str, float], doc("Regulatory parameters to replace, by their name in the reference")
]
SurplusMethod = Literal["none", "flat", "cash_flow"]

TYPE1_KINDS = ("reinsurance", "derivative", "cash", "commitment", "deposit_with_cedant")

_MITIGATING = ("reinsurance", "derivative")
KINDS_BY_TERM = {
    "risk_mitigation": _MITIGATING,
    "collateral": (*_MITIGATING, "mortgage", "defaulted_loan"),
    "collateral_set_apart": _MITIGATING,
    "guarantee": ("mortgage",),
    "pledged": ("reinsurance",),
    "clearing": ("derivative",),
    "unit_linked": ("reinsurance",),
    "duration": ("defaulted_loan",),
}
"""The kinds of counterparty on which each term has an effect."""


class OtherCharges(Settings, frozen=True, kw_only=True):
    """Health and non-life charges, each as one figure or by its parts. Zero says there is none."""

    health: Amount | None = None
    health_nslt: Annotated[Amount | None, doc("Health not similar to life")] = None
    health_nslt_premium_reserve: Amount | None = None
    health_nslt_lapse: Amount | None = None
    health_slt: Annotated[Amount | None, doc("Health similar to life")] = None
    health_slt_mortality: Amount | None = None
    health_slt_longevity: Amount | None = None
    health_slt_disability: Amount | None = None
    health_slt_expense: Amount | None = None
    health_slt_revision: Amount | None = None
    health_slt_lapse: Amount | None = None
    health_catastrophe: Amount | None = None
    non_life: Amount | None = None

    def given(self) -> dict[str, float]:
        values = msgspec.structs.asdict(self)
        return {name: value for name, value in values.items() if value is not None}


class Counterparty(Settings, frozen=True, kw_only=True):
    """One exposure of the counterparty default module (Regulation 2015/35, Art. 189 to 202)."""

    name: Annotated[str, Meta(min_length=1), doc("The group; exposures to one name are joined")]
    kind: Literal[
        "reinsurance",
        "derivative",
        "cash",
        "commitment",
        "deposit_with_cedant",
        "insurance_receivable",
        "overdue_intermediary_receivable",
        "other_receivable",
        "mortgage",
        "defaulted_loan",
    ]
    value: Annotated[
        SignedAmount,
        doc("Recoverables, market value or amount due; a derivative's may be negative"),
    ]
    book_value: Annotated[SignedAmount | None, doc("By default the value")] = None
    credit_step: Annotated[int, Meta(ge=0, le=6)] | None = None
    issuer_type: Annotated[
        Literal["bank", "insurer", "equivalent_insurer", "insurer_below_mcr", "state"] | None,
        doc(
            "For a name with no credit step; insurer_below_mcr and state, which stands for any "
            "name free of spread risk, count whatever the step"
        ),
    ] = None
    solvency_ratio: Annotated[float, Meta(ge=0, le=20)] | None = None
    risk_mitigation: Annotated[Amount, doc("The capital relief that the contract brings")] = 0.0
    collateral: Annotated[Amount, doc("Risk-adjusted collateral, or mortgaged property")] = 0.0
    collateral_set_apart: Annotated[
        bool, doc("The claim on an insolvent estate takes no account of the collateral")
    ] = False
    guarantee: Annotated[Amount, doc("Eligible guarantee of a mortgage loan")] = 0.0
    pledged: Annotated[bool, doc("60% or more of the reinsurer's assets are pledged")] = False
    clearing: Annotated[
        Literal["cleared", "cleared_unprotected", "bilateral", "other"],
        doc("Of a derivative: Art. 192a(1), Art. 192a(2), under EMIR Art. 11, or none of them"),
    ] = "other"
    unit_linked: Annotated[bool, doc("The reinsurance covers unit-linked business")] = False
    duration: Annotated[
        float, Meta(ge=0, le=60), doc("Of a defaulted loan, for spread risk under the 2026 rules")
    ] = 1.0

    def __post_init__(self) -> None:
        if self.value < 0 and self.kind not in ("derivative", "reinsurance"):
            raise ValueError(
                Message(
                    "the value of {name} is negative, which a {kind} cannot be",
                    name=self.name,
                    kind=self.kind,
                )
            )
        if self.issuer_type == "insurer" and self.solvency_ratio is None:
            raise ValueError(
                Message("{name} is an insurer: give its solvency_ratio", name=self.name)
            )
        for term in changed_keys(self, self.__struct_fields__):
            kinds = KINDS_BY_TERM.get(term, (self.kind,))
            if self.kind not in kinds:
                raise ValueError(
                    Message(
                        "{term} has no effect on {name}, a {kind}; it is for {kinds}",
                        term=term,
                        name=self.name,
                        kind=self.kind,
                        kinds=kinds,
                    )
                )


class Liabilities(Settings, frozen=True, kw_only=True):
    """Liabilities other than technical provisions, deferred tax and subordinated debt."""

    provisions: Amount = 0.0
    reinsurers_deposits: Amount = 0.0
    bank_debts: Amount = 0.0
    financial_debts: Amount = 0.0
    insurance_payables: Amount = 0.0
    reinsurance_payables: Amount = 0.0
    trade_payables: Amount = 0.0
    other: Amount = 0.0


class OwnFundItems(Settings, frozen=True, kw_only=True):
    """The items listed apart from the reconciliation reserve."""

    share_capital: Amount = 0.0
    share_premium: Amount = 0.0
    initial_funds: Annotated[Amount, doc("Of a mutual")] = 0.0
    own_shares: Annotated[Amount, doc("Added to the assets, then deducted from own funds")] = 0.0
    foreseeable_dividends: Amount = 0.0
    subordinated_tier1: Annotated[Amount, doc("Restricted tier 1 debt")] = 0.0
    subordinated_tier2: Amount = 0.0
    subordinated_tier3: Amount = 0.0
    subordinated_other: Annotated[Amount, doc("Subordinated debt that is not own funds")] = 0.0
    ancillary_tier2: Amount = 0.0
    ancillary_tier3: Amount = 0.0


class SurplusFunds(Settings, frozen=True, kw_only=True):
    """How much of the PPE counts as own funds."""

    method: SurplusMethod = "none"
    admissible: Annotated[
        Amount | None, doc("By default the PPE less the vintage due in the coming year")
    ] = None


class DeferredTax(Settings, frozen=True, kw_only=True):
    """Deferred tax on the balance sheet, and after the loss of the SCR."""

    net_liability: Annotated[
        SignedAmount | None, doc("Replaces the calculated amount; negative for a net asset")
    ] = None
    recoverable_asset: Annotated[
        Amount, doc("The largest net asset that future profits justify on the balance sheet")
    ] = 0.0
    demonstrated_asset: Annotated[
        Amount, doc("The new asset that future profits justify after the loss")
    ] = 0.0


class Transitional(Settings, frozen=True, kw_only=True):
    """The approved transitional deduction from technical provisions (R351-17)."""

    gap: Annotated[Amount, doc("Between Solvency II and former provisions, as of 2016-01-01")] = 0.0
    limit: Annotated[Amount | None, doc("The most that the ACPR allows")] = None

    def deduction(self, year: int) -> float:
        """It falls at each year's end, to nothing on 2032-01-01."""
        amount = self.gap * min(1.0, max(0.0, (2032 - year) / (2032 - 2016)))
        return amount if self.limit is None else min(amount, self.limit)


class NonLifeBusiness(Settings, frozen=True, kw_only=True):
    """Non-life business, health not similar to life included, valued outside Perenne."""

    premiums: Annotated[Amount, doc("Earned in the last 12 months")] = 0.0
    previous_premiums: Annotated[Amount | None, doc("By default the same")] = None
    best_estimate: Amount = 0.0
    risk_margin: Amount = 0.0
    linear_mcr: Amount = 0.0


class SolvencyAssumptions(Settings, frozen=True, kw_only=True):
    """Every key is optional. The result's warnings name those whose absence matters."""

    symmetric_adjustment: Annotated[
        Annotated[float, Meta(ge=-0.3, le=0.3)] | None,
        doc("As EIOPA publishes it, or before its bound, which the regime then applies"),
    ] = None
    long_term_equity_from_2027: Annotated[
        tuple[str, ...], doc("Holdings that become long-term equity under the 2027 rules")
    ] = ()
    premiums: Annotated[
        Amount | None, doc("Earned by the euro funds in the last 12 months, less unit-linked")
    ] = None
    previous_premiums: Annotated[Amount | None, doc("The same for the 12 months before")] = None
    unit_linked_expenses: Annotated[
        Amount | None, doc("Of the last 12 months, with commissions and without acquisition costs")
    ] = None
    intangible_assets: Amount = 0.0
    other_assets: Annotated[Amount, doc("Assets named nowhere else; charged as type 2 equity")] = (
        0.0
    )
    capital_add_on: Amount = 0.0
    capital_add_on_type: Annotated[
        Literal["a", "c", "d"],
        doc("Its point in Art. 37(1) of the Directive, for S.25.01"),
    ] = "a"
    risk_margin: Annotated[
        Literal["drivers", "proportional"],
        doc("Run capital off by a driver for each risk, or in proportion to the best estimate"),
    ] = "drivers"
    counterparties: tuple[Counterparty, ...] = ()
    liabilities: Liabilities = Liabilities()
    own_funds: OwnFundItems = OwnFundItems()
    surplus_funds: SurplusFunds = SurplusFunds()
    deferred_tax: DeferredTax = DeferredTax()
    charges: OtherCharges = OtherCharges()
    non_life: NonLifeBusiness = NonLifeBusiness()
    transitional: Transitional = Transitional()
    overrides: Overrides = {}

    def for_holdings(self, held: Iterable[str]) -> "SolvencyAssumptions":
        """It no longer names as long-term equity what is not among these."""
        left = set(held)
        named = tuple(holding for holding in self.long_term_equity_from_2027 if holding in left)
        return replace(self, long_term_equity_from_2027=named)

    def without_stated_amounts(self) -> "SolvencyAssumptions":
        """The deferred tax and the admissible PPE are calculated: stated ones hold at one date."""
        return replace(
            self,
            deferred_tax=replace(self.deferred_tax, net_liability=None),
            surplus_funds=replace(self.surplus_funds, admissible=None),
        )
