"""The terms of each product, and the make-up of each unit-linked fund."""

from collections.abc import Mapping
from typing import Annotated, Literal

import numpy as np
import polars as pl
from msgspec import Meta

from perenne.arrays import Floats
from perenne.formats.settings import Amount, Charge, Settings, Share, doc
from perenne.messages import Message
from perenne.portfolio.contracts.mortality import ShiftedTable

Years = Annotated[int, Meta(ge=0, le=130)]
BySeniority = Annotated[tuple[Share, ...], Meta(min_length=1, max_length=131)]

_SEXES: tuple[Literal["M", "F"], ...] = ("M", "F")

SAVINGS_ONLY = (
    "lapse",
    "partial_surrender",
    "dynamic_lapses",
    "unit_linked_fund",
    "unit_linked_fee",
    "unit_linked_commission",
    "premium_unit_linked_share",
    "switch_to_unit_linked",
    "switch_to_euro",
    "switch_loading",
    "switch_expense",
    "social_levies",
    "lapse_law",
    "partial_surrender_law",
    "unit_bonus",
    "floor_charge",
    "floor_risk_charge",
    "floor_end_age",
    "ratio_band",
)
ANNUITY_ONLY = (
    "reserving_table",
    "former_reserving_table",
    "blend_end_year",
    "blend_years",
    "retirement_age",
    "exit_rate",
    "payments_per_year",
    "paid_in_arrears",
    "revisable",
)
COSTS = (
    *("premium_commission", "reserve_commission", "unit_linked_commission"),
    *("expense_per_policy", "expense_per_claim"),
    *("premium_expense", "reserve_expense", "benefit_expense", "switch_expense"),
)
"""What a shock to expenses raises."""
ROW_TERMS = (
    *("fee", "unit_linked_fee", "reserve_commission", "unit_linked_commission"),
    "profit_share",
)
"""The settings that a contract's own row may override."""


