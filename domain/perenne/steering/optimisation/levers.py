"""The levers of a study, checked against the company, and what a setting of them does to it."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import get_args

import polars as pl
from msgspec import structs

from perenne.climate.sectors import group_of_label
from perenne.company.company import Company
from perenne.company.trade import ceded_scales
from perenne.company.value import Position
from perenne.datasets import Dataset
from perenne.errors import Fault, Faults, InputError
from perenne.findings import Finding
from perenne.formats.insurer.proposals.trades import as_trades, trade_list
from perenne.formats.reading.tables import row_faults
from perenne.formats.settings import decode, encode, suggestion, with_values
from perenne.fund.assets.targets import class_weights, with_investment, with_target
from perenne.fund.assets.trading import with_book_of
from perenne.fund.assumptions import ProfitSharing
from perenne.fund.departures import departures
from perenne.fund.euro_fund import EuroFund
from perenne.fund.membership import FUND_OF_ROW, GENERAL, rows_of
from perenne.messages import Message
from perenne.portfolio.assets.pots import ASSET_CLASSES
from perenne.steering.optimisation.footprint import brown_labels
from perenne.steering.optimisation.orders import Key, Orders
from perenne.steering.optimisation.settings import Levers, OptimisationSettings, Parameter

col = pl.col
BROWN = "brown"
TRADES = "optimised_trades"


@dataclass(frozen=True)
class Lever:
    fund: str
    table: str
    name: str
    least: float
    most: float
    today: float | None = None
    """None for a cap that is not set."""

    @property
    def setting(self) -> str:
        own = "levers" if self.fund == GENERAL else f"fund_levers.{self.fund}"
        return ".".join(filter(None, (own, self.table, self.name)))

    def fault(self, cause: str) -> Fault:
        return Fault("study", cause, column=self.setting)


class Controls:
    """A point has one value for each of `levers`."""

    def __init__(
        self, today: Position, settings: OptimisationSettings, inputs: Mapping[str, Dataset]
    ) -> None:
        company, given = today.company, _by_fund(settings, today.company)
        self.scales, offers = ceded_scales(company, inputs["assets"]), inputs.get("hedge_offers")
        self.levers: list[Lever] = []
        self._orders: dict[str, Orders] = {}
        faults, costs = Faults(), {str(name): rate for name, rate in settings.dealing_costs.items()}
        faults.extend(_offer_faults(offers, company, given))
        for name, own in given.items():
            fund, scale = company.funds[name], self.scales[name]
            bounds = {(table, key): limits for table, key, limits in own.bounds()}
            hedges = _hedges(fund, scale, rows_of(offers.table, name) if offers else None, own)
            brown = (
                brown_labels(inputs["assets"], settings.sector_map) if BROWN in own.sectors else ()
            )
            sector_of = _sector_levers(fund, list(own.sectors), settings.sector_map, brown)
            model = today.valued.funds[name].model
            orders = self._orders[name] = Orders(model, scale, sector_of, hedges, bounds, costs)
            levels: dict[Key, float | None] = {**orders.levels(orders.values)}
            levels |= {
                ("hedges", key): 1.0 * held for key, held in hedges["lever", "is_held"].rows()
            }
            levels |= {("profit_sharing", key): level for key, (_, level) in _numbers(fund).items()}
            levers = [Lever(name, *key, *bounds[key], levels.get(key)) for key in bounds]
            faults.extend(f for each in levers for f in _lever_faults(each, fund, orders, hedges))
            faults.extend(_total_faults(levers, orders))
            self.levers += levers
        faults.raise_any()

    @property
    def funds(self) -> list[str]:
        return list(self._orders)

    @property
    def trades_anything(self) -> bool:
        return any(lever.table != "profit_sharing" for lever in self.levers)

    def _asked(self, fund: str, point: Sequence[float]) -> dict[Key, float]:
        pairs = zip(self.levers, point, strict=True)
        return {(lever.table, lever.name): level for lever, level in pairs if lever.fund == fund}

    def trades(self, point: Sequence[float]) -> tuple[Dataset | None, list[float]]:
        """Those that reach the point, and the point reached: weights must add up."""
        frames, reached = [], {}
        for fund, orders in self._orders.items():
            rows, reached[fund] = orders.reaching(self._asked(fund, point))
            frames.append(
                rows.with_columns(euro_fund=pl.lit(None if fund == GENERAL else fund, pl.String))
            )
        rows = pl.concat(frames, how="diagonal_relaxed")
        levels = [reached[lever.fund][lever.table, lever.name] for lever in self.levers]
        used = [column.name for column in rows if column.is_not_null().any()]
        return trade_list(TRADES, rows.select(used)) if len(rows) else None, levels

    def with_rules(self, traded: Company, point: Sequence[float]) -> Company:
        """With the point's profit sharing, and a plan that keeps the weights just reached."""
        for name in self.funds:
            fund, asked = traded.funds[name], self._asked(name, point)
            tables, before = {table for table, _ in asked}, fund
            if "allocation" in tables and fund.assumptions.investment.target:
                fund = with_target(fund, class_weights(fund.holdings))
                fund = with_investment(fund, convergence_year=None)
            if "sectors" in tables:
                fund = with_investment(fund, sector_weights={})
            for (table, key), level in asked.items():
                fund = _sharing(fund, key, level) if table == "profit_sharing" else fund
            traded = traded.with_fund(name, with_book_of(fund, before))
        return traded

    def findings(self, company: Company) -> Iterator[Finding]:
        plans = {"allocation": "convergence_year", "sectors": "sector_weights"}
        for lever in self.levers:
            plan = plans.get(lever.table)
            if plan and getattr(company.funds[lever.fund].assumptions.investment, plan):
                yield Finding(
                    "plan_replaced",
                    "note",
                    "The weights that are chosen for {fund} hold from today, in place of its "
                    "investment.{plan}.",
                    about=lever.setting.removesuffix(f".{lever.name}"),
                    fund=lever.fund,
                    plan=plan,
                )


