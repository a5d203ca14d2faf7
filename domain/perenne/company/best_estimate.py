"""The best estimate, its explanation and its checks."""

from collections.abc import Iterator

import numpy as np
import polars as pl

from perenne.company.revaluation import ValuedFund
from perenne.company.settings import Output
from perenne.errors import Fault, InputError
from perenne.findings import Finding
from perenne.fund.explanation import horizon
from perenne.fund.explanation import tables as explanation
from perenne.fund.explanation.checks import asset_return_leaks, book_imbalance
from perenne.fund.projection import COMPONENTS, Projection
from perenne.market.curve import Floats
from perenne.market.scenarios.validation import martingale_checks
from perenne.messages import Message
from perenne.results import Check, Result
from perenne.solvency.valued_fund import SEGMENTS

ROUNDING = 1e-9
ASSET_RETURN_LEAK = 1e-6
NEGLIGIBLE_LEAK = 1e-3
LEAK_ERRORS = 5.0
"""A leak passes if it is negligible, or within this many standard errors of zero."""
NOISY = 5e-3
"""Of assets: the leak or standard error above which more scenarios are advised."""
UNFINISHED = 0.1
"""Of the best estimate: the share paid at the horizon above which a longer one is advised."""
MATERIAL = 0.02
"""Of own funds."""

_NAMED = 10

TABLES = {
    "policy_values": "Each contract's reserves and best estimate; the latter add up to the fund's",
    "best_estimate_components": "The best estimate, its guaranteed part and FDB by segment and "
    "component",
    "cash_flows": "Mean flows by segment and year, not discounted",
    "discounted_cash_flows": "Mean deflated flows by segment and year, with the business in force",
    "pvfp_margins": "The present value of future profits, by margin",
    "yearly_accounts": "Each item of the accounts by year: mean, quantiles and central scenario",
    "replays": "Full yearly accounts of the central scenario and of those chosen in [output]",
    "scenario_values": "With output.by_scenario: each scenario's best estimate, PVFP and leak",
    "scenario_accounts": "With output.by_scenario: each scenario's yearly accounts",
}


def _scale(valued: ValuedFund) -> float:
    """What leaks are shares of: opening assets, or one euro for a fund that has none yet.

    Those of a ruined fund are an overdraft.
    """
    return max(abs(valued.base.assets), 1.0)


def _leaks(valued: ValuedFund, projection: Projection) -> Floats:
    return (valued.base.assets - projection.all_payments) / _scale(valued)


def fund_metrics(valued: ValuedFund) -> dict[str, float]:
    model, base = valued.model, valued.base
    error, central = model.scenarios.standard_error, valued.model.base_central
    best_estimate, fdb = sum(base.best_estimate.values()), sum(base.fdb.values())
    return {
        "assets": base.assets,
        "best_estimate": best_estimate,
        "best_estimate_se": error(model.base.outgo),
        "best_estimate_central": float(central.outgo[0]),
        **{f"best_estimate_{name}": value for name, value in base.best_estimate.items()},
        "guaranteed_best_estimate": best_estimate - fdb,
        "fdb": fdb,
        "tvog": best_estimate - float(central.outgo[0]),
        "pvfp": float(model.base.profits.mean()),
        "pvfp_se": error(model.base.profits),
        "shareholder_value": float(model.base.shareholders.mean()),
        "future_tax": float(model.base.tax.mean()),
        "shareholder_expenses": float(model.base.own_expenses.mean()),
        "leak": float(_leaks(valued, model.base).mean()),
        "leak_se": error(_leaks(valued, model.base)),
        "leak_deterministic": float(_leaks(valued, central)[0]),
        "book_equity": valued.books.equity,
        "contracts": len(model.fund.book.contracts[0]),
        "cohorts": model.fund.book.cohort_count,
    }


