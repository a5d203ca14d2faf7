"""From a study's settings and datasets to a company and its market, checked once."""

import datetime
from collections.abc import Iterator, Mapping
from dataclasses import replace

from msgspec.structs import replace as changed

from perenne.climate.allocation import with_allocation
from perenne.company.assembly import funds
from perenne.company.assembly.findings import company_findings
from perenne.company.assembly.trades import with_trades
from perenne.company.assumptions import Assumptions, assumptions_in
from perenne.company.company import Company, treasury_among
from perenne.company.market import Market
from perenne.company.outside.supplied import Supplied
from perenne.company.outside.treaties import PROTECTION, ceded_share
from perenne.company.settings import FundSettings, shock_sets_in
from perenne.company.shock_rows import contract_key_faults
from perenne.datasets import Dataset
from perenne.errors import Fault, Faults, InputError
from perenne.formats.insurer.allocations import weights_in
from perenne.formats.insurer.assets.look_through import looked_through
from perenne.fund.debts import Funding
from perenne.fund.euro_fund import assemble_fund
from perenne.fund.year_to_date import with_year_to_date
from perenne.market.curve import Curve
from perenne.market.scenarios.scenario_settings import ScenarioSettings
from perenne.messages import Message
from perenne.portfolio.contracts.book import Grid
from perenne.portfolio.contracts.mortality import MortalityTables
from perenne.portfolio.protection.contracts import Protection, protection_lines
from perenne.solvency.rules.regime import regime_for


def assemble(settings: FundSettings, inputs: Mapping[str, Dataset]) -> tuple[Company, Market]:
    """Raise the faults of the inputs taken together, all at once."""
    assumptions, date = assumptions_in(inputs["assumptions"]), settings.valuation_date
    scenarios, faults = _on_its_grid(settings.scenarios, inputs.get("scenarios")), Faults()
    with faults.gathering():
        assets = inputs["assets"]
        if "look_through" in inputs:
            with faults.gathering():
                assets = looked_through(assets, inputs["look_through"], date)
        if "allocation" in inputs:
            assets = with_allocation(assets, weights_in(inputs["allocation"]), settings.sector_map)
        grid = Grid(scenarios.years, scenarios.steps_per_year, settings.engine.fold)
        company = _company({**inputs, "assets": assets}, assumptions, date, grid)
    with faults.gathering():
        market = Market(
            regime_for(date, settings.regime, assumptions.solvency.overrides),
            inputs["curve"],
            settings.curve,
            settings.volatility_adjustment,
            scenarios,
            settings.engine.thread_count,
            inputs.get("scenarios"),
        )
        _ = market.curves
    for shocks in shock_sets_in(inputs):
        products = [*assumptions.products, *assumptions.protection]
        faults.extend(contract_key_faults(shocks.table, products, shocks.name))
    faults.raise_any()
    company = _on_the_market(company, assumptions, market)
    return with_trades(company, market, inputs) if "trades" in inputs else company, market


def _company(
    inputs: Mapping[str, Dataset], assumptions: Assumptions, date: datetime.date, grid: Grid
) -> Company:
    policies, assets, source = inputs["policies"], inputs["assets"], inputs["assumptions"].name
    faults, protection, made = Faults(), None, {}
    with faults.gathering():
        protection = _protection(inputs, assumptions, date)
    if misfits := list(funds.structure_faults(policies, assets, assumptions, source, date)):
        raise InputError(*faults.found, *misfits)
    faults.extend(_health_faults(assumptions, protection, source))
    names = funds.fund_names(policies, assets, assumptions)
    derivatives = inputs.get("derivatives")
    faults.extend(funds.derivative_faults(derivatives, names))
    ring_fenced = tuple(name for name, rules in assumptions.euro_funds.items() if rules.ring_fenced)
    treasury, count = treasury_among(names, ring_fenced), _count(policies)
    provisions = sum(each.statutory_provision for each in assumptions.other_business.values())
    if protection:
        provisions += sum(protection.reserves) * (1 - ceded_share(assumptions.treaties, PROTECTION))
    for name in names:
        debts = {
            n: d
            for n, d in assumptions.debts.items()
            if funds.holder_of(d, names, treasury) == name
        }
        funding, outside_assets = Funding(debts), 0.0
        if name == treasury:
            funding, outside_assets = funds.outside_funding(debts, assumptions.solvency, provisions)
        contracts = funds.contracts_of(name, policies)
        holdings, hedges = funds.holdings_of(name, assets, derivatives, contracts, assumptions)
        share = _count(contracts) / count if count else 1 / len(names)
        with faults.gathering():
            made[name] = assemble_fund(
                contracts,
                holdings,
                funds.rules_of(name, assumptions, holdings.table, share),
                source,
                inputs.get("mortality"),
                date=date,
                years=grid.years,
                steps_per_year=grid.steps_per_year,
                fold=grid.fold,
                lapse_table=inputs.get("lapse_table"),
                derivatives=hedges,
                funding=funding,
                outside_assets=outside_assets,
                prefix=funds.prefix_of(name),
            )
    faults.raise_any()
    return Company(
        made, assumptions.solvency, ring_fenced, protection, treaties=assumptions.treaties
    )


