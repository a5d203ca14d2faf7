"""Each holding's and each hedge's part in the loss of a shock."""

import numpy as np
import polars as pl

from perenne.company.trade import SECURITY
from perenne.company.valued.company import ValuedCompany
from perenne.company.valued.fund import ValuedFund
from perenne.portfolio.assets.exposures import IS_DERIVATIVE
from perenne.solvency.balance_sheet import with_profit
from perenne.solvency.risks.charges import Outcome, scenario_losses
from perenne.solvency.stressed import Stressed
from perenne.solvency.valued_fund import Balance
from perenne.steering.capital.allocation import KEY, rows_of

col = pl.col
CONTRACTS = ("contracts", None, None)
"""What the liabilities lose, net of unit-linked assets and of reinsurance."""


def keyed(valued: ValuedCompany) -> pl.DataFrame:
    """Its exposures, with the `KEY` of each."""
    kind = pl.when(IS_DERIVATIVE).then(pl.lit("hedge")).otherwise(pl.lit("holding"))
    return valued.exposures.with_columns(kind=kind, name=SECURITY)


def by_holding(valued: ValuedCompany, stressed: Stressed, outcome: Outcome) -> pl.DataFrame:
    """Net of the share of its fund's loss that lower bonuses absorb."""
    shock, base = outcome.shock, valued.base
    after = valued.fund_balances(shock.rows)
    kept = {name: _retained(fund, after[name]) for name, fund in valued.funds.items()}
    lines = keyed(valued).with_columns(
        loss=pl.Series(base.exposure_values - outcome.balance.exposure_values),
        default=_counterparty_losses(valued, stressed, outcome),
    )
    own = lines.filter(~col("unit_linked"), (col("loss") != 0) | (col("default") != 0)).select(
        *KEY,
        gross=col("loss") + col("default"),
        net=col("loss") * col("euro_fund").replace_strict(kept, return_dtype=pl.Float64)
        + col("default"),
    )
    gross, net = scenario_losses(base, outcome.balance, float(lines["default"].sum()))
    rest = (*CONTRACTS, gross - float(own["gross"].sum()), net - float(own["net"].sum()))
    return pl.concat([own, rows_of([rest])])


def _retained(fund: ValuedFund, after: Balance) -> float:
    """Of the gross loss on the euro business and its assets."""
    before = fund.base
    absorbed = with_profit(before.fdb) - with_profit(after.fdb)
    net = fund.holdings_value(before) - fund.holdings_value(after)
    net += with_profit(after.best_estimate) - with_profit(before.best_estimate)
    return float(np.clip(net / (net + absorbed), 0.0, 1.0)) if net + absorbed else 1.0


def _counterparty_losses(valued: ValuedCompany, stressed: Stressed, outcome: Outcome) -> pl.Expr:
    """A dealer's part of the type 1 charge, by loss given default, then by notional."""
    claims = [claim for claim in stressed.scenarios.claims if claim.probability]
    outside = sum(claim.loss_given_default for claim in claims if claim.kind != "cash")
    if outcome.shock.name != "default_type1" or not outside:
        return pl.lit(0.0)
    dealers = dict.fromkeys(valued.exposures.filter(IS_DERIVATIVE)["issuer"], 0.0)
    for claim in claims:
        if claim.kind == "derivative" and claim.name in dealers:
            dealers[claim.name] += outcome.shock.outside_loss * claim.loss_given_default / outside
    size = col("nominal").abs().fill_null(0.0) * IS_DERIVATIVE
    of_dealer = col("issuer").replace_strict(dealers, default=0.0, return_dtype=pl.Float64)
    return pl.when(IS_DERIVATIVE).then(of_dealer * size / size.sum().over("issuer")).otherwise(0.0)
