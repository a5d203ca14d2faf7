"""The tables that explain the best estimate, for the whole company and by fund."""

import polars as pl

from perenne.company.settings import Output
from perenne.company.valued.best_estimate import fund_metrics
from perenne.company.valued.company import ValuedCompany
from perenne.company.valued.fund import ValuedFund
from perenne.errors import Fault, InputError
from perenne.fund.explanation import tables as explanation
from perenne.fund.explanation.assets import derivative_table
from perenne.fund.explanation.products import product_tables
from perenne.fund.projection import Projection
from perenne.messages import Message
from perenne.solvency.risks.charges import scenario_losses
from perenne.solvency.stressed import Stressed
from perenne.solvency.valued_fund import SEGMENTS

TABLES = {
    "policy_values": "Each contract's reserves and best estimate; the latter add up to the fund's",
    "product_values": "Each product's reserves, best estimate and FDB, by fund",
    "product_cash_flows": "Mean deflated net outgo and its guaranteed part, by product and year",
    "best_estimate_components": "The best estimate, its guaranteed part and FDB by segment and "
    "component",
    "cash_flows": "Mean flows by segment and year, not discounted",
    "discounted_cash_flows": "Mean deflated flows by segment and year, with the business in force",
    "pvfp_margins": "The present value of future profits, by margin",
    "yearly_accounts": "Each item of the accounts by year: mean, quantiles and central scenario",
    "replays": "Full yearly accounts of the central scenario and of those chosen in [output]",
    "scenario_values": "With output.by_scenario: each scenario's best estimate, PVFP and leak",
    "scenario_accounts": "With output.by_scenario: each scenario's yearly accounts",
    "derivatives": "With inputs.derivatives: each contract's price beside the scenarios' value of "
    "it, its implied volatility, and the share of it that the SCR recognises",
    "fund_figures": "Each fund's metrics, before reinsurance and with tax as if it stood alone",
    "fund_charges": "What each fund loses in each regulatory shock; a gain is negative",
    "fund_components": "With several funds: best_estimate_components by fund",
    "fund_cash_flows": "With several funds: discounted_cash_flows by fund",
    "fund_margins": "With several funds: pvfp_margins by fund",
    "fund_accounts": "With several funds: yearly_accounts by fund",
    "protection_values": "Each protection contract's best estimate, for death and for disability",
    "debts": "Each debt's book and economic value",
    "treaties": "Each treaty's recoverable, and the assets that the reinsurer holds or deposits",
}
_BY_FUND = {
    "fund_components": "best_estimate_components",
    "fund_cash_flows": "discounted_cash_flows",
    "fund_margins": "pvfp_margins",
    "fund_accounts": "yearly_accounts",
}


def tables_of(valued: ValuedCompany, output: Output) -> dict[str, pl.DataFrame]:
    """Nominal flows, margins and accounts are those of the funds, before reinsurance."""
    base, central = valued.projections
    values = {
        name: _policy_values(fund)
        for name, fund in valued.funds.items()
        if fund.model.fund.has_contracts
    }
    tables = _explained(base, central) | {
        "policy_values": _stacked(
            values or {"": _policy_values(next(iter(valued.funds.values())))}, first=False
        ),
        "cash_flows": explanation.nominal_flow_table(base.explained, SEGMENTS),
        "discounted_cash_flows": valued.cash_flows,
        "replays": _replays(base, central, output),
    }
    if valued.business:
        tables["best_estimate_components"] = explanation.components_of(
            valued.cash_flows, tables["best_estimate_components"]
        )
    if output.by_scenario:
        numbers, assets = (
            range(1, len(base.outgo) + 1),
            sum(f.base.assets for f in valued.funds.values()),
        )
        tables["scenario_accounts"] = explanation.account_rows(base.explained.accounts, numbers)
        tables["scenario_values"] = pl.DataFrame(
            {
                "scenario": numbers,
                "best_estimate": valued.base.samples[0].sum(axis=0),
                "pvfp": base.profits,
                "leak": (assets - base.all_payments) / max(abs(assets), 1.0),
            }
        )
    return tables | _by_product(valued) | _by_fund(valued) | _outside(valued)


def _explained(base: Projection, central: Projection) -> dict[str, pl.DataFrame]:
    detail = base.explained
    return {
        "best_estimate_components": explanation.component_table(detail, SEGMENTS),
        "discounted_cash_flows": explanation.cash_flow_table(detail, SEGMENTS),
        "pvfp_margins": explanation.margin_table(detail.accounts),
        "yearly_accounts": explanation.yearly_table(detail.accounts, central.explained.accounts),
    }


