"""The best estimate's metrics, checks and findings."""

from collections.abc import Iterator, Sequence

import numpy as np

from perenne.arrays import Floats
from perenne.company.valued.company import ValuedCompany
from perenne.company.valued.fund import ValuedFund
from perenne.company.valued.time_step import missed_margin
from perenne.findings import Finding
from perenne.fund.explanation import horizon
from perenne.fund.explanation.assets import asset_findings
from perenne.fund.explanation.checks import asset_return_leaks, book_imbalance
from perenne.fund.membership import GENERAL, SHAREHOLDERS
from perenne.fund.projection import COMPONENTS, Projection
from perenne.market.scenarios.validation import martingale_checks
from perenne.messages import Message
from perenne.results import Check, Result, gap_check
from perenne.solvency.valued_fund import by_segment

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


def _scale(assets: float) -> float:
    """What leaks are shares of: opening assets, or one euro for a fund that has none yet.

    Those of a ruined fund are an overdraft.
    """
    return max(abs(assets), 1.0)


def _leaks(assets: float, projection: Projection) -> Floats:
    return (assets - projection.all_payments) / _scale(assets)


def _projected(
    funds: Sequence[ValuedFund], base: Projection, central: Projection
) -> dict[str, float]:
    """The metrics of some funds, before reinsurance, from their joint projections."""
    error, assets = funds[0].model.scenarios.standard_error, sum(fund.base.assets for fund in funds)
    best_estimate, fdb = float(base.outgo.mean()), float(base.fdb.sum(axis=0).mean())
    books = [
        fund.model.fund.book for fund in funds if fund.model.fund.has_contracts or len(funds) == 1
    ]
    hedges = [fund.model.base_case.hedges for fund in funds]
    time_value = sum(each.time_value for each in hedges if each)
    return {
        "assets": assets,
        "best_estimate": best_estimate,
        "best_estimate_se": error(base.outgo),
        "best_estimate_central": float(central.outgo[0]),
        **{f"best_estimate_{n}": v for n, v in by_segment(base.best_estimate.mean(axis=1)).items()},
        "guaranteed_best_estimate": best_estimate - fdb,
        "fdb": fdb,
        "tvog": best_estimate - float(central.outgo[0]),
        "pvfp": float(base.profits.mean()),
        "pvfp_se": error(base.profits),
        "shareholder_value": float(base.shareholders.mean()),
        "future_tax": float(base.tax.mean()),
        "shareholder_expenses": float(base.own_expenses.mean()),
        "leak": float(_leaks(assets, base).mean()),
        "leak_se": error(_leaks(assets, base)),
        "leak_deterministic": float(_leaks(assets - time_value, central)[0]),
        **({"option_time_value": time_value} if any(hedges) else {}),
        "book_equity": sum(fund.books.equity for fund in funds),
        "contracts": sum(len(book.contracts[0]) for book in books),
        "cohorts": sum(book.cohort_count for book in books),
    }


def fund_metrics(valued: ValuedFund) -> dict[str, float]:
    return _projected([valued], valued.model.base, valued.model.base_central)


def company_metrics(valued: ValuedCompany) -> dict[str, float]:
    """Provisions and assets are the balance sheet's. Profits and leaks are those of the funds."""
    base, metrics = valued.base, _projected([*valued.funds.values()], *valued.projections)
    best_estimate, fdb = sum(base.best_estimate.values()), sum(base.fdb.values())
    if valued.business:
        metrics["best_estimate_central"] += best_estimate - metrics["best_estimate"]
        metrics["contracts"] += valued.business.contract_values.shape[1]
    metrics |= {"assets": base.assets, "best_estimate": best_estimate, "fdb": fdb}
    metrics |= {f"best_estimate_{name}": value for name, value in base.best_estimate.items()}
    if cessions := valued.cessions():
        metrics["recoverables"] = sum(float(c.recoverable[0].mean()) for c in cessions.values())
    return metrics | {"guaranteed_best_estimate": best_estimate - fdb}


def fund_checks(valued: ValuedFund, metrics: dict[str, float]) -> list[Check]:
    model, fund, scale = valued.model, valued.model.fund, _scale(valued.base.assets)
    accounts, opening = model.base.explained.accounts, model.unshocked_assets
    holdings = float(opening.class_value.sum()) + opening.retained + opening.hedge_book
    asset_leaks = asset_return_leaks(
        accounts, holdings, fund.books.assets - fund.books.earned_on_assets
    )
    gap = (valued.contract_values.by_line.sum() - metrics["best_estimate"]) / scale
    band = max(NEGLIGIBLE_LEAK, LEAK_ERRORS * metrics["leak_se"])
    limits = {
        "deterministic_leak": (metrics["leak_deterministic"], ROUNDING),
        "stochastic_leak": (metrics["leak"], band),
        "asset_return_leak": (np.abs(asset_leaks).max(), ASSET_RETURN_LEAK),
        "books_balance": (book_imbalance(accounts), ROUNDING),
        "contract_values_add_up": (gap, ROUNDING),
        "fdb_comes_from_bonuses": (_unearned_fdb(valued, metrics["fdb"]) / scale, ROUNDING),
    }
    return [gap_check(name, value, limit) for name, (value, limit) in limits.items()]