def _by_fund(settings: OptimisationSettings, company: Company) -> dict[str, Levers]:
    """Those that have a lever, in the company's order."""
    others = [name for name in company.funds if name != GENERAL]
    cause = Message(
        "is not another fund of this company; it has {names}", names=list(company.funds)
    )
    if unknown := [name for name in settings.fund_levers if name not in others]:
        raise InputError(*(Fault("study", cause, column=f"fund_levers.{name}") for name in unknown))
    given = {GENERAL: settings.levers, **settings.fund_levers}
    if settings.levers != Levers() and GENERAL not in company.funds:
        cause = Message("is the general fund's, which has no contract and no holding")
        raise InputError(Fault("study", cause, column="levers"))
    if found := {
        name: given[name] for name in company.funds if given.get(name, Levers()) != Levers()
    }:
        return found
    raise InputError(
        Fault("study", Message("name at least one lever, with its bounds"), column="levers")
    )


def _offer_faults(
    offers: Dataset | None, company: Company, given: Mapping[str, Levers]
) -> Iterator[Fault]:
    if offers is None:
        return
    held = [
        h
        for f in company.funds.values()
        if f.derivatives is not None
        for h in f.derivatives["holding_id"]
    ]
    cause = Message("is already held; give the offer another holding_id")
    yield from row_faults(
        offers.table, offers.name, col("holding_id").is_in(held), "holding_id", cause
    )
    is_named = pl.any_horizontal(
        FUND_OF_ROW.eq(name) & col(column).is_in(list(own.hedges))
        for name, own in given.items()
        for column in ("holding_id", "kind")
    )
    cause = Message("is named by no lever of its fund, so it would never be bought")
    yield from row_faults(offers.table, offers.name, ~is_named, "holding_id", cause)


def _hedges(fund: EuroFund, scale: float, offers: pl.DataFrame | None, own: Levers) -> pl.DataFrame:
    """A contract follows the lever of its own name, or else that of its kind."""
    names = dict.fromkeys(("holding_id", "kind"), pl.String())
    frames = [
        pl.DataFrame(
            schema={**names, "amount": pl.Float64, "premium": pl.Float64, "is_held": pl.Boolean}
        )
    ]
    if fund.derivatives is not None:
        amounts = {"amount": col("notional") / scale, "premium": col("market_value") / scale}
        frames.append(fund.derivatives.select(*names, **amounts, is_held=True))
    if offers is not None:
        frames.append(as_trades(offers).with_columns(is_held=False))
    lever = pl.coalesce(pl.when(col(name).is_in(list(own.hedges))).then(name) for name in names)
    return pl.concat(frames, how="diagonal_relaxed").with_columns(lever=lever).drop_nulls("lever")


