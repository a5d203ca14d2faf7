"""The opening reserves, the management rules and the laws of behaviour."""

from typing import Annotated, Literal

from msgspec import Meta, structs

from perenne.formats.settings import Amount, Charge, Rate, Settings, Share, doc
from perenne.market.scenarios.scenario_settings import CreditClass
from perenne.messages import Message
from perenne.portfolio.assets.pots import AssetClass, RiskyClass, YieldingClass
from perenne.portfolio.contracts.products import Product, UnitLinkedFund, Years, require_unit_sum

LONGEST_PPE_LIMIT = 15

Factor = Annotated[float, Meta(ge=0, le=10)]
Term = Annotated[int, Meta(ge=1, le=30)]
Method = Literal["full", "cash_driven", "buy_only"]
SaleOrder = Literal["pro_rata", "highest_gain", "shortest_first", "constant_weights"]
Policy = Literal["wealth", "original", "competitor"]


class YearToDate(Settings, frozen=True, kw_only=True):
    """The fund's accounts from 1 January to a valuation date inside the year."""

    financial_income: Annotated[
        Annotated[float, Meta(ge=-1e15, le=1e15)] | None,
        doc("Net, with realised gains; by default from the holdings' yields"),
    ] = None
    fees: Annotated[Amount | None, doc("On euro reserves; by default from the products")] = None
    expenses: Annotated[Amount | None, doc("With commissions, on euro business; likewise")] = None
    exit_interest: Annotated[Amount, doc("Already paid to those who left")] = 0.0
    accrued_rate: Annotated[
        Rate, doc("The yearly rate of the interest that savings reserves already hold")
    ] = 0.0


class Opening(Settings, frozen=True, kw_only=True):
    """A fund's statutory liabilities at the valuation date, besides its contracts."""

    equity: Annotated[
        float | None,
        doc("Capital and retained profit. If given, the balance sheet must balance with it"),
    ] = None
    capitalisation_reserve: Annotated[Amount, doc("Réserve de capitalisation")] = 0.0
    liquidity_reserve: Annotated[Amount, doc("Provision pour risque d'exigibilité")] = 0.0
    liquidity_deferral: Annotated[
        Amount, doc("The part of that provision whose charge is still to be spread (A343-1-3)")
    ] = 0.0
    ppe: Annotated[Amount, doc("Provision pour participation aux excédents")] = 0.0
    ppe_vintages: Annotated[
        tuple[Amount, ...], doc("What remains of each allocation, the latest first")
    ] = ()
    last_credited_rate: Annotated[Rate, doc("Last year's mean rate, net of fees")] = 0.022
    year_to_date: YearToDate = YearToDate()

    def __post_init__(self) -> None:
        if self.liquidity_deferral > self.liquidity_reserve:
            raise ValueError(Message("liquidity_deferral cannot exceed liquidity_reserve"))
        total = sum(self.ppe_vintages)
        if self.ppe_vintages and abs(total - self.ppe) > max(0.05, 1e-6 * self.ppe):
            raise ValueError(
                Message(
                    "ppe_vintages add up to {total:,.2f}, but ppe is {ppe:,.2f}",
                    total=total,
                    ppe=self.ppe,
                )
            )


class Expenses(Settings, frozen=True, kw_only=True):
    """Expenses that belong to no product."""

    fixed: Annotated[Amount, doc("Each year while a contract remains, with inflation")] = 0.0
    fixed_years: Annotated[Years, doc("The years for which they are paid")] = 130
    fixed_follows_book: Annotated[bool, doc("They shrink with the number of policies in force")] = (
        False
    )
    one_off: Annotated[Amount, doc("In the first year only")] = 0.0
    investment: Annotated[Charge, doc("On the opening book value of assets")] = 0.0
    inflation_margin: Annotated[Rate, doc("Yearly drift of expenses above prices")] = 0.0

    def for_book(self, before: float, after: float) -> "Expenses":
        """Once the number of policies has gone from `before` to `after`."""
        if not self.fixed_follows_book or not before:
            return self
        return structs.replace(self, fixed=self.fixed * after / before)


class Tax(Settings, frozen=True, kw_only=True):
    corporate: Annotated[float, Meta(ge=0, le=0.9), doc("On profit, after past losses")] = 0.2583
    social_levies: Annotated[Share, doc("On interest credited to euro savings")] = 0.172
    turnover: Annotated[Charge, doc("C3S, on premiums and investment income")] = 0.0


class DynamicLapses(Settings, frozen=True, kw_only=True):
    """Lapses added as the credited rate falls behind the market's. The defaults are the middle of
    the ACPR corridor, as Dobresco (2025) gives it."""

    alpha: Annotated[Rate, doc("The gap at and below which `most` is added")] = -0.05
    beta: Annotated[Rate, doc("The gap below which lapses rise")] = -0.01
    gamma: Annotated[Rate, doc("The gap above which lapses fall")] = 0.01
    delta: Annotated[Rate, doc("The gap at and above which `least` is added")] = 0.03
    least: Annotated[float, Meta(ge=-1, le=0), doc("The largest fall")] = -0.05
    most: Annotated[Share, doc("The largest rise")] = 0.30

    def __post_init__(self) -> None:
        if not self.alpha < self.beta <= self.gamma < self.delta:
            raise ValueError(Message("the thresholds must satisfy alpha < beta <= gamma < delta"))


