"""The keys that the `orsa` and `reverse_stress` studies add to the valuation's."""

from typing import Annotated, Literal

from msgspec import Meta

from perenne.climate.dividend_model import DividendSettings
from perenne.climate.pathways.ngfs import NgfsSettings
from perenne.company.settings import FundSettings, NewBusiness, Output, ValuationSettings
from perenne.formats.settings import Amount, Charge, Settings, Share, doc
from perenne.messages import Message
from perenne.solvency.shock_sets.impacts import ImpactSettings

LONGEST = 80
"""Years from the opening date to the horizon."""

Year = Annotated[int, Meta(ge=1900, le=2200)]
Ratio = Annotated[float, Meta(ge=0, le=20)]
Portfolio = Literal["own", "green", "equal", "brown"]
Strategy = Literal["constant", "divest", "planned"]
Granularity = Literal[22, 2, 1]


Volumes = dict[Year, Annotated[float, Meta(ge=0, le=1000)]]


class Plan(Settings, frozen=True, kw_only=True):
    """The business plan, which is the same on every pathway."""

    volumes: Annotated[
        Volumes,
        doc("Multiples of inputs.new_business: linear between years, flat outside; by default 1"),
    ] = {}
    product_volumes: Annotated[
        dict[str, Volumes], doc("For these products, in place of volumes")
    ] = {}
    constant_balance_sheet: Annotated[
        bool, doc("New business keeps provisions level; with no file, it is like recent contracts")
    ] = False
    acquisition_cost: Annotated[Charge, doc("Less loadings, on the reserves written")] = 0.0
    dividends: Annotated[
        dict[Year, Annotated[float, Meta(ge=-1e15, le=1e15)]],
        doc("Paid in these years on top of the share of profit; negative to inject capital"),
    ] = {}
    renewed: Annotated[
        tuple[str, ...], doc("The debts, treaties, protection and other business that go on")
    ] = ()

    def __post_init__(self) -> None:
        if self.constant_balance_sheet and self.volumes:
            raise ValueError(Message("constant_balance_sheet sets the volumes itself"))


class RiskPremia(Settings, frozen=True, kw_only=True):
    """Over the forward rates, where the baseline gives no returns of its own."""

    equity: Annotated[Charge, doc("Yearly")] = 0.0
    property: Annotated[Charge, doc("Yearly")] = 0.0


class Recovery(Settings, frozen=True, kw_only=True):
    """What management does in the year after the ratio has closed below a trigger."""

    below: Annotated[Ratio, doc("The trigger")]
    restore_to: Annotated[Ratio | None, doc("Shareholders inject what this ratio lacked")] = None
    new_business_cut: Annotated[Share, doc("The share of that year's sales given up")] = 0.0
    subordinated_debt: Annotated[Amount, doc("Tier 2 for ten years, issued once")] = 0.0
    debt_spread: Annotated[Charge, doc("At which it is issued")] = 0.03
    equities_sold: Annotated[Share, doc("The share of equities switched to bonds, once")] = 0.0

    def __post_init__(self) -> None:
        if not (
            self.restore_to or self.new_business_cut or self.subordinated_debt or self.equities_sold
        ):
            raise ValueError(Message("a recovery action needs something to do"))
        if self.restore_to is not None and self.restore_to < self.below:
            raise ValueError(Message("restore_to is below the trigger"))


class CapitalPolicy(Settings, frozen=True, kw_only=True):
    """Each year's dividend and recovery actions follow the ratio at which it opens."""

    floor: Annotated[Ratio | None, doc("Below this ratio no dividend is paid")] = None
    target: Annotated[
        Ratio | None, doc("From this one on it is paid in full; by default from the floor")
    ] = None
    ceiling: Annotated[Ratio | None, doc("Own funds beyond this ratio are paid out too")] = None
    recovery: tuple[Recovery, ...] = ()

    def __post_init__(self) -> None:
        given = [ratio for ratio in (self.floor, self.target, self.ceiling) if ratio is not None]
        if given != sorted(given) or (self.floor is None and self.target is not None):
            raise ValueError(Message("a target needs a floor, and floor <= target <= ceiling"))


class Limits(Settings, frozen=True, kw_only=True):
    """The risk appetite: the least acceptable value of each figure."""

    solvency_ratio: Annotated[Ratio, doc("Own funds over the SCR")] = 1.0
    mcr_ratio: Annotated[Ratio, doc("Own funds over the MCR")] = 1.0
    own_funds: Annotated[
        Annotated[float, Meta(ge=0, le=1e15)] | None, doc("Eligible for the SCR, in euros")
    ] = None


class PathSettings(FundSettings, frozen=True, kw_only=True):
    """How the fund is carried along a pathway."""

    horizon: Annotated[Year, doc("The last year")] = 2050
    years: Annotated[
        tuple[Year, ...], doc("The years to value besides the opening one; by default all")
    ] = ()
    baseline: Annotated[str, doc("The pathway with which the others are compared")] = "baseline"
    ngfs: NgfsSettings = NgfsSettings()
    plan: Plan = Plan()
    risk_premia: RiskPremia = RiskPremia()
    later_symmetric_adjustment: Annotated[
        Literal["formula", "constant"], doc("Later ones follow the pathway's index, or stay")
    ] = "formula"
    ageing_curve: Annotated[
        Literal["pathway", "opening"],
        doc("With `opening`, the pathway's curve applies only on the date that is valued"),
    ] = "pathway"


class OrsaSettings(PathSettings, frozen=True, kw_only=True):
    """Each portfolio, strategy and granularity make a case. The first of each is the main one."""

    pathways: Annotated[tuple[str, ...], doc("By default, all that the inputs hold")] = ()
    portfolios: Annotated[
        tuple[Portfolio, ...], Meta(min_length=1), doc("The equities held at the opening date")
    ] = ("own",)
    strategies: Annotated[
        tuple[Strategy, ...],
        doc("By default `planned` if the assumptions give sector_weights, else `constant`"),
    ] = ()
    granularities: Annotated[
        tuple[Granularity, ...], Meta(min_length=1), doc("The number of equity sectors")
    ] = (22,)
    divestment_years: Annotated[
        int, Meta(ge=1, le=200), doc("In which brown sectors are sold, in equal steps")
    ] = 40
    driver_years: Annotated[
        tuple[Year, ...], doc("Years in which each gap to the baseline is split by driver")
    ] = ()
    limits: Limits = Limits()
    materiality_threshold: Annotated[
        float,
        Meta(ge=0, le=0.5),
        doc("The share of opening own funds above which a climate loss is material"),
    ] = 0.05
    capital_policy: CapitalPolicy = CapitalPolicy()
    dividend_model: DividendSettings = DividendSettings()
    output: Output = Output()
    impact: ImpactSettings = ImpactSettings()

    def of_the_opening(self) -> ValuationSettings:
        keys = (key for key in ValuationSettings.__struct_fields__ if key != "new_business")
        sales = NewBusiness(acquisition_cost=self.plan.acquisition_cost)
        return ValuationSettings(**{key: getattr(self, key) for key in keys}, new_business=sales)
