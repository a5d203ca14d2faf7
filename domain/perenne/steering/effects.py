"""What trades do, by valuing the company before and after them on the same scenarios."""

import polars as pl

from perenne.company.trade import ceded_scales, trade
from perenne.company.value import Position
from perenne.datasets import Dataset
from perenne.results import Result, gap_check
from perenne.solvency.precision import jackknife_error

col = pl.col
TABLES = {
    "trade_deals": "With trades: the cash that each one brings, its realised gain and its cost",
    "trade_impacts": "With trades: figures today and after them, with the change's standard error",
    "trade_accounts": "With trades: the first year's accounts on the central path, today and after",
    "trade_values": "With trades: who gains or loses, in present value; it adds up to the costs",
}
ROUNDING = 1e-9
_FIGURES = (
    *("solvency_ratio", "own_funds", "scr", "bscr", "scr_market", "scr_interest", "scr_equity"),
    *("scr_property", "scr_spread", "scr_concentration", "scr_currency", "scr_default", "scr_life"),
    *("adj_tp", "adj_dt", "risk_margin", "net_deferred_tax_liability"),
)
_ACCOUNTS = (
    *("trading_gains", "bond_sale_result", "hedge_income", "capitalisation_transfer"),
    *("financial_income", "credited", "tax", "net_result", "ppe", "capitalisation_reserve"),
)


def beside_today(
    today: Position, after: Position, assets: Dataset, trades: Dataset | None
) -> Result:
    """`after` may also follow other rules. `assets` are today's, as the study gives them."""
    impacts = pl.DataFrame(
        {
            "item": name,
            "today": today.capital.metrics[name],
            "after": after.capital.metrics[name],
            "change_se": jackknife_error(after.left_out[name] - today.left_out[name]),
        }
        for name in _FIGURES
    )
    accounts = pl.DataFrame(
        {"item": _ACCOUNTS, "today": _first_year(today), "after": _first_year(after)}
    )
    change = (col("after") - col("today")).alias("change")
    tables = {
        "trade_impacts": impacts.with_columns(change),
        "trade_accounts": accounts.with_columns(change),
    }
    metrics = {f"{name}_today": today.capital.metrics[name] for name in _FIGURES[:3]}
    costs = 0.0
    if trades is not None:
        scales = ceded_scales(today.company, assets)
        deals = tables["trade_deals"] = trade(today.company, trades, scales)[1]
        metrics |= {
            "dealing_costs": float(deals["cost"].sum()),
            "gains_realised": float(deals["realised_gain"].sum()),
        }
        costs = sum(cost * scales[fund] for fund, cost in deals["euro_fund", "cost"].rows())
    before, now = _claims(today), _claims(after)
    gains = [now[name] - before[name] for name in before]
    tables["trade_values"] = pl.DataFrame({"party": list(before), "change": gains})
    gap = (sum(gains) + costs) / max(abs(today.valued.base.assets), 1.0)
    conserved = gap_check("trades_conserve_value", gap, ROUNDING)
    return Result(metrics, tables, [conserved])


def _first_year(position: Position) -> list[float]:
    accounts = position.valued.projections[1].explained.accounts
    return [float(accounts[item][0, 0]) for item in _ACCOUNTS]


def _claims(position: Position) -> dict[str, float]:
    """On the funds' assets, before reinsurance. The leak is what the scenarios fail to pay out."""
    projection = position.valued.projections[0]
    claims = {
        "policyholders": projection.outgo,
        "shareholders": projection.shareholders,
        "tax": projection.tax,
        "creditors_and_expenses": projection.creditors + projection.own_expenses,
    }
    assets = sum(fund.base.assets for fund in position.valued.funds.values())
    means = {name: float(values.mean()) for name, values in claims.items()}
    return means | {"leak": assets - sum(means.values())}
