"""The capital study: supplied charges aggregated to the SCR, with no projection."""

import datetime
from collections.abc import Iterator, Mapping
from typing import Annotated, TypeVar

import polars as pl
from msgspec import Meta
from msgspec.structs import asdict, replace

from perenne.company.sectors import for_holdings
from perenne.company.settings import shock_sets_in
from perenne.datasets import Dataset
from perenne.errors import Fault, InputError
from perenne.findings import Finding
from perenne.formats.insurer.assets import holdings
from perenne.formats.settings import Amount, Rate, Settings, Share, doc
from perenne.messages import Message
from perenne.results import Progress, Result, no_progress
from perenne.solvency import own_funds
from perenne.solvency.assumptions import OtherCharges, Overrides, SignedAmount
from perenne.solvency.reporting.caveats import UNTESTED_TAX_ASSET
from perenne.solvency.risks import tree
from perenne.solvency.rules import formulas
from perenne.solvency.rules.regime import PARAMETERS_TABLE, Regime, RegimeName, regime_for
from perenne.solvency.shock_sets import impacts
from perenne.solvency.shock_sets.scaled_charges import Scaler, UnscalableError
from perenne.solvency.shock_sets.selections import unmatched_warnings
from perenne.studies.core.kinds import Input, StudyKind
from perenne.studies.valuing.inputs import SHOCK_INPUTS

Adjustment = Annotated[float, Meta(ge=-1e15, le=0)]


class RiskCharges(OtherCharges, frozen=True, kw_only=True):
    """Each module as one figure, or by its sub-modules, or by their scenarios."""

    market: Amount | None = None
    interest: Amount | None = None
    interest_up: Amount | None = None
    interest_down: Amount | None = None
    equity: Amount | None = None
    equity_type1: Amount | None = None
    equity_type2: Amount | None = None
    equity_infrastructure: Amount | None = None
    equity_infrastructure_corporate: Amount | None = None
    property: Amount | None = None
    spread: Amount | None = None
    concentration: Amount | None = None
    currency: Amount | None = None
    default: Amount | None = None
    default_type1: Amount | None = None
    default_type2: Amount | None = None
    life: Amount | None = None
    mortality: Amount | None = None
    longevity: Amount | None = None
    disability: Amount | None = None
    expense: Amount | None = None
    revision: Amount | None = None
    lapse: Amount | None = None
    lapse_up: Amount | None = None
    lapse_down: Amount | None = None
    lapse_mass: Amount | None = None
    catastrophe: Amount | None = None
    intangible: Annotated[Amount | None, doc("The charge, not the assets' value")] = None


class Charges(RiskCharges, frozen=True, kw_only=True):
    """Gross charges, and what is added to the basic SCR."""

    operational: Amount | None = None
    adj_tp: Annotated[Adjustment | None, doc("Loss absorbed by provisions; negative")] = None
    adj_dt: Annotated[Adjustment | None, doc("Loss absorbed by deferred taxes; negative")] = None
    add_on: Amount | None = None


class Tax(Settings, frozen=True, kw_only=True):
    """To calculate `adj_dt`."""

    rate: Share
    net_liability: SignedAmount
    demonstrated_asset: Amount = 0.0


class Obligations(Settings, frozen=True, kw_only=True):
    """To calculate the MCR: best estimates net of reinsurance."""

    guaranteed: SignedAmount = 0.0
    discretionary: SignedAmount = 0.0
    unit_linked: SignedAmount = 0.0
    other_life: SignedAmount = 0.0
    capital_at_risk: Amount = 0.0
    absolute_floor: Annotated[
        Amount | None, doc("By default the legal one; set it if amounts are not in euros")
    ] = None


class Funds(Settings, frozen=True, kw_only=True):
    """To calculate the ratios: available own funds, before the limits on tiers."""

    tier1_unrestricted: SignedAmount
    tier1_restricted: Amount = 0.0
    tier2: Amount = 0.0
    tier3: Amount = 0.0
    ancillary_tier2: Amount = 0.0
    ancillary_tier3: Amount = 0.0


