"""EIOPA's quantitative reporting templates, by official row and column code.

A cell that Perenne does not calculate is absent, never zero.
"""

from collections.abc import Iterator, Mapping, Sequence

import numpy as np
import polars as pl

from perenne.formats.insurer.holdings import SECURITISATIONS
from perenne.solvency.capital import LINES, Figures
from perenne.solvency.own_funds import Tiers
from perenne.solvency.ring_fencing import REMAINING
from perenne.solvency.risks.charges import Outcome, scenario_losses, starting_with
from perenne.solvency.risks.tree import MODULES, PARTS, Charge
from perenne.solvency.rules.regime import data_table
from perenne.solvency.run_off import BENEFITS
from perenne.solvency.stressed import Stressed

TITLES = {
    "S.02.01": "Balance sheet",
    "S.12.01": "Life and health SLT technical provisions",
    "S.23.01": "Own funds",
    "S.25.01": "Solvency Capital Requirement",
    "S.26.01": "Solvency Capital Requirement: market risk",
    "S.26.03": "Solvency Capital Requirement: life underwriting risk",
    "S.28.01": "Minimum Capital Requirement",
}
TABLE = "The cells of the reporting templates, by official row and column code, with their labels"

Cell = tuple[str, str, float]
"""A row code, a column code and a value."""

# fmt: off
ASSET_ROWS = {
    "intangible_assets": "R0030", "deferred_tax_assets": "R0040", "property": "R0080",
    "participations": "R0090", "listed_equities": "R0110", "unlisted_equities": "R0120",
    "government_bonds": "R0140", "corporate_bonds": "R0150",
    "collateralised_securities": "R0170", "funds": "R0180",
    "derivative_assets": "R0190", "other_investments": "R0210", "unit_linked_assets": "R0220",
    "mortgages": "R0250", "other_loans": "R0260", "life_recoverables": "R0330",
    "other_life_recoverables": "R0330", "health_recoverables": "R0320",
    "unit_linked_recoverables": "R0340", "deposits_to_cedants": "R0350",
    "insurance_receivables": "R0360", "other_receivables": "R0380", "own_shares": "R0390",
    "cash": "R0410", "other_assets": "R0420",
}
LIABILITY_ROWS = {
    "non_life_best_estimate": "R0540", "non_life_risk_margin": "R0550",
    "life_best_estimate": "R0670", "life_risk_margin": "R0680",
    "other_life_best_estimate": "R0670", "other_life_risk_margin": "R0680",
    "health_best_estimate": "R0630", "health_risk_margin": "R0640",
    "transitional_deduction": "R0670",
    "unit_linked_best_estimate": "R0710", "unit_linked_risk_margin": "R0720",
    "other_provisions": "R0750", "reinsurers_deposits": "R0770",
    "deferred_tax_liabilities": "R0780", "derivative_liabilities": "R0790", "bank_debts": "R0800",
    "financial_debts": "R0810", "insurance_payables": "R0820", "reinsurance_payables": "R0830",
    "trade_payables": "R0840", "subordinated_outside_own_funds": "R0860",
    "subordinated_in_own_funds": "R0870", "other_liabilities": "R0880",
}
_SUBTOTALS = {
    "R0100": "R0110 R0120", "R0130": "R0140 R0150 R0170",
    "R0070": "R0080 R0090 R0100 R0130 R0180 R0190 R0210",
    "R0230": "R0250 R0260", "R0310": "R0320 R0330", "R0270": "R0310 R0340",
    "R0520": "R0540 R0550", "R0510": "R0520", "R0650": "R0670 R0680",
    "R0610": "R0630 R0640", "R0600": "R0610 R0650",
    "R0690": "R0710 R0720", "R0850": "R0860 R0870",
}
_ECONOMIC_ONLY = ("R0540", "R0550", "R0630", "R0640", "R0670", "R0680", "R0710", "R0720")
MARKET_ROWS = {
    "interest": "R0100", "interest_down": "R0110", "interest_up": "R0120", "equity": "R0200",
    "equity_type1": "R0210", "equity_type2": "R0250", "equity_infrastructure_corporate": "R0291",
    "equity_infrastructure": "R0292", "property": "R0300", "spread": "R0400",
    "concentration": "R0500", "currency": "R0600",
}
LIFE_ROWS = {
    "mortality": "R0100", "longevity": "R0200", "disability": "R0300", "lapse": "R0400",
    "lapse_up": "R0410", "lapse_down": "R0420", "lapse_mass": "R0430", "expense": "R0500",
    "revision": "R0600", "catastrophe": "R0700",
}
_EQUITY_ROWS = {
    "type1": ("R0221", "type1"), "strategic_type1": ("R0230", "type1"),
    "long_term_type1": ("R0231", "type1"), "type2": ("R0261", "type2"),
    "strategic_type2": ("R0270", "type2"), "long_term_type2": ("R0271", "type2"),
    "infrastructure_corporate": ("R0293", "infrastructure_corporate"),
    "infrastructure": ("R0296", "infrastructure"),
}
# fmt: on
_INTEREST_ROWS = {MARKET_ROWS[name]: name for name in PARTS["interest"]}
_TIER_COLUMNS = ("C0020", "C0030", "C0040", "C0050")