def fund_checks(valued: ValuedFund, metrics: dict[str, float]) -> list[Check]:
    model, fund = valued.model, valued.model.fund
    accounts = model.base.explained.accounts
    general_fund = float(fund.holdings["market_value"].sum())
    asset_leaks = asset_return_leaks(
        accounts, general_fund, fund.books.assets - fund.books.result_to_date
    )
    gap = (valued.contract_values.by_line.sum() - metrics["best_estimate"]) / _scale(valued)
    band = max(NEGLIGIBLE_LEAK, LEAK_ERRORS * metrics["leak_se"])
    limits = {
        "deterministic_leak": (metrics["leak_deterministic"], ROUNDING),
        "stochastic_leak": (metrics["leak"], band),
        "asset_return_leak": (np.abs(asset_leaks).max(), ASSET_RETURN_LEAK),
        "books_balance": (book_imbalance(accounts), ROUNDING),
        "contract_values_add_up": (gap, ROUNDING),
        "fdb_comes_from_bonuses": (
            _unearned_fdb(valued, metrics["fdb"]) / _scale(valued),
            ROUNDING,
        ),
    }
    return [
        Check(name, bool(abs(value) <= limit), {"gap": float(value), "limit": limit})
        for name, (value, limit) in limits.items()
    ]


def _unearned_fdb(valued: ValuedFund, fdb: float) -> float:
    """FDB is never negative, and nil unless some scenario pays more than the guarantees."""
    detail = valued.model.base.explained
    credited = detail.accounts["credited"] - detail.accounts["guaranteed"]
    paid = credited.max() + detail.nominal[:, :, COMPONENTS.index("terminal_bonus")].sum()
    has_clause = valued.model.contracts.promises["profit_share"].any()
    return min(0.0, fdb) if has_clause or paid > 1e-3 * ROUNDING * _scale(valued) else fdb


def fund_findings(valued: ValuedFund, metrics: dict[str, float]) -> Iterator[Finding]:
    model = valued.model
    yield from model.fund.findings
    yield from _overpriced_bonds(valued)
    noise = max(abs(metrics["leak"]), metrics["best_estimate_se"] / _scale(valued))
    if noise > NOISY:
        yield Finding(
            "sampling_error",
            "serious",
            "Sampling error reaches {share:.1%} of assets: use more scenarios.",
            about="scenarios.count",
            share=noise,
        )
    terminal = float(valued.cash_flows["terminal"].sum())
    if terminal > UNFINISHED * metrics["best_estimate"] > 0:
        yield Finding(
            "settled_at_horizon",
            "note",
            "{share:.0%} of the best estimate is the settlement at the horizon of {years} years: "
            "project further to value it better.",
            about="scenarios.years",
            share=terminal / metrics["best_estimate"],
            years=model.scenarios.years,
        )
    sectors = set(model.fund.holdings.filter(asset_type="equity")["sector"].drop_nulls())
    if model.scenarios.sectors and (unknown := sorted(sectors - set(model.scenarios.sectors))):
        yield Finding(
            "sectors_without_path",
            "note",
            "The scenarios have no path for the sectors {sectors}: those equities follow the whole "
            "index.",
            about="inputs.scenarios",
            sectors=unknown,
        )


def _overpriced_bonds(valued: ValuedFund) -> Iterator[Finding]:
    bonds = valued.model.exposures.overpriced()
    for holding, _, value, excess in bonds.head(_NAMED).rows():
        yield Finding(
            "bond_above_its_flows",
            "serious" if excess > NEGLIGIBLE_LEAK * _scale(valued) else "note",
            "The bond {holding} is priced at {value:euros}, but its promised flows are worth "
            "{flows:euros} with no risk. The excess is projected as income: check its price, "
            "nominal, coupon and currency.",
            about="inputs.assets",
            holding=holding,
            value=value,
            flows=value - excess,
        )
    if len(rest := bonds[_NAMED:]):
        excess = float(rest["excess"].sum())
        yield Finding(
            "more_bonds_above_their_flows",
            "serious" if excess > NEGLIGIBLE_LEAK * _scale(valued) else "note",
            "Other bonds are priced above their promised flows too, by {excess:euros} in all: "
            "{holdings}.",
            about="inputs.assets",
            excess=excess,
            holdings=rest["holding_id"].to_list(),
        )


