"""The tables that explain a solvency position."""

from collections.abc import Sequence
from dataclasses import asdict
from typing import Any

import numpy as np
import polars as pl

from perenne.results import typed_table
from perenne.solvency import balance_sheet
from perenne.solvency.capital import Figures
from perenne.solvency.risks import tree
from perenne.solvency.risks.charges import currency_scenarios, starting_with
from perenne.solvency.rules.regime import PARAMETERS_TABLE
from perenne.solvency.stressed import Stressed
from perenne.solvency.valued_fund import ALL_SEGMENTS

TABLES = {
    "scr_tree": tree.TABLE,
    "regulatory_shocks": "The rows of each regulatory shock, in the format of a shock set",
    "shock_balances": "The fund's balance sheet under each regulatory shock, and the charges",
    "shock_segments": "Each segment's best estimate under each regulatory shock, and its change",
    "shock_holdings": "What each holding loses in each regulatory shock; a gain is negative",
    "binding_scenarios": "The interest, lapse and currency scenarios, and which of them binds",
    "concentration_names": "The names above their concentration threshold",
    "default_claims": "The exposures of the counterparty default module",
    "balance_sheet": "The Solvency II balance sheet, beside the statutory one",
    "ring_fencing": "With ring-fenced funds: each part's notional SCR and restricted own funds",
    "own_funds": "Own funds by tier: basic, available and eligible",
    "surplus_funds": "The position with each way of counting the PPE as surplus funds",
    "projected_capital": "The reference undertaking's yearly capital; cost sums to the risk margin",
    "regulatory_parameters": PARAMETERS_TABLE,
}

_TEXT, _COUNT, _FLAG = pl.String, pl.Int64, pl.Boolean


def explain(
    stressed: Stressed, figures: Figures, methods: dict[str, Figures]
) -> dict[str, pl.DataFrame]:
    """Every table of `TABLES`. `methods` holds the figures by method for surplus funds."""
    years = figures.run_off.years
    parts = [
        {"part": name, **asdict(p), "deduction": p.deduction} for name, p in figures.parts.items()
    ]
    return ({"ring_fencing": pl.DataFrame(parts)} if parts else {}) | {
        "scr_tree": tree.tree_table(figures.scr),
        "regulatory_shocks": pl.concat(shock.rows for shock in stressed.scenarios.shocks),
        "shock_balances": _balances(stressed),
        "shock_segments": _segments(stressed),
        "shock_holdings": _holdings(stressed),
        "binding_scenarios": _binding(stressed),
        "concentration_names": _names(stressed),
        "default_claims": _claims(stressed),
        "balance_sheet": balance_sheet_table(stressed, figures),
        "own_funds": _own_funds(figures),
        "surplus_funds": _surplus_funds(stressed, methods),
        "projected_capital": pl.DataFrame({"year": np.arange(len(years["scr"])), **years}),
        "regulatory_parameters": stressed.regime.table(),
    }


def _balances(stressed: Stressed) -> pl.DataFrame:
    cases = [("base", True, stressed.valued.base, 0.0, None, None)] + [
        (name, len(o.shock.rows) > 0, o.balance, o.shock.outside_loss, o.charge.gross, o.charge.net)
        for name, o in stressed.outcomes.items()
    ]
    rows = []
    for name, revalued, balance, *charges in cases:
        total, fdb = sum(balance.best_estimate.values()), sum(balance.fdb.values())
        amounts = (balance.assets, total, total - fdb, fdb, balance.net_assets)
        rows.append((name, revalued, balance.contracts_shocked, *amounts, *charges))
    columns = "shock revalued contracts_shocked assets best_estimate guaranteed fdb net_assets"
    return typed_table(
        rows,
        f"{columns} outside_loss gross net",
        shock=_TEXT,
        revalued=_FLAG,
        contracts_shocked=_COUNT,
    )


def _segments(stressed: Stressed) -> pl.DataFrame:
    base = stressed.valued.base
    balances = {"base": base} | {name: o.balance for name, o in stressed.outcomes.items()}
    rows = []
    for name, balance in balances.items():
        for segment in (segment for segment in ALL_SEGMENTS if segment in base.best_estimate):
            total, fdb = balance.best_estimate[segment], balance.fdb.get(segment, 0.0)
            change, fdb_change = total - base.best_estimate[segment], fdb - base.fdb.get(segment, 0)
            rows.append((name, segment, total, total - fdb, fdb, change, change - fdb_change))
    columns = "shock segment best_estimate guaranteed fdb best_estimate_change guaranteed_change"
    return typed_table(rows, columns, shock=_TEXT, segment=_TEXT)