class ExpectedRate(Settings, frozen=True, kw_only=True):
    """The rate that policyholders expect. Lapses and the crediting target both look at it. By
    default it is the reference rate itself."""

    weight: Annotated[Share, doc("Share of its gap to the market that it closes each year")] = 1.0
    spread: Annotated[Rate, doc("Taken off the reference rate")] = 0.0
    regulated_savings: Annotated[
        Annotated[float, Meta(ge=0, le=2)], doc("It is at least this multiple of the one-year rate")
    ] = 0.0
    opening: Annotated[
        Rate | None,
        doc("Last year's rate on the market; with a weight under one, by default the fund's own"),
    ] = None


class BondPurchase(Settings, frozen=True, kw_only=True):
    """One share of the bonds that the fund buys, at par and at a fixed rate."""

    weight: Annotated[Share, doc("Its share of each purchase; the weights add up to one")]
    term: Annotated[Term | None, doc("In years; by default reinvestment_term")] = None
    credit: Annotated[
        CreditClass | None, doc("Its class of credit; by default the mix of the opening bonds")
    ] = None


class Investment(Settings, frozen=True, kw_only=True):
    """How the general fund's assets are managed. Weights are shares of market value."""

    method: Annotated[Method, doc("Rebalancing at each year-end")] = "full"
    target: Annotated[dict[AssetClass, Share], doc("By default, the opening weights")] = {}
    corridor: Annotated[
        dict[AssetClass, tuple[Share, Share]], doc("Least and most weight; by default the target")
    ] = {}
    convergence_year: Annotated[
        int | None, doc("The calendar year in which the target is reached, in equal steps")
    ] = None
    rebalancings_per_year: Annotated[
        Literal[1, 2, 3, 4, 6, 12], doc("More than one needs monthly steps")
    ] = 1
    interim_method: Annotated[Method, doc("Rebalancing inside the year")] = "cash_driven"
    deficit_sales: Annotated[
        Literal["risky_first", "overweight_first"], doc("What is sold when cash is negative")
    ] = "risky_first"
    sale_order: Annotated[
        dict[AssetClass, SaleOrder], doc("Within a class; equity keeps constant_weights by default")
    ] = {}
    sector_weights: Annotated[
        dict[int, dict[str, Share]],
        doc(
            "By calendar year, each sector's share of equities; linear between years, flat outside"
        ),
    ] = {}
    reinvestment_term: Annotated[Term, doc("Of the par bonds bought, in years")] = 10
    bond_purchases: tuple[BondPurchase, ...] = ()
    new_funds: Annotated[
        UnitLinkedFund | None, doc("The mix of the funds bought; by default that of those held")
    ] = None
    income_yield: Annotated[
        dict[YieldingClass, Charge],
        doc("For holdings that give none; by default 2%, property 3.5%"),
    ] = {}
    automatic_realisation: Annotated[
        Share,
        doc("Share of each equity sector's gain realised each year, long-term holdings apart"),
    ] = 0.0
    liquidity_reserve: Annotated[
        Literal["thirds", "at_once", "none"], doc("How the PRE follows a net unrealised loss")
    ] = "thirds"
    liquidity_spreading_years: Annotated[
        Annotated[int, Meta(ge=1, le=8)] | None,
        doc("The duration of the liabilities, over which the PRE's charge is spread (R343-6)"),
    ] = None
    impairment_threshold: Annotated[
        Annotated[float, Meta(ge=0, le=0.9)] | None,
        doc("A line at cost is impaired if it stays this far under its cost: usually 0.2"),
    ] = None
    capitalisation_net_of_tax: Annotated[
        bool, doc("The capitalisation reserve moves net of notional tax (A343-3-1)")
    ] = True

    def __post_init__(self) -> None:
        if self.target:
            require_unit_sum(sum(self.target.values()))
        elif self.corridor or self.convergence_year:
            raise ValueError(Message("corridor and convergence_year need a target"))
        if self.bond_purchases:
            require_unit_sum(sum(purchase.weight for purchase in self.bond_purchases))
        for weights in self.sector_weights.values():
            require_unit_sum(sum(weights.values()))
        for name, (least, most) in self.corridor.items():
            if not least <= self.target.get(name, 0.0) <= most:
                raise ValueError(
                    Message("the target for {name} lies outside its corridor", name=name)
                )
        for name, order in self.sale_order.items():
            refused = "constant_weights" if name == "bonds" else "shortest_first"
            if order == refused or name == "cash":
                raise ValueError(
                    Message("{name} cannot take the sale order {order}", name=name, order=order)
                )