def fill_templates(
    stressed: Stressed,
    figures: Figures,
    balance_sheet: pl.DataFrame,
    unadjusted: Mapping[str, float],
) -> pl.DataFrame:
    """Every cell. `unadjusted` is each segment's best estimate with no volatility adjustment."""
    templates = {
        "S.02.01": _balance_sheet(balance_sheet),
        "S.12.01": _provisions(stressed, figures, unadjusted),
        "S.23.01": _own_funds(stressed, figures),
        "S.25.01": _scr(stressed, figures),
        "S.26.01": _market(stressed),
        "S.26.03": _life(stressed),
        "S.28.01": _mcr(stressed, figures),
    }
    cells = pl.DataFrame(
        [
            (name, row, column, value + 0.0)
            for name in TITLES
            for row, column, value in templates[name]
        ],
        schema={"template": str, "row_code": str, "column_code": str, "value": pl.Float64},
        orient="row",
    )
    codes = data_table("template_codes").with_row_index("order")
    rows, columns = (
        codes.filter(pl.col("code").str.starts_with(letter)).select(
            "table_code",
            pl.col("table_code").str.head(7).alias("template"),
            pl.col("code", "label", "order").name.prefix(f"{axis}_"),
            pl.col("parent_label").alias(f"{axis}_parent"),
        )
        for axis, letter in (("row", "R"), ("column", "C"))
    )
    grid = rows.join(columns, on=["template", "table_code"])
    labelled = cells.join(grid, on=["template", "row_code", "column_code"], how="left")
    names = "template table_code row_code row_label row_parent column_code column_label value"
    return labelled.sort("row_order", "column_order").select(names.split())


def _balance_sheet(lines: pl.DataFrame) -> Iterator[Cell]:
    codes = ASSET_ROWS | LIABILITY_ROWS | {"excess_of_assets": "R1000"}
    for column, basis in (("C0010", "economic"), ("C0020", "statutory")):
        values = dict.fromkeys(codes.values(), 0.0)
        for item, value in lines.select("item", basis).rows():
            values[codes[item]] += value
        for total, parts in _SUBTOTALS.items():
            values[total] = sum(values[part] for part in parts.split())
        values["R0500"] = sum(values[code] for code in sorted({*ASSET_ROWS.values()}))
        values["R0900"] = sum(values[code] for code in sorted({*LIABILITY_ROWS.values()}))
        hidden = _ECONOMIC_ONLY if basis == "statutory" else ()
        yield from ((row, column, value) for row, value in values.items() if row not in hidden)