def _stacked(by_fund: dict[str, pl.DataFrame], first: bool = True) -> pl.DataFrame:
    table = pl.concat(rows.with_columns(euro_fund=pl.lit(name)) for name, rows in by_fund.items())
    return table.select("euro_fund", pl.exclude("euro_fund")) if first else table


def _policy_values(valued: ValuedFund) -> pl.DataFrame:
    book = valued.model.fund.book
    reserves = {
        name: book.by_contract(book.column(name))
        for name in ("euro_reserve", "unit_linked_reserve")
    }
    best_estimate = book.by_contract(valued.contract_values.by_line)
    return book.contracts[0].with_columns(**reserves, best_estimate=best_estimate)


def _by_product(valued: ValuedCompany) -> dict[str, pl.DataFrame]:
    funds = {n: f.model for n, f in valued.funds.items() if f.model.fund.has_contracts}
    own = {name: product_tables(model) for name, model in funds.items()}
    return {
        table: _stacked({name: tables[number] for name, tables in own.items()})
        for number, table in enumerate(("product_values", "product_cash_flows"))
        if own
    }


def fund_charges(valued: ValuedCompany, stressed: Stressed) -> pl.DataFrame:
    charges = [
        (
            name,
            shock,
            valued.funds[name].base.assets - after.assets,
            *scenario_losses(valued.funds[name].base, after, 0.0),
        )
        for shock, outcome in stressed.outcomes.items()
        for name, after in valued.fund_balances(outcome.shock.rows).items()
    ]
    return pl.DataFrame(charges, ["euro_fund", "shock", "asset_loss", "gross", "net"], orient="row")


def _by_fund(valued: ValuedCompany) -> dict[str, pl.DataFrame]:
    figures = [
        (name, metric, float(value))
        for name, fund in valued.funds.items()
        for metric, value in fund_metrics(fund).items()
    ]
    tables = {"fund_figures": pl.DataFrame(figures, ["euro_fund", "metric", "value"], orient="row")}
    models = {name: fund.model for name, fund in valued.funds.items() if fund.model.derivatives}
    if models:
        tables["derivatives"] = _stacked({name: derivative_table(m) for name, m in models.items()})
    if len(valued.funds) > 1:
        own = {
            name: _explained(f.model.base, f.model.base_central) for name, f in valued.funds.items()
        }
        tables |= {
            twin: _stacked({n: each[whole] for n, each in own.items()})
            for twin, whole in _BY_FUND.items()
        }
    return tables


def _outside(valued: ValuedCompany) -> dict[str, pl.DataFrame]:
    company, tables = valued.company, {}
    if company.protection and valued.business and valued.business.book:
        death, disability = valued.business.contract_values
        tables["protection_values"] = company.protection.lines.select(
            "policy_id", "product", "reserve"
        ).with_columns(
            capital=valued.business.book.outstanding,
            death=death,
            disability=disability,
            best_estimate=death + disability,
        )
    if company.debts:
        tables["debts"] = pl.DataFrame(
            [
                {"debt": name, "kind": debt.kind, "euro_fund": owner, "tier": debt.tier}
                | {"maturity_date": debt.maturity_date, "rate": debt.rate, "spread": debt.spread}
                | {"book_value": debt.book_value, "value": debt.value(company.date, valued.basic)}
                for name, (owner, debt) in company.debts.items()
            ],
            schema_overrides={"tier": pl.Int64},
        )
    if company.treaties:
        tables["treaties"] = pl.DataFrame(
            {
                "treaty": name,
                "kind": treaty.kind,
                "covers": treaty.covers,
                "reinsurer": treaty.reinsurer,
            }
            | {
                "share": treaty.share,
                "recoverable": float(cession.recoverable[0].mean()),
                "assets": cession.assets,
            }
            for name, cession in valued.cessions().items()
            for treaty in [company.treaties[name]]
        )
    return tables


def _replays(base: Projection, on_central_path: Projection, output: Output) -> pl.DataFrame:
    """The central scenario has the number zero."""
    count = len(base.outgo)
    if beyond := [number for number in output.replay if number > count]:
        cause = Message("is beyond the {count} scenarios of this study", count=count)
        raise InputError(*(Fault("study", cause, None, "output.replay", str(n)) for n in beyond))
    chosen = {f"scenario {number}": number for number in output.replay}
    for level in output.replay_quantiles:
        chosen[f"pvfp quantile {level:g}"] = explanation.scenario_at(level, base.profits)
    central = explanation.account_rows(on_central_path.explained.accounts, [1])
    parts = {"central": central.with_columns(scenario=pl.lit(0, pl.Int64))} | {
        name: explanation.account_rows(base.explained.accounts, [number])
        for name, number in chosen.items()
    }
    return pl.concat(
        rows.select(pl.lit(name).alias("replay"), pl.all()) for name, rows in parts.items()
    )