def _count(policies: Dataset) -> float:
    return float(policies.table["policy_count"].sum())


def _protection(
    inputs: Mapping[str, Dataset], assumptions: Assumptions, date: datetime.date
) -> Protection | None:
    source, products = inputs["assumptions"].name, assumptions.protection
    if "protection" not in inputs:
        if products:
            cause = Message("is required by assumptions.protection")
            raise InputError(Fault("study", cause, column="inputs.protection"))
        return None
    tables = MortalityTables(inputs["mortality"].table if "mortality" in inputs else None)
    cause = Message("is not a mortality table; choose from {names}", names=tables.names)
    if unknown := [
        Fault(source, cause, None, f"protection.{name}.mortality_table", cover.mortality_table)
        for name, cover in products.items()
        if cover.mortality_table not in tables.names
    ]:
        raise InputError(*unknown)
    lines = protection_lines(inputs["protection"], products, tables, date)
    return Protection(lines, products, tables, assumptions.expenses.inflation_margin)


def _health_faults(
    assumptions: Assumptions, protection: Protection | None, source: str
) -> Iterator[Fault]:
    """A total cannot be joined to the sub-modules that are calculated."""
    covers = protection.products.values() if protection else ()
    lines = {each.line for each in assumptions.other_business.values()}
    if "health" in lines or any(cover.disability_premium for cover in covers):
        cause = Message("overlaps the health charge that is calculated; give only its other parts")
        for name, amount in assumptions.solvency.charges.given().items():
            if name in ("health_slt", "health_slt_lapse") or (name == "health" and amount):
                yield Fault(source, cause, column=f"solvency.charges.{name}")


def _on_the_market(company: Company, assumptions: Assumptions, market: Market) -> Company:
    """With what the opening curve settles: debts' spreads, supplied values and the year to date."""
    curve, break_even = market.curves.basic, Curve.flat(market.scenarios.inflation.rate)
    findings = list(company_findings(company))
    for name, fund in company.funds.items():
        if debts := fund.funding.debts:
            priced = {
                n: debt
                if debt.spread is not None
                else changed(debt, spread=debt.spread_at_par(fund.date, curve))
                for n, debt in debts.items()
            }
            fund = replace(fund, funding=replace(fund.funding, debts=priced))
        key = f"assumptions.{funds.prefix_of(name)}opening.year_to_date"
        fund, away = (
            with_year_to_date(fund, curve, break_even, key),
            ceded_share(company.treaties, name, away=True),
        )
        company = company.with_fund(name, funds.with_reinsurers_income(fund, away))
    supplied = {name: Supplied(terms, curve) for name, terms in assumptions.other_business.items()}
    return replace(company, supplied=supplied, findings=tuple(findings))


def _on_its_grid(settings: ScenarioSettings, supplied: Dataset | None) -> ScenarioSettings:
    """A supplied scenario set brings its own horizon and step."""
    if supplied is None:
        return settings
    times = supplied.table["time"].unique().sort()
    return changed(
        settings, years=round(times[-1]), steps_per_year=round((len(times) - 1) / times[-1])
    )