class CapitalSettings(Settings, frozen=True, kw_only=True):
    """Amounts are in any one unit."""

    charges: Charges
    valuation_date: Annotated[datetime.date | None, doc("Selects the regime")] = None
    regime: Annotated[RegimeName | None, doc("By default that of the date, or 2026")] = None
    net_charges: Annotated[
        RiskCharges | None, doc("To calculate adj_tp; a risk left out absorbs no loss")
    ] = None
    fdb: Annotated[Amount | None, doc("Future discretionary benefits, which limit adj_tp")] = None
    interest_direction: Annotated[
        tree.Direction | None, doc("The shock behind `interest`, when it is given as one figure")
    ] = None
    deferred_tax: Tax | None = None
    mcr: Obligations | None = None
    own_funds: Funds | None = None
    overrides: Overrides = {}
    symmetric_adjustment: Annotated[
        Rate | None, doc("The one within the equity charges; for inputs.shocks")
    ] = None
    impact: impacts.ImpactSettings = impacts.ImpactSettings()


_ADDED = ("operational", "adj_tp", "adj_dt", "add_on")
C = TypeVar("C", bound=RiskCharges)


def calculate(
    settings: CapitalSettings, inputs: Mapping[str, Dataset], progress: Progress
) -> Result:
    progress(0.0, "Aggregating charges")
    _refuse_conflicts(settings)
    date = settings.valuation_date or datetime.date.min
    regime = regime_for(date, settings.regime, settings.overrides)
    scr = _aggregate(settings, regime)
    allocation = tree.tree_table(scr)
    metrics, check = tree.tree_metrics(scr), tree.allocation_check(allocation)
    if settings.net_charges is None:
        metrics = {name: value for name, value in metrics.items() if not name.startswith("net_")}
        unknown = [name for name in allocation.columns if name.startswith("net")]
        allocation = allocation.with_columns(pl.lit(None, pl.Float64).alias(n) for n in unknown)
    result = Result(
        metrics,
        {"scr_tree": allocation, "regulatory_parameters": regime.table()},
        [check],
        list(_findings(settings, scr, regime)),
    )
    result |= _coverage(settings, max(0.0, scr.gross), regime)
    return result | _recalibrations(settings, inputs, regime)


def _refuse_conflicts(settings: CapitalSettings) -> None:
    charges, net = settings.charges, settings.net_charges
    conflicts = [
        (not charges.given().keys() - _ADDED, "charges", "give at least one module's charge"),
        (net and charges.adj_tp is not None, "charges.adj_tp", "give it or net_charges, not both"),
        (net and settings.fdb is None, "fdb", "this setting is required with net_charges"),
        (
            settings.deferred_tax and charges.adj_dt is not None,
            "charges.adj_dt",
            "give it or deferred_tax, not both",
        ),
        (
            settings.interest_direction and charges.interest is None,
            "interest_direction",
            "applies only to charges.interest; with interest_up and interest_down the larger binds",
        ),
        (
            settings.fdb is not None and -(charges.adj_tp or 0.0) > settings.fdb,
            "charges.adj_tp",
            "absorbs more than fdb, which is its limit",
        ),
    ]
    faults = [Fault("study", cause, column=key) for found, key, cause in conflicts if found]
    if faults:
        raise InputError(*faults)


def _basic(settings: CapitalSettings, regime: Regime) -> tree.Charge:
    gross = {name: value for name, value in settings.charges.given().items() if name not in _ADDED}
    net = settings.net_charges.given() if settings.net_charges else None
    return tree.basic_scr(gross, regime, net, settings.interest_direction or "down")


