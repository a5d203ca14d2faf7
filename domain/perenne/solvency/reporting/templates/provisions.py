"""S.12.01, life and health provisions, and S.13.01, the cash flows behind them."""

from collections.abc import Iterator, Mapping

import numpy as np

from perenne.arrays import Floats
from perenne.solvency.capital import LINES, Figures
from perenne.solvency.reporting.eiopa import UNKNOWN
from perenne.solvency.reporting.templates.cells import SEGMENTS_OF_LINE, Cell, Disclosures, of_line
from perenne.solvency.run_off import BENEFITS, by_segment_and_year
from perenne.solvency.stressed import Stressed
from perenne.solvency.valued_fund import ALL_SEGMENTS

_BY_GUARANTEE = ("R0030", "R0040", "R0050", "R0080", "R0090")
_FLOW_COLUMNS = {
    "life": "C0011 C0015 C0020 C0030 C0040 C0045",
    "unit_linked": "C0051 C0055 C0060 C0070 C0080 C0085",
    "other_life": "C0091 C0095 C0100 C0110 C0120 C0125",
    "health": "C0211 C0215 C0220 C0230 C0240 C0245",
}
"""Guaranteed and discretionary benefits, other outgo, premiums, other income, and recoveries."""
_LAST_YEARS = (*range(1, 31), 40, 50)
"""Of each row of S.13.01 but the last."""


def _lines(stressed: Stressed) -> list[str]:
    return [line for line in LINES if SEGMENTS_OF_LINE[line][0] in stressed.base.best_estimate]


def _flows(stressed: Stressed) -> dict[str, dict[str, Floats]]:
    """Deflated, by line and kind, for each year."""
    kinds = {"benefits": BENEFITS, "expenses": ("expenses", "commissions")}
    kinds |= {name: (name,) for name in ("switches", "premiums", "net_outgo", "guaranteed_outgo")}
    flows = {
        n: by_segment_and_year(stressed.valued.cash_flows, *parts) for n, parts in kinds.items()
    }
    return {
        line: {
            kind: amounts[[ALL_SEGMENTS.index(name) for name in SEGMENTS_OF_LINE[line]]].sum(axis=0)
            for kind, amounts in flows.items()
        }
        for line in _lines(stressed)
    }


def provisions(
    stressed: Stressed, figures: Figures, more: Disclosures, future_profits: Mapping[str, float]
) -> Iterator[Cell]:
    """Surplus funds and the transitional deduction come off the business with profits."""
    valued, adjusted = stressed.valued, bool(stressed.curves.volatility_adjustment)
    totals: dict[tuple[str, str], float] = {}
    # Contracts that can be surrendered hold an option.
    linked = "C0050" if valued.surrender_values.get("unit_linked") else "C0040"
    # Each line's column, that of its best estimate, and that of its total.
    columns = {
        "life": ("C0020", "C0020", "C0150"),
        "unit_linked": ("C0030", linked, "C0150"),
        "other_life": ("C0060", "C0070", "C0150"),
        "health": ("C0160", "C0170", "C0210"),
    }
    supplied = {
        "unit_linked" if party.unit_linked else "life"
        for party in stressed.assumptions.counterparties
        if party.kind == "reinsurance"
    }
    for line, yearly in _flows(stressed).items():
        flow, is_shared = {kind: float(each.sum()) for kind, each in yearly.items()}, line == "life"
        gross, margin, ceded = (
            figures.amount(f"{line}_{item}")
            for item in ("best_estimate", "risk_margin", "recoverables")
        )
        surplus, deducted = figures.surplus_funds * is_shared, figures.transitional * is_shared
        benefits, kept = flow["benefits"] - surplus, gross / (gross + surplus) if surplus else 1.0
        # A recoverable given as a counterparty has already been adjusted, by an unknown amount.
        promised = UNKNOWN if line in supplied else ceded + more.expected_default.get(line, 0.0)
        values = {
            "R0030": gross,
            "R0040": promised,
            "R0050": promised,
            "R0080": ceded,
            "R0090": gross - ceded,
            "R0100": margin,
            "R0200": gross + margin - deducted,
            "R0210": gross + margin - deducted - ceded,
            "R0220": kept * of_line(line, more.surrenderable),
            "R0230": benefits,
            "R0260": flow["expenses"] + max(0.0, flow["switches"]),
            "R0270": flow["premiums"],
            "R0280": max(0.0, -flow["switches"]),
            "R0300": of_line(line, valued.surrender_values),
            "R0330": gross - of_line(line, more.unadjusted) if adjusted else 0.0,
            "R0340": of_line(line, stressed.reference.base.best_estimate) - surplus + margin,
            "R0370": of_line(line, future_profits),
        }
        if deducted:
            values["R0120"] = -deducted
        if is_shared:
            values |= {"R0240": benefits - figures.fdb, "R0250": figures.fdb}
        parent, by_guarantee, total = columns[line]
        for row, value in values.items():
            totals[row, total] = totals.get((row, total), 0.0) + value
            yield row, by_guarantee if row in _BY_GUARANTEE else parent, value
    yield from ((*cell, value) for cell, value in totals.items())


def cash_flows(stressed: Stressed, figures: Figures, more: Disclosures) -> Iterator[Cell]:
    """The flows that, paid in mid-year and discounted on the curve, give the best estimate."""
    recovered = np.zeros(len(_LAST_YEARS) + 1)
    for line, flow in _flows(stressed).items():
        years = np.arange(1, len(flow["benefits"]) + 1)
        prices, rows = (
            stressed.curves.discount.discount(years - 0.5),
            np.searchsorted(_LAST_YEARS, years),
        )
        fdb = (flow["net_outgo"] - flow["guaranteed_outgo"]) * (line == "life")
        surplus = figures.surplus_funds * (line == "life")
        amounts = (
            flow["benefits"] - fdb,
            fdb * (1 - surplus / fdb.sum()) if surplus else fdb,
            flow["expenses"] + np.maximum(flow["switches"], 0.0),
            flow["premiums"],
            np.maximum(-flow["switches"], 0.0),
            _recoveries(
                figures.amount(f"{line}_recoverables"), more.ceded_flows.get(line, []), flow
            ),
        )
        for code, deflated in zip(_FLOW_COLUMNS[line].split(), amounts, strict=True):
            by_row = np.bincount(rows, deflated / prices, len(recovered)).astype(np.float64)
            yield from _by_year(code, by_row)
        recovered += by_row
    yield from _by_year("C0290", recovered)


def _recoveries(recoverable: float, ceded: list[Floats], flow: Mapping[str, Floats]) -> Floats:
    """What the quota shares' flows leave of the recoverable is spread like the benefits."""
    amounts, weights = np.zeros(len(flow["benefits"])), np.abs(flow["benefits"])
    for each in ceded:
        amounts[: len(each)] += each
    if not weights.any():
        weights[0] = 1.0
    spread: Floats = amounts + (recoverable - amounts.sum()) * weights / weights.sum()
    return spread


def _by_year(code: str, amounts: Floats) -> Iterator[Cell]:
    return ((f"R{10 * n:04}", code, amount) for n, amount in enumerate(amounts.tolist(), 1))