class Product(Settings, frozen=True, kw_only=True):
    """One product. Rates are yearly; amounts are in euros of the valuation date."""

    kind: Annotated[Literal["savings", "annuity"], doc("Annuities are deferred or in payment")] = (
        "savings"
    )
    guaranteed_rate: Annotated[
        float, Meta(ge=0, le=0.1), doc("For policies that give none of their own")
    ] = 0.0
    guarantee: Annotated[Literal["net", "gross"], doc("Net or gross of the fee")] = "net"
    profit_share: Annotated[Share, doc("Contractual share of the fund's yield, before fee")] = 0.0
    premium_years: Annotated[Years, doc("The contract boundary: years of premiums valued")] = 0
    group_pension: Annotated[bool, doc("Takes the mass lapse of group pension funds")] = False

    fee: Annotated[Charge, doc("On the euro reserve")] = 0.0
    unit_linked_fee: Annotated[Charge, doc("On the unit-linked reserve")] = 0.0
    premium_loading: Annotated[Charge, doc("Kept from each premium")] = 0.0
    switch_loading: Annotated[Charge, doc("Kept from each switch")] = 0.0
    surrender_penalty: Annotated[Charge, doc("Kept from each surrender")] = 0.0

    premium_commission: Annotated[Charge, doc("Paid on premiums")] = 0.0
    reserve_commission: Annotated[Charge, doc("Paid on the euro reserve")] = 0.0
    unit_linked_commission: Annotated[Charge, doc("Paid on the unit-linked reserve")] = 0.0
    expense_per_policy: Annotated[Amount, doc("Each year, with inflation")] = 0.0
    expense_per_claim: Annotated[Amount, doc("For each contract that ends, with inflation")] = 0.0
    premium_expense: Annotated[Charge, doc("Acquisition costs, on premiums")] = 0.0
    reserve_expense: Annotated[Charge, doc("Administration costs, on all reserves")] = 0.0
    benefit_expense: Annotated[Charge, doc("Claims handling costs, on benefits")] = 0.0
    switch_expense: Annotated[Charge, doc("On amounts switched")] = 0.0

    mortality_table: Annotated[
        str | None, doc("Experience table; THTF00-02 for savings and TG05 for annuities by default")
    ] = None
    mortality_factor: Annotated[float, Meta(ge=0, le=5), doc("Multiplies that table")] = 1.0
    age_shifts: Annotated[
        dict[Literal["M", "F"], dict[Years, Annotated[int, Meta(ge=-30, le=30)]]],
        doc("By sex, the years added to the age in that table, from each age on (A132-19)"),
    ] = {}
    disability_rate: Annotated[Share, doc("Yearly probability of a disability claim")] = 0.0
    disability_benefit: Annotated[Amount, doc("Lump sum for each such claim")] = 0.0

    lapse: Annotated[
        BySeniority, doc("Structural rate at seniority 0, 1, ...; the last one continues")
    ] = (0.0,)
    partial_surrender: Annotated[BySeniority, doc("Share of the reserve withdrawn, likewise")] = (
        0.0,
    )
    dynamic_lapses: Annotated[bool, doc("Whether lapses react to the credited rate")] = True
    lapse_law: Annotated[
        str | None, doc("How they react: one of dynamic_laws, or by default dynamic_lapses")
    ] = None
    partial_surrender_law: Annotated[
        str | None, doc("One of dynamic_laws; by default partial surrenders do not react")
    ] = None
    paid_up_rate: Annotated[Share, doc("Yearly rate at which premiums stop")] = 0.0
    unit_bonus: Annotated[
        dict[Annotated[int, Meta(ge=0, le=100)], Annotated[float, Meta(ge=0, le=0.05)]],
        doc("Added to the common rate, from each percentage of units in the contract on"),
    ] = {}
    floor_charge: Annotated[Charge, doc("On the units that a floor covers")] = 0.0
    floor_risk_charge: Annotated[Charge, doc("On the excess of a death floor over them")] = 0.0
    floor_end_age: Annotated[Years | None, doc("The age at which a death floor ends")] = None
    ratio_band: Annotated[
        Share, doc("Floors or withdrawals this close, relative to the reserves, take their mean")
    ] = 0.05
    social_levies: Annotated[bool, doc("Whether levies are withheld from interest")] = True
    unit_linked_fund: Annotated[str | None, doc("For policies that name none")] = None
    premium_unit_linked_share: Annotated[Share, doc("Share of premiums that buys units")] = 0.0
    switch_to_unit_linked: Annotated[Share, doc("Share of the euro reserve switched")] = 0.0
    switch_to_euro: Annotated[Share, doc("Share of the unit-linked reserve switched")] = 0.0

    reserving_table: Annotated[str, doc("The table of the statutory reserve")] = "TG05"
    former_reserving_table: Annotated[
        str | None, doc("A table, such as TPRV93, whose annuity factors are being phased out")
    ] = None
    blend_end_year: Annotated[int, doc("The year in which that table's weight reaches zero")] = 2021
    blend_years: Annotated[int, Meta(ge=1), doc("The length of that phasing, in equal steps")] = 15
    retirement_age: Annotated[
        Years | None, doc("For policies that give none; without either, payment has begun")
    ] = None
    exit_rate: Annotated[
        Share, doc("Transfers out during deferral; zero means that there is no such right")
    ] = 0.0
    payments_per_year: Annotated[Literal[1, 2, 4, 12], doc("Instalments of the annuity")] = 1
    paid_in_arrears: Annotated[bool, doc("At the end of each period, not at its start")] = False
    revisable: Annotated[bool, doc("Law or health can raise the annuity")] = False

    def __post_init__(self) -> None:
        foreign = ANNUITY_ONLY if self.kind == "savings" else SAVINGS_ONLY
        defaults = dict(zip(self.__struct_fields__, self.__struct_defaults__, strict=True))
        defaults["unit_bonus"] = {}
        misplaced = [name for name in foreign if getattr(self, name) != defaults[name]]
        if misplaced:
            raise ValueError(
                Message("a product of kind {kind} has no {keys}", kind=self.kind, keys=misplaced)
            )
        if any(age + by < 0 for shifts in self.age_shifts.values() for age, by in shifts.items()):
            raise ValueError(Message("age_shifts lead below the age of zero"))
        if self.lapse_law and not self.dynamic_lapses:
            raise ValueError(Message("lapse_law needs dynamic_lapses"))

    @property
    def is_annuity(self) -> bool:
        return self.kind == "annuity"

    @property
    def experience_table(self) -> str:
        return self.mortality_table or ("THTF00-02" if self.kind == "savings" else "TG05")

    @property
    def experience(self) -> str | ShiftedTable:
        if not self.age_shifts:
            return self.experience_table
        men, women = (tuple(sorted(self.age_shifts.get(sex, {}).items())) for sex in _SEXES)
        return ShiftedTable(self.experience_table, (men, women))

    @property
    def tables(self) -> list[str]:
        """Every mortality table that the product uses."""
        reserving = [self.reserving_table, self.former_reserving_table]
        used = [self.experience_table, *(reserving if self.kind == "annuity" else [])]
        return [name for name in dict.fromkeys(used) if name is not None]

    @property
    def guarantee_bears_fee(self) -> bool:
        return self.guarantee == "gross"

    @property
    def last_seniority(self) -> int:
        """From this seniority on, surrender rates no longer change."""
        return max(len(self.lapse), len(self.partial_surrender)) - 1

    @property
    def switches(self) -> bool:
        return self.switch_to_unit_linked > 0 or self.switch_to_euro > 0


class UnitLinkedFund(Settings, frozen=True, kw_only=True):
    """A unit-linked fund, kept at constant weights."""

    equity: Annotated[Share, doc("Weight of type 1 equities")] = 0.0
    property: Annotated[Share, doc("Weight of property")] = 0.0
    bonds: Annotated[Share, doc("Weight of corporate bonds")] = 0.0
    cash: Annotated[Share, doc("Weight of cash")] = 0.0
    duration: Annotated[float, Meta(ge=0, le=60), doc("Of the bonds, in years")] = 5.0
    credit_step: Annotated[int, Meta(ge=0, le=6), doc("Credit quality step of the bonds")] = 2

    def __post_init__(self) -> None:
        require_unit_sum(self.equity + self.property + self.bonds + self.cash)


def by_product(products: Mapping[str, Product], setting: str, rows: pl.DataFrame) -> Floats:
    """One setting for each of some rows that have a `product_code`, unless they give their own."""
    values = np.array([getattr(product, setting) for product in products.values()], np.float64)
    chosen: Floats = values[rows["product_code"].to_numpy()]
    if setting in ROW_TERMS and setting in rows.columns:
        own = rows[setting].to_numpy()
        return np.where(np.isnan(own), chosen, own)
    return chosen


def require_unit_sum(total: float) -> None:
    if abs(total - 1) > 1e-6:
        raise ValueError(Message("the weights add up to {total:.6g}, not to one", total=total))