def _aggregate(settings: CapitalSettings, regime: Regime) -> tree.Charge:
    added = {name: value for name, value in settings.charges.given().items() if name in _ADDED}
    bscr = _basic(settings, regime)
    if settings.net_charges is not None and settings.fdb is not None:
        added["adj_tp"] = -formulas.loss_absorbed_by_provisions(bscr.gross, bscr.net, settings.fdb)
    loss = bscr.gross + added.get("operational", 0.0) + added.get("adj_tp", 0.0)
    if tax := settings.deferred_tax:
        added["adj_dt"] = -formulas.loss_absorbed_by_deferred_tax(
            loss, tax.rate, tax.net_liability, tax.demonstrated_asset
        )
    limits = {
        "adj_tp": (Message("the basic SCR"), bscr.gross),
        "adj_dt": (Message("the loss left to absorb"), loss),
    }
    for name, (what, limit) in limits.items():
        if -added.get(name, 0.0) > limit * (1 + 1e-12):
            cause = Message("absorbs more than {what}, {limit:,.2f}", what=what, limit=limit)
            raise InputError(Fault("study", cause, None, f"charges.{name}", f"{added[name]:.15g}"))
    return tree.total_scr(bscr, {name: added[name] for name in _ADDED if name in added})


def _findings(settings: CapitalSettings, scr: tree.Charge, regime: Regime) -> Iterator[str]:
    charges = scr.by_name()
    if missing := tree.missing_risks(scr) + [name for name in _ADDED[:3] if name not in charges]:
        yield Finding(
            "charges_not_supplied",
            "serious",
            "Not supplied, and so left out of the SCR: {names}.",
            about="charges",
            names=missing,
        )
    if settings.charges.interest and settings.interest_direction is None:
        yield Finding(
            "interest_direction_assumed",
            "note",
            "interest_direction is not set: the correlations of the down shock, which are the "
            "higher, were used.",
            about="interest_direction",
        )
    if "interest" in charges and settings.valuation_date is None and settings.regime is None:
        yield Finding(
            "regime_assumed",
            "note",
            "Neither valuation_date nor regime is set: the 2026 rules were used.",
            about="regime",
        )
    if settings.deferred_tax and settings.deferred_tax.demonstrated_asset:
        yield UNTESTED_TAX_ASSET
    yield from regime.departures()


def _coverage(settings: CapitalSettings, scr: float, regime: Regime) -> Result:
    """The MCR, eligible own funds and ratios, as far as their inputs are given."""
    metrics: dict[str, float] = {}
    warnings: list[str] = []
    if settings.mcr:
        amounts = asdict(settings.mcr)
        floor = amounts.pop("absolute_floor")
        linear = formulas.linear_mcr(formulas.LifeObligations(**amounts), regime)
        mcr = formulas.minimum_capital(linear, scr, regime, floor)
        metrics |= {"linear_mcr": linear, "mcr": mcr.amount}
        if floor is None and mcr.absolute_floor > mcr.combined:
            warnings.append(
                Finding(
                    "mcr_floor_in_euros",
                    "note",
                    "The MCR is its absolute floor, {amount:,.0f} euros. If amounts are not in "
                    "euros, set mcr.absolute_floor.",
                    about="mcr.absolute_floor",
                    amount=mcr.amount,
                )
            )
            warnings += regime.caveats("mcr_absolute_floor")
    if funds := settings.own_funds:
        basic = own_funds.Tiers(
            funds.tier1_unrestricted, funds.tier1_restricted, funds.tier2, funds.tier3
        )
        available = basic + own_funds.Tiers(0, 0, funds.ancillary_tier2, funds.ancillary_tier3)
        eligible = own_funds.eligible_for_scr(available, scr, regime)
        metrics["own_funds"] = eligible.total
        if scr > 0:
            metrics["solvency_ratio"] = eligible.total / scr
        else:
            warnings.append(
                Finding(
                    "no_solvency_ratio", "note", "The SCR is zero, so there is no solvency ratio."
                )
            )
        if metrics.get("mcr"):
            covering = own_funds.eligible_for_mcr(basic, metrics["mcr"], regime).total
            metrics |= {"own_funds_for_mcr": covering, "mcr_ratio": covering / metrics["mcr"]}
    breaches = own_funds.breaches(metrics.get("solvency_ratio"), metrics.get("mcr_ratio"))
    return Result(metrics, warnings=[*breaches, *warnings])