def _holdings(stressed: Stressed) -> pl.DataFrame:
    before = stressed.valued.base.exposure_values
    lines = stressed.scenarios.exposures.select(
        pl.col("holding_id", "exposure_id", "asset_class", "category").cast(pl.String),
        "unit_linked",
        market_value=pl.Series(before, dtype=pl.Float64),
    )
    losses = np.array([before - o.balance.exposure_values for o in stressed.outcomes.values()])
    shocks, rows = np.nonzero(np.abs(losses) > 1e-12 * np.abs(before))
    names = pl.Series("shock", list(stressed.outcomes)).gather(shocks)
    return lines[rows].insert_column(0, names).with_columns(loss=losses[shocks, rows])


def _binding(stressed: Stressed) -> pl.DataFrame:
    choices = [(c.name, list(c.parts)) for c in stressed.bscr.walk() if c.binding]
    choices += [("currency", pair) for pair in currency_scenarios(stressed.outcomes).values()]
    rows = [
        (risk, scenario.name, scenario.gross, scenario.net, scenario is tree.worst(*scenarios))
        for risk, scenarios in choices
        for scenario in scenarios
    ]
    interest = stressed.bscr.by_name()["interest"]
    rows += [
        (way.name, o.charge.name, o.charge.gross, o.charge.net, way.name == interest.binding)
        for way in interest.parts
        for o in starting_with(stressed.outcomes, f"{way.name}_")
    ]
    return typed_table(rows, "risk shock gross net binds", risk=_TEXT, shock=_TEXT, binds=_FLAG)


def _names(stressed: Stressed) -> pl.DataFrame:
    base = stressed.scenarios.concentration_base
    rows = [
        (
            name.issuer,
            name.category,
            name.credit_step,
            name.exposure,
            name.excess(base),
            name.loss(base),
        )
        for name in stressed.scenarios.names
        if name.excess(base)
    ]
    columns = "issuer category credit_step exposure excess loss"
    return typed_table(rows, columns, issuer=_TEXT, category=_TEXT, credit_step=_COUNT)


def _claims(stressed: Stressed) -> pl.DataFrame:
    rows = [
        (
            claim.name,
            claim.kind,
            claim.value,
            claim.loss_given_default,
            claim.probability,
            claim.factor,
        )
        for claim in stressed.scenarios.claims
    ]
    columns = "name kind value loss_given_default probability factor"
    return typed_table(rows, columns, name=_TEXT, kind=_TEXT)


def balance_sheet_table(stressed: Stressed, figures: Figures) -> pl.DataFrame:
    lines = [*balance_sheet.holding_lines(stressed.valued.exposures), *figures.lines]
    rows: list[Sequence[Any]] = [
        (line.side, line.item, line.economic, line.statutory) for line in lines
    ]
    statutory = stressed.valued.books.assets + balance_sheet.net_assets(figures.lines)[1]
    rows.append(("net_assets", "excess_of_assets", figures.excess_of_assets, statutory))
    table = typed_table(rows, "side item economic statutory", side=_TEXT, item=_TEXT)
    summed = table.group_by("side", "item", maintain_order=True).sum()
    return summed.sort("side", maintain_order=True)


def _own_funds(figures: Figures) -> pl.DataFrame:
    items = {
        "basic": figures.basic,
        "available_for_scr": figures.available,
        "eligible_for_scr": figures.eligible,
        "eligible_for_mcr": figures.eligible_for_mcr,
    }
    rows = [(item, *tiers.amounts, tiers.total) for item, tiers in items.items()]
    return typed_table(
        rows, "item tier1_unrestricted tier1_restricted tier2 tier3 total", item=_TEXT
    )


def _surplus_funds(stressed: Stressed, methods: dict[str, Figures]) -> pl.DataFrame:
    chosen = stressed.assumptions.surplus_funds.method
    rows = [
        (name, name == chosen, f.surplus_funds, f.eligible.total, f.scr.gross, f.solvency_ratio)
        for name, f in methods.items()
    ]
    columns = "method selected surplus_funds own_funds scr solvency_ratio"
    return typed_table(rows, columns, method=_TEXT, selected=_FLAG)