class WealthPolicy(Settings, frozen=True, kw_only=True):
    """The wealth-based policy. The defaults are those of Bellmane (2022), table 25."""

    last_rate_weight: Annotated[Share, doc("Of last year's rate in the market rate")] = 0.8
    market_rate_weight: Annotated[Share, doc("Of the reference rate in it")] = 0.2
    least_wealth: Annotated[Share, doc("W0, at and below which the lowest rate is aimed at")] = 0.03
    lowest_factor: Annotated[Factor, doc("f_min")] = 0.8
    highest_factor: Annotated[Factor, doc("f_max")] = 1.2
    decrease_factor: Annotated[Factor, doc("f_down")] = 1.2
    increase_factor: Annotated[Factor, doc("f_up")] = 1.9
    usable_ppe: Annotated[Share, doc("Share of the PPE that counts and may be released")] = 0.5
    usable_gains: Annotated[Share, doc("Share of unrealised gains that counts as wealth")] = 0.5
    realisable_gains: Annotated[Share, doc("Share of gains realisable above guarantees")] = 0.06
    thresholds: Annotated[
        Literal["continuous", "literal"], doc("`literal` keeps the source's jump in the target")
    ] = "continuous"


class OriginalPolicy(Settings, frozen=True, kw_only=True):
    """The bonus aimed at, above guarantees: a margin plus a multiple of the reference rate."""

    upper_margin: Annotated[Rate, doc("add_max")] = 0.0
    upper_multiple: Annotated[Factor, doc("mult_max")] = 1.1
    lower_margin: Annotated[Rate, doc("add_min")] = 0.0
    lower_multiple: Annotated[Factor, doc("mult_min")] = 0.0


class CompetitorPolicy(Settings, frozen=True, kw_only=True):
    """The competitor-rate policy. The defaults are those of Dobresco (2025)."""

    upward_speed: Annotated[Share, doc("Share of a gap below the market closed each year")] = 1 / 3
    downward_speed: Annotated[Share, doc("Share of a gap above it")] = 0.5
    lowest_share: Annotated[Share, doc("Floor on the target, as a share of last year's")] = 0.85
    compulsory_release: Annotated[Share, doc("Share of the PPE credited each year")] = 0.15


class ProfitSharing(Settings, frozen=True, kw_only=True):
    policy: Annotated[Policy, doc("How the credited rate is set and financed")] = "wealth"
    common_rate: Annotated[
        Literal["net", "gross"],
        doc("Products share one rate net of fees, or one before their fees"),
    ] = "net"
    reference_term: Annotated[Term, doc("Of the rate that policies and lapses look at")] = 10
    budget: Annotated[
        tuple[Rate, ...],
        doc("The mean rates aimed at in the first years, in place of the policy's"),
    ] = ()
    margin_limit: Annotated[
        Share, doc("The most of a year's financial margin that is given up for a target")
    ] = 1.0
    financial_share: Annotated[Share, doc("Legal share of financial income")] = 0.85
    technical_share: Annotated[Share, doc("Legal share of a technical profit")] = 0.9
    premium_allowance: Annotated[
        Charge, doc("Share of premiums that the insurer may keep instead, if larger")
    ] = 0.0
    carry_losses_forward: Annotated[
        bool, doc("A debit in the legal account lowers the next (A132-11)")
    ] = True
    ppe_years: Annotated[
        int, Meta(ge=1, le=LONGEST_PPE_LIMIT), doc("Years within which an allocation is credited")
    ] = 8
    ppe_refresh: Annotated[
        bool | None, doc("Bonuses pass through the PPE; by default under the wealth policy only")
    ] = None
    ppe_cap: Annotated[
        Share | None, doc("Over euro reserves; by default 4% under the original policy, else none")
    ] = None
    realisable: Annotated[
        tuple[RiskyClass, ...] | None,
        doc("Classes whose gains fund bonuses; by default all, or equity under competitor"),
    ] = None
    terminal_share_of_gains: Annotated[
        Share, doc("Of the gains on policyholders' assets, paid to them at the end")
    ] = 0.85
    dividend_share: Annotated[Share, doc("Share of a profit paid to shareholders")] = 1.0
    equity_cap: Annotated[
        Share | None, doc("Equity above this share of euro reserves and PPE is paid out too")
    ] = None
    fdb_definition: Annotated[
        Literal["own_exits", "central_path"],
        doc("Guarantees are valued at each scenario's exits, or on one path as some models do"),
    ] = "own_exits"
    wealth: WealthPolicy = WealthPolicy()
    original: OriginalPolicy = OriginalPolicy()
    competitor: CompetitorPolicy = CompetitorPolicy()


class FundAssumptions(Settings, frozen=True, kw_only=True):
    products: Annotated[dict[str, Product], Meta(min_length=1)]
    unit_linked_funds: dict[str, UnitLinkedFund] = {}
    opening: Opening = Opening()
    expenses: Expenses = Expenses()
    tax: Tax = Tax()
    dynamic_lapses: DynamicLapses = DynamicLapses()
    dynamic_laws: dict[str, DynamicLapses] = {}
    expected_rate: ExpectedRate = ExpectedRate()
    investment: Investment = Investment()
    profit_sharing: ProfitSharing = ProfitSharing()