def _unearned_fdb(valued: ValuedFund, fdb: float) -> float:
    """FDB is never negative, and nil unless some scenario pays more than the guarantees."""
    detail = valued.model.base.explained
    credited = detail.accounts["credited"] - detail.accounts["guaranteed"]
    paid = credited.max() + detail.nominal[:, :, COMPONENTS.index("terminal_bonus")].sum()
    has_clause = valued.model.contracts.promises["profit_share"].any()
    return (
        min(0.0, fdb) if has_clause or paid > 1e-3 * ROUNDING * _scale(valued.base.assets) else fdb
    )


def _lawful_keys(fund: str, ring_fenced: tuple[str, ...]) -> list[str]:
    """A132-16 gives a PER's books fifteen years, and the shareholders' assets bear no PRE."""
    keys = ["assumptions.profit_sharing.ppe_years"] * (fund in ring_fenced)
    return keys + ["assumptions.investment.liquidity_reserve"] * (fund == SHAREHOLDERS)


def _findings(valued: ValuedCompany, metrics: dict[str, float]) -> Iterator[Finding]:
    company, scenarios = valued.company, valued.scenarios
    yield from company.findings
    told: set[Finding] = set()
    for name, fund in valued.funds.items():
        scale, lawful = _scale(valued.base.assets), _lawful_keys(name, company.ring_fenced)
        found = [*fund.model.fund.findings, *_overpriced_bonds(fund, scale)]
        found += asset_findings(fund.model, NEGLIGIBLE_LEAK * scale)
        for finding in (each for each in found if each not in told and each.about not in lawful):
            located = Message("In {fund}: {finding}", fund=name, finding=finding)
            yield finding if name == GENERAL else finding.restated(located)
        told.update(found)
    noise = max(abs(metrics["leak"]), metrics["best_estimate_se"] / _scale(valued.base.assets))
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
            years=scenarios.years,
        )
    sectors = set(company.holdings.filter(asset_type="equity")["sector"].drop_nulls())
    if scenarios.sectors and (unknown := sorted(sectors - set(scenarios.sectors))):
        yield Finding(
            "sectors_without_path",
            "note",
            "The scenarios have no path for the sectors {sectors}: those equities follow the whole "
            "index.",
            about="inputs.scenarios",
            sectors=unknown,
        )


def _overpriced_bonds(valued: ValuedFund, scale: float) -> Iterator[Finding]:
    bonds = valued.model.exposures.overpriced()
    for holding, _, value, excess in bonds.head(_NAMED).rows():
        yield Finding(
            "bond_above_its_flows",
            "serious" if excess > NEGLIGIBLE_LEAK * scale else "note",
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
            "serious" if excess > NEGLIGIBLE_LEAK * scale else "note",
            "Other bonds are priced above their promised flows too, by {excess:euros} in all: "
            "{holdings}.",
            about="inputs.assets",
            excess=excess,
            holdings=rest["holding_id"].to_list(),
        )


def beside_own_funds(valued: ValuedCompany, own_funds: float) -> Iterator[Finding]:
    """What is small beside the assets can still decide the ratio."""
    projection, assets = valued.projections[0], sum(f.base.assets for f in valued.funds.values())
    material = max(MATERIAL * abs(own_funds), ROUNDING * _scale(assets))
    leak = assets - float(projection.all_payments.mean())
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
    if abs(further := horizon.beyond_the_horizon(projection.explained)) > material:
        yield Finding(
            "horizon_decides_own_funds",
            "serious",
            "The horizon of {years} years decides a material part of own funds: {more} more years "
            "would move the best estimate by about {amount:euros}, against own funds of "
            "{own_funds:euros}. Raise scenarios.years, and check that fixed expenses run off.",
            about="scenarios.years",
            years=valued.scenarios.years,
            more=horizon.FURTHER_YEARS,
            amount=float(f"{further:.2g}"),
            own_funds=own_funds,
        )
    if (late := horizon.fixed_expenses_on_remnant(projection.explained)) > material:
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
    yearly = [fund for fund in valued.funds.values() if fund.model.fund.grid.steps_per_year == 1]
    if abs(missed := sum(map(missed_margin, yearly))) > material:
        yield Finding(
            "yearly_steps_miss_margins",
            "serious",
            "Yearly steps count switches, premiums and floors as they stand at each year's end. "
            "That moves the best estimate by about {amount:euros}, against own funds of "
            "{own_funds:euros}. Set scenarios.steps_per_year = 12.",
            about="scenarios.steps_per_year",
            amount=float(f"{missed:.2g}"),
            own_funds=own_funds,
        )


def summary(valued: ValuedCompany) -> Result:
    """Metrics, checks and findings, with no table. A check shows the fund furthest out."""
    metrics = company_metrics(valued)
    by_fund = [fund_checks(fund, fund_metrics(fund)) for fund in valued.funds.values()]
    checks = [
        max(each, key=lambda check: abs(check.figures["gap"]) / check.figures["limit"])
        for each in zip(*by_fund, strict=True)
    ]
    checks += martingale_checks(valued.scenarios)
    return Result(metrics, checks=checks, warnings=list(_findings(valued, metrics)))