def _recalibrations(
    settings: CapitalSettings, inputs: Mapping[str, Dataset], regime: Regime
) -> Result:
    planned = impacts.plan(shock_sets_in(inputs), settings.impact)
    if not planned.shocks:
        return Result()
    if "assets" in inputs and settings.valuation_date is None:
        cause = Message("this setting is required with inputs.assets")
        raise InputError(Fault("study", cause, column="valuation_date"))
    adjustment = formulas.bounded_adjustment(settings.symmetric_adjustment or 0.0, regime)
    scaler = Scaler.of(inputs.get("assets"), adjustment, regime)
    planned = for_holdings(planned, scaler.exposures)
    refused = dict.fromkeys(
        (name for name in planned.shocks if name not in planned.cases),
        Message("it has no effect column, and an event needs a valuation study"),
    )
    positions, warnings = {}, list(planned.warnings)
    for name, rows in planned.cases.items():
        try:
            factors, notes = scaler.charge_factors(rows, settings.charges.given())
        except UnscalableError as error:
            refused[name] = error.args[0]
            continue
        positions[name] = _solvency(_scaled(settings, factors, regime), regime)
        warnings += notes
        if "assets" in inputs and name in planned.shocks:
            warnings += unmatched_warnings(name, rows, scaler.exposures)
        if settings.symmetric_adjustment is None and any("equity" in key for key in factors):
            warnings.append(
                Finding(
                    "symmetric_adjustment_assumed",
                    "note",
                    "symmetric_adjustment is not set: the equity charges take it as zero.",
                    about="symmetric_adjustment",
                )
            )
    causes = [
        Message("Shock {name} is not applied: {cause}", name=name, cause=cause)
        for name, cause in refused.items()
    ]
    if not positions:
        raise InputError(*(Fault("study", cause, column="inputs.shocks") for cause in causes))
    if settings.charges.adj_tp or settings.charges.adj_dt:
        warnings.append(
            Finding(
                "adjustments_scaled",
                "note",
                "Under a recalibration, the adjustments supplied fall in proportion to the "
                "basic SCR, and never rise. Give net_charges and deferred_tax to have them "
                "calculated.",
                about="charges",
            )
        )
    warnings += [
        Finding(
            "shock_not_applied",
            "note",
            "Shock {name} is not applied: {cause}.",
            about="inputs.shocks",
            name=name,
            cause=cause,
        )
        for name, cause in refused.items()
    ]
    noted = Result(warnings=warnings)
    return noted | impacts.impacts(_solvency(settings, regime), positions, planned)


def _scaled(
    settings: CapitalSettings, factors: Mapping[str, float], regime: Regime
) -> CapitalSettings:
    """Supplied adjustments fall in proportion to the basic SCR, and never rise."""

    def times(charges: C, by: Mapping[str, float]) -> C:
        amounts = {name: by[name] * value for name, value in charges.given().items() if name in by}
        return replace(charges, **amounts)

    net = settings.net_charges and times(settings.net_charges, factors)
    scaled = replace(settings, charges=times(settings.charges, factors), net_charges=net)
    before, after = (_basic(each, regime).gross for each in (settings, scaled))
    kept = dict.fromkeys(("adj_tp", "adj_dt"), after / before if after < before else 1.0)
    return replace(scaled, charges=times(scaled.charges, kept))


def _solvency(settings: CapitalSettings, regime: Regime) -> impacts.Solvency:
    scr = _aggregate(settings, regime)
    metrics = _coverage(settings, max(0.0, scr.gross), regime).metrics
    return impacts.Solvency(scr, metrics.get("own_funds"), metrics.get("solvency_ratio"))


KIND = StudyKind(
    name="capital",
    description="Aggregate supplied charges to the SCR, the MCR and the ratios",
    settings=CapitalSettings,
    inputs=SHOCK_INPUTS | {"assets": Input(holdings.KIND, required=False)},
    calculate=calculate,
    check=lambda settings, inputs: calculate(settings, inputs, no_progress),
    tables={"scr_tree": tree.TABLE, "regulatory_parameters": PARAMETERS_TABLE} | impacts.TABLES,
    headline=("bscr", "scr"),
)