def _provisions(
    stressed: Stressed, figures: Figures, unadjusted: Mapping[str, float]
) -> Iterator[Cell]:
    valued, adjusted = stressed.valued, bool(stressed.curves.volatility_adjustment)
    totals: dict[tuple[str, str], float] = {}
    # Each line's column, that of its best estimate, and that of its total.
    columns = {
        "life": ("C0020", "C0020", "C0150"),
        "unit_linked": ("C0030", _unit_linked_column(stressed), "C0150"),
        "other_life": ("C0060", "C0070", "C0150"),
        "health": ("C0160", "C0170", "C0210"),
    }
    for line in LINES:
        segments, is_shared = (
            ["euro_savings", "annuities"] if line == "life" else [line],
            line == "life",
        )
        if segments[0] not in valued.base.best_estimate:
            continue

        def part(amounts: Mapping[str, float], segments: list[str] = segments) -> float:
            return sum(amounts.get(segment, 0.0) for segment in segments)

        flows = valued.cash_flows.filter(pl.col("segment").is_in(segments))
        flow = {name: float(flows[name].sum()) for name in flows.columns if name != "segment"}
        gross, margin = (
            figures.amount(f"{line}_best_estimate"),
            figures.amount(f"{line}_risk_margin"),
        )
        ceded = figures.amount(f"{line}_recoverables")
        surplus, deducted = figures.surplus_funds * is_shared, figures.transitional * is_shared
        benefits = sum(flow[name] for name in BENEFITS) - surplus
        values = {
            "R0030": gross,
            "R0080": ceded,
            "R0090": gross - ceded,
            "R0100": margin,
            "R0200": gross + margin - deducted,
            "R0210": gross + margin - deducted - ceded,
            "R0230": benefits,
            "R0260": flow["expenses"] + flow["commissions"] + max(0.0, flow["switches"]),
            "R0270": flow["premiums"],
            "R0280": max(0.0, -flow["switches"]),
            "R0300": part(valued.surrender_values),
            "R0330": gross if adjusted else 0.0,
            "R0340": part(unadjusted) - surplus + margin,
        }
        if deducted:
            values["R0120"] = -deducted
        if is_shared:
            values |= {"R0240": benefits - figures.fdb, "R0250": figures.fdb}
        parent, by_guarantee, total = columns[line]
        for row, value in values.items():
            totals[row, total] = totals.get((row, total), 0.0) + value
            yield row, by_guarantee if row in ("R0030", "R0080", "R0090") else parent, value
    yield from ((*cell, value) for cell, value in totals.items())


def _unit_linked_column(stressed: Stressed) -> str:
    """Contracts that can be surrendered hold an option."""
    return "C0050" if stressed.valued.surrender_values.get("unit_linked") else "C0040"


def _own_funds(stressed: Stressed, figures: Figures) -> Iterator[Cell]:
    items, tax_asset = stressed.assumptions.own_funds, figures.amount("deferred_tax_assets")
    listed = {
        "R0010": items.share_capital,
        "R0030": items.share_premium,
        "R0040": items.initial_funds,
        "R0070": figures.surplus_funds,
    }
    apart = sum(listed.values()) + tax_asset
    reserve = figures.excess_of_assets - items.own_shares - items.foreseeable_dividends - apart
    reserve -= figures.restriction
    ancillary = Tiers(tier2=items.ancillary_tier2, tier3=items.ancillary_tier3)
    # Each row, with the first and the last tier that it may hold.
    rows = {row: (Tiers(value), 0, 0) for row, value in (listed | {"R0130": reserve}).items()} | {
        "R0140": (figures.subordinated, 1, 3),
        "R0160": (Tiers(tier3=tax_asset), 3, 3),
        "R0290": (figures.basic, 0, 3),
        "R0400": (ancillary, 2, 3),
        "R0500": (figures.available, 0, 3),
        "R0510": (figures.basic, 0, 2),
        "R0540": (figures.eligible, 0, 3),
        "R0550": (figures.eligible_for_mcr, 0, 2),
    }
    for row, (tiers, first, last) in rows.items():
        yield row, "C0010", sum(tiers.amounts[first : last + 1])
        yield from ((row, _TIER_COLUMNS[i], tiers.amounts[i]) for i in range(first, last + 1))
    yield from _column(
        "C0010",
        R0580=figures.scr.gross,
        R0600=figures.mcr.amount,
        R0620=figures.solvency_ratio,
        R0640=figures.mcr_ratio,
    )
    yield from _column(
        "C0060",
        R0700=figures.excess_of_assets,
        R0710=items.own_shares,
        R0720=items.foreseeable_dividends,
        R0730=apart,
        R0760=reserve,
    )
    if figures.parts:
        yield "R0740", "C0060", figures.restriction


def _column(column: str, **values: float) -> Iterator[Cell]:
    return ((row, column, value) for row, value in values.items())


