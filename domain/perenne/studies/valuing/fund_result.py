"""The best estimate, its explanation and its checks."""

import numpy as np
import polars as pl

from perenne.errors import Fault, InputError
from perenne.fund import explanation
from perenne.fund.checks import asset_return_leaks, book_imbalance
from perenne.fund.projection import Projection
from perenne.market.curve import Floats
from perenne.market.validation import martingale_checks
from perenne.results import Check, Result
from perenne.solvency.balance import SEGMENTS
from perenne.solvency.revaluation import ValuedFund
from perenne.studies.valuing.settings import Output

ROUNDING = 1e-9
ASSET_RETURN_LEAK = 1e-6
NEGLIGIBLE_LEAK = 1e-3
LEAK_ERRORS = 5.0
"""A leak passes if it is negligible, or within this many standard errors of zero."""
NOISY = 5e-3
"""Of assets: the leak or standard error above which more scenarios are advised."""
UNFINISHED = 0.1
"""Of the best estimate: the share paid at the horizon above which a longer one is advised."""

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
        "contracts": len(model.insurer.book.contracts[0]),
        "cohorts": model.insurer.book.cohort_count,
    }


def fund_checks(valued: ValuedFund, metrics: dict[str, float]) -> list[Check]:
    model, insurer = valued.model, valued.model.insurer
    accounts = model.base.explained.accounts
    general_fund = float(insurer.holdings["market_value"].sum())
    asset_leaks = asset_return_leaks(accounts, general_fund, insurer.books.assets)
    gap = (valued.contract_values.by_line.sum() - metrics["best_estimate"]) / _scale(valued)
    band = max(NEGLIGIBLE_LEAK, LEAK_ERRORS * metrics["leak_se"])
    limits = {
        "deterministic_leak": (metrics["leak_deterministic"], ROUNDING),
        "stochastic_leak": (metrics["leak"], band),
        "asset_return_leak": (np.abs(asset_leaks).max(), ASSET_RETURN_LEAK),
        "books_balance": (book_imbalance(accounts), ROUNDING),
        "contract_values_add_up": (gap, ROUNDING),
    }
    return [
        Check(name, bool(abs(value) <= limit), {"gap": float(value), "limit": limit})
        for name, (value, limit) in limits.items()
    ]


def fund_warnings(valued: ValuedFund, metrics: dict[str, float]) -> list[str]:
    model = valued.model
    warnings = model.insurer.warnings
    noise = max(abs(metrics["leak"]), metrics["best_estimate_se"] / _scale(valued))
    if noise > NOISY:
        warnings.append(f"Sampling error reaches {noise:.1%} of assets: use more scenarios.")
    terminal = float(valued.cash_flows["terminal"].sum())
    if terminal > UNFINISHED * metrics["best_estimate"] > 0:
        warnings.append(
            f"{terminal / metrics['best_estimate']:.0%} of the best estimate is the settlement at "
            f"the horizon of {model.scenarios.years} years: project further to value it better."
        )
    sectors = set(model.insurer.holdings.filter(asset_type="equity")["sector"].drop_nulls())
    if model.scenarios.sectors and (unknown := sorted(sectors - set(model.scenarios.sectors))):
        warnings.append(
            f"The scenarios have no path for the sectors {', '.join(unknown)}: those equities "
            "follow the whole index."
        )
    return warnings


def fund_summary(valued: ValuedFund) -> Result:
    """Metrics, checks and warnings, with no table."""
    metrics = fund_metrics(valued)
    checks = fund_checks(valued, metrics) + martingale_checks(valued.model.scenarios)
    return Result(metrics, checks=checks, warnings=fund_warnings(valued, metrics))


def fund_tables(valued: ValuedFund, output: Output) -> dict[str, pl.DataFrame]:
    model, book = valued.model, valued.model.insurer.book
    detail, guaranteed = model.base.explained, model.base_guaranteed.explained
    reserves = {
        name: book.by_contract(book.column(name))
        for name in ("euro_reserve", "unit_linked_reserve")
    }
    tables = {
        "policy_values": book.contracts[0].with_columns(
            **reserves, best_estimate=book.by_contract(valued.contract_values.by_line)
        ),
        "best_estimate_components": explanation.component_table(detail, guaranteed, SEGMENTS),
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
        cause = f"is beyond the {count} scenarios of this study"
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