def beside_own_funds(valued: ValuedFund, own_funds: float) -> Iterator[Finding]:
    """What is small beside the assets can still decide the ratio."""
    model = valued.model
    material = max(MATERIAL * abs(own_funds), ROUNDING * _scale(valued))
    leak = valued.base.assets - float(model.base.all_payments.mean())
    if abs(leak) > material:
        yield Finding(
            "leak_beside_own_funds",
            "serious",
            "The scenarios leak {leak:euros}, against own funds of {own_funds:euros}, which may be "
            "wrong by as much. Use more scenarios, or check those supplied.",
            about="scenarios.count",
            leak=leak,
            own_funds=own_funds,
        )
    if abs(further := horizon.beyond_the_horizon(model.base.explained)) > material:
        yield Finding(
            "horizon_decides_own_funds",
            "serious",
            "The horizon of {years} years decides a material part of own funds: {more} more years "
            "would move the best estimate by about {amount:euros}, against own funds of "
            "{own_funds:euros}. Raise scenarios.years, and check that fixed expenses run off.",
            about="scenarios.years",
            years=model.scenarios.years,
            more=horizon.FURTHER_YEARS,
            amount=float(f"{further:.2g}"),
            own_funds=own_funds,
        )
    if (late := horizon.fixed_expenses_on_remnant(model.base.explained)) > material:
        yield Finding(
            "fixed_expenses_outlive_book",
            "serious",
            "Fixed expenses worth {amount:euros} are paid once under {share:.0%} of the policies "
            "remain, so the horizon decides them. Set assumptions.expenses.fixed_follows_book or "
            "assumptions.expenses.fixed_years.",
            about="assumptions.expenses.fixed",
            amount=late,
            share=horizon.REMNANT,
        )


def fund_summary(valued: ValuedFund) -> Result:
    """Metrics, checks and warnings, with no table."""
    metrics = fund_metrics(valued)
    checks = fund_checks(valued, metrics) + martingale_checks(valued.model.scenarios)
    return Result(metrics, checks=checks, warnings=list(fund_findings(valued, metrics)))


def fund_tables(valued: ValuedFund, output: Output) -> dict[str, pl.DataFrame]:
    model, book = valued.model, valued.model.fund.book
    detail = model.base.explained
    reserves = {
        name: book.by_contract(book.column(name))
        for name in ("euro_reserve", "unit_linked_reserve")
    }
    tables = {
        "policy_values": book.contracts[0].with_columns(
            **reserves, best_estimate=book.by_contract(valued.contract_values.by_line)
        ),
        "best_estimate_components": explanation.component_table(detail, SEGMENTS),
        "cash_flows": explanation.nominal_flow_table(detail, SEGMENTS),
        "discounted_cash_flows": valued.cash_flows,
        "pvfp_margins": explanation.margin_table(detail.accounts),
        "yearly_accounts": explanation.yearly_table(
            detail.accounts, valued.model.base_central.explained.accounts
        ),
        "replays": _replays(valued, output),
    }
    if output.by_scenario:
        numbers = range(1, model.scenarios.count + 1)
        tables["scenario_accounts"] = explanation.account_rows(detail.accounts, numbers)
        tables["scenario_values"] = pl.DataFrame(
            {
                "scenario": numbers,
                "best_estimate": model.base.outgo,
                "pvfp": model.base.profits,
                "leak": _leaks(valued, model.base),
            }
        )
    return tables


def _replays(valued: ValuedFund, output: Output) -> pl.DataFrame:
    """The central scenario has the number zero."""
    base, count = valued.model.base, valued.model.scenarios.count
    if beyond := [number for number in output.replay if number > count]:
        cause = Message("is beyond the {count} scenarios of this study", count=count)
        raise InputError(*(Fault("study", cause, None, "output.replay", str(n)) for n in beyond))
    chosen = {f"scenario {number}": number for number in output.replay}
    for level in output.replay_quantiles:
        chosen[f"pvfp quantile {level:g}"] = explanation.scenario_at(level, base.profits)
    central = explanation.account_rows(valued.model.base_central.explained.accounts, [1])
    parts = {"central": central.with_columns(scenario=pl.lit(0, pl.Int64))} | {
        name: explanation.account_rows(base.explained.accounts, [number])
        for name, number in chosen.items()
    }
    return pl.concat(
        rows.select(pl.lit(name).alias("replay"), pl.all()) for name, rows in parts.items()
    )