def _sector_levers(
    fund: EuroFund, names: list[str], aliases: Mapping[str, str], brown: Sequence[str]
) -> dict[str, str]:
    """A brown sector that has a lever of its own is left out of `brown`."""
    labels, groups = fund.holdings["sector"].drop_nulls().unique(), [n for n in names if n != BROWN]
    found = {label: group_of_label(label, groups, aliases) for label in labels}
    return {label: group or BROWN for label, group in found.items() if group or label in brown}


def _numbers(fund: EuroFund) -> dict[str, tuple[str, float | None]]:
    """Those of its profit sharing that can be levers: by name, each one's key and value."""
    sharing = fund.assumptions.profit_sharing
    tables = {"": sharing, f"{sharing.policy}.": getattr(sharing, sharing.policy)}
    return {
        name: (prefix + name, level)
        for prefix, table in tables.items()
        for name, level in structs.asdict(table).items()
        if name in get_args(Parameter)
    }


def _sharing(fund: EuroFund, name: str, level: float) -> EuroFund:
    values = with_values(encode(fund.assumptions.profit_sharing), {_numbers(fund)[name][0]: level})
    sharing = decode(values, ProfitSharing, "study")
    return replace(fund, assumptions=structs.replace(fund.assumptions, profit_sharing=sharing))


def _lever_faults(
    lever: Lever, fund: EuroFund, orders: Orders, hedges: pl.DataFrame
) -> Iterator[Fault]:
    nothing = Message("has nothing to move: the fund holds none of it for sale")
    if lever.table == "allocation":
        if not orders.movable[ASSET_CLASSES.index(lever.name)] > 0:
            yield lever.fault(nothing)
    elif lever.table == "sectors":
        if not lever.today:
            yield lever.fault(nothing)
    elif lever.table == "duration":
        least, most = orders.durations_in_reach()
        if lever.least < least or lever.most > most:
            cause = Message(
                "is out of reach: the bonds held give from {least:.2f} to {most:.2f} years",
                least=least,
                most=most,
            )
            yield lever.fault(cause)
    elif lever.table == "hedges":
        held = set(hedges.filter(lever=lever.name)["is_held"])
        if not held:
            yield lever.fault(
                Message("is no holding_id or kind of the fund's derivatives or offers")
            )
        elif len(held) > 1:
            yield lever.fault(
                Message("covers contracts both held and offered; name the offers one by one")
            )
    else:
        yield from _sharing_faults(lever, fund)


def _sharing_faults(lever: Lever, fund: EuroFund) -> Iterator[Fault]:
    if not fund.has_contracts:
        yield lever.fault(Message("needs a fund that has contracts"))
        return
    if lever.name not in _numbers(fund):
        hint = suggestion(lever.name, list(_numbers(fund)))
        yield lever.fault(
            Message("is not a number of this fund's profit sharing; {hint}", hint=hint)
        )
        return
    for level in (lever.least, lever.most):
        try:
            rules = _sharing(fund, lever.name, level).assumptions
        except InputError as error:
            yield replace(error.faults[0], column=lever.setting)
            continue
        for finding in departures(rules):
            if finding.about == f"assumptions.profit_sharing.{lever.name}":
                cause = Message("departs from the law: {rule}", rule=finding.values["rule"])
                yield replace(lever.fault(cause), value=str(level))


def _total_faults(levers: list[Lever], orders: Orders) -> Iterator[Fault]:
    """Weights whose bounds cannot add up to the whole."""
    for table in ("allocation", "sectors"):
        if not (own := [lever for lever in levers if lever.table == table]):
            continue
        room, has_rest = 1.0, sum(lever.today or 0.0 for lever in own) < 1 - 1e-9
        if table == "allocation":
            room = 1 - orders.untouched / (orders.values.sum() or 1.0)
            has_rest = bool(orders.takes_the_rest.any())
        least, most = sum(lever.least for lever in own), sum(lever.most for lever in own)
        if least > room or (most < room - 1e-9 and not has_rest):
            cause = Message(
                "has bounds that add up to between {least:.1%} and {most:.1%}, but these weights "
                "share {room:.1%}",
                least=least,
                most=most,
                room=room,
            )
            yield replace(own[0], name="").fault(cause)