def _scr(stressed: Stressed, figures: Figures) -> Iterator[Cell]:
    bscr, charges = stressed.bscr, figures.scr.by_name()
    rows = dict(zip(MODULES, ("R0010", "R0020", "R0030", "R0040", "R0050"), strict=True))
    yield from _charges(bscr, rows | {"intangible": "R0070"}, "R0060", "R0100", "C0030", "C0040")
    add_on, absorbed = stressed.assumptions.capital_add_on, -charges["adj_dt"].gross
    yield from _column(
        "C0100",
        R0130=charges["operational"].gross,
        R0140=charges["adj_tp"].gross,
        R0150=-absorbed,
        R0200=figures.scr.gross - add_on,
        R0210=add_on,
        R0220=figures.scr.gross,
        R0460=figures.net_fdb,
    )
    if figures.parts:
        remaining = figures.parts[REMAINING].notional_scr
        fenced = sum(part.notional_scr for part in figures.parts.values()) - remaining
        yield from _column(
            "C0100", R0120=charges["ring_fencing"].gross, R0410=remaining, R0420=fenced
        )
    asset, liability = max(0.0, -figures.deferred_tax), max(0.0, figures.deferred_tax)
    released = min(absorbed, liability)
    loss = figures.scr.gross - add_on + absorbed
    yield "R0590", "C0109", 1.0
    yield from _column("C0110", R0600=asset, R0630=liability)
    yield from _column("C0120", R0600=asset + absorbed - released, R0630=liability - released)
    yield from _column(
        "C0130",
        R0640=-absorbed,
        R0650=-released,
        R0660=released - absorbed,
        R0690=-stressed.valued.tax_rate * loss,
    )


def _charges(
    module: Charge, rows: Mapping[str, str], diversification: str, total: str, net: str, gross: str
) -> Iterator[Cell]:
    for column, side in ((net, "net"), (gross, "gross")):
        for charge in module.walk():
            if charge.name in rows:
                yield rows[charge.name], column, getattr(charge, side)
        undiversified = sum(getattr(part, side) for part in module.parts)
        yield diversification, column, getattr(module, side) - undiversified
        yield total, column, getattr(module, side)


def _before_and_after(
    row: str, stressed: Stressed, outcomes: Sequence[Outcome], assets: float, share: float = 1.0
) -> Iterator[Cell]:
    """The assets that the shocks touch, and the whole best estimate, with a `share` of the loss."""
    base = stressed.valued.base
    liabilities, fdb = sum(base.best_estimate.values()), base.net_fdb
    loss = sum(base.assets - o.balance.assets + o.shock.outside_loss for o in outcomes)
    loss += sum(base.outside - o.balance.outside for o in outcomes)
    rise = sum(sum(o.balance.best_estimate.values()) - liabilities for o in outcomes)
    absorbed = sum(fdb - o.balance.net_fdb for o in outcomes)
    yield row, "C0020", assets
    yield row, "C0030", liabilities
    yield row, "C0040", assets - share * loss
    yield row, "C0050", liabilities + share * rise
    yield row, "C0070", liabilities + share * (rise + absorbed)


def gains_set_aside(stressed: Stressed) -> dict[tuple[str, str], float]:
    """By cell of S.26.01's interest charges, the gains of currencies that offset no other's loss.

    The balance sheets beside these cells show every currency after the shock.
    """
    gains = {}
    for row, name in _INTEREST_ROWS.items():
        outcomes = starting_with(stressed.outcomes, name)
        losses = [scenario_losses(stressed.valued.base, o.balance, 0.0) for o in outcomes]
        gains[row, "C0080"], gains[row, "C0060"] = -np.minimum(losses, 0.0).sum(axis=0)
    return gains


def _market(stressed: Stressed) -> Iterator[Cell]:
    outcomes, market = stressed.outcomes, stressed.bscr.by_name()["market"]
    yield from _charges(market, MARKET_ROWS, "R0700", "R0800", "C0060", "C0080")
    scenarios = {row: [outcomes[name]] for name, row in MARKET_ROWS.items() if name in outcomes}
    del scenarios["R0400"]
    by_currency = _INTEREST_ROWS | {"R0610": "currency_up", "R0620": "currency_down"}
    scenarios |= {row: starting_with(outcomes, name) for row, name in by_currency.items()}
    for row in ("R0610", "R0620"):
        yield row, "C0060", sum(outcome.charge.net for outcome in scenarios[row])
        yield row, "C0080", sum(outcome.charge.gross for outcome in scenarios[row])

    before, assumptions = stressed.valued.base.exposure_values, stressed.assumptions
    loans = sum(p.value for p in assumptions.counterparties if p.kind == "defaulted_loan")
    outside = {"equity_type2": assumptions.other_assets, "spread": loans}

    def touched(outcome: Outcome) -> float:
        moved = ~np.isclose(outcome.balance.exposure_values, before, rtol=1e-12, atol=0)
        beyond = outside[outcome.shock.name] if outcome.shock.outside_loss else 0.0
        return float(before[moved].sum()) + beyond

    for row, shocked in scenarios.items():
        yield from _before_and_after(row, stressed, shocked, sum(map(touched, shocked)))
    yield from _spread(stressed, touched(outcomes["spread"]))
    yield from _market_details(stressed, outside)


def _spread(stressed: Stressed, assets: float) -> Iterator[Cell]:
    """Bonds and securitisations fall in one scenario, and share its charge by their losses."""
    outcome, before = stressed.outcomes["spread"], stressed.valued.base.exposure_values
    securitised = stressed.scenarios.exposures["category"].is_in(SECURITISATIONS).to_numpy()
    losses, held = before - outcome.balance.exposure_values, float(before[securitised].sum())
    parts = {"R0410": (assets, 1.0)}
    if own := float(losses[securitised].sum()):
        share = own / (float(losses.sum()) + outcome.shock.outside_loss)
        parts = {"R0410": (assets - held, 1 - share), "R0450": (held, share)}
    for row, (value, share) in parts.items():
        yield row, "C0060", share * outcome.charge.net
        yield row, "C0080", share * outcome.charge.gross
        yield from _before_and_after(row, stressed, [outcome], value, share)


def _market_details(stressed: Stressed, outside: Mapping[str, float]) -> Iterator[Cell]:
    """The assets behind the equity and spread charges, by category."""
    exposures, before = stressed.scenarios.exposures, stressed.valued.base.exposure_values
    equity = (exposures["asset_class"] == "equity").to_numpy()
    bond, category = (exposures["asset_class"] == "bond").to_numpy(), exposures["category"]
    details = {
        row: (f"equity_{bucket}", equity & (category == name).to_numpy())
        for name, (row, bucket) in _EQUITY_ROWS.items()
    } | {
        "R0414": ("spread", bond & (category == "infrastructure_corporate").to_numpy()),
        "R0413": ("spread", bond & (category == "infrastructure").to_numpy()),
        "R0412": (
            "spread",
            bond & ~category.str.contains("^infrastructure|securitisation").to_numpy(),
        ),
    }
    for row, (name, selected) in details.items():
        outcome = stressed.outcomes[name]
        after = outcome.balance.exposure_values
        moved = selected & ~np.isclose(after, before, rtol=1e-12, atol=0)
        loss = outcome.shock.outside_loss if row in ("R0261", "R0412") else 0.0
        beyond = outside[name] if loss else 0.0
        yield row, "C0020", float(before[moved].sum()) + beyond
        yield row, "C0040", float(after[moved].sum()) + beyond - loss


def _life(stressed: Stressed) -> Iterator[Cell]:
    life, assets = stressed.bscr.by_name()["life"], stressed.valued.base.assets
    yield from _charges(life, LIFE_ROWS, "R0800", "R0900", "C0060", "C0080")
    for name, row in LIFE_ROWS.items():
        if name in stressed.outcomes:
            yield from _before_and_after(row, stressed, [stressed.outcomes[name]], assets)


def _mcr(stressed: Stressed, figures: Figures) -> Iterator[Cell]:
    mcr, owed, non_life = figures.mcr, figures.obligations, stressed.assumptions.non_life.linear_mcr
    if non_life:
        yield "R0010", "C0010", non_life
    yield "R0200", "C0040", mcr.linear - non_life
    yield from _column(
        "C0050",
        R0210=max(0.0, owed.guaranteed),
        R0220=max(0.0, owed.discretionary),
        R0230=max(0.0, owed.unit_linked),
        R0240=max(0.0, owed.other_life),
    )
    yield "R0250", "C0060", owed.capital_at_risk
    yield from _column(
        "C0070",
        R0300=mcr.linear,
        R0310=figures.scr.gross,
        R0320=mcr.cap,
        R0330=mcr.floor,
        R0340=mcr.combined,
        R0350=mcr.absolute_floor,
        R0400=mcr.amount,
    )
