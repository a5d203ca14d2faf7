"""A ring-fenced fund, or the remaining part, as if it were a company that fills templates."""

from dataclasses import replace

from perenne.solvency import balance_sheet
from perenne.solvency.capital import Figures
from perenne.solvency.ring_fencing import REMAINING, in_the_directions_of
from perenne.solvency.risks.charges import aggregate
from perenne.solvency.risks.tree import total_scr
from perenne.solvency.stressed import Stressed
from perenne.solvency.valued_fund import ALL_SEGMENTS


def as_company(name: str, company: Stressed, whole: Figures) -> tuple[Stressed, Figures]:
    """Its own balance sheet, FDB and notional SCR. Own funds and the MCR stay the company's.

    Deferred tax and the transitional deduction belong to no fund, and so to the remaining part.
    """
    stressed, part, is_remaining = company.parts[name], whole.parts[name], name == REMAINING
    outcomes = in_the_directions_of(company.bscr, company.outcomes, stressed.outcomes)
    bscr = aggregate(outcomes, stressed.assumptions.charges.given(), company.regime)
    added = {
        "operational": part.share * whole.scr.by_name()["operational"].gross,
        "adj_tp": part.adj_tp,
    }
    added["adj_dt"] = part.notional_scr - bscr.gross - sum(added.values())
    valued, margins = stressed.valued, _risk_margins(name, company, whole)
    lines = [*balance_sheet.outside_lines(stressed.assumptions), *valued.structure.lines]
    lines += balance_sheet.provision_lines(valued.books, stressed.base, part.surplus_funds, margins)
    if is_remaining:
        lines += [x for x in whole.lines if x.item.startswith(("deferred_tax", "transitional"))]
    figures = replace(
        whole,
        surplus_funds=part.surplus_funds,
        fdb=sum(stressed.base.fdb.values()) - part.surplus_funds,
        net_fdb=stressed.base.net_fdb - part.surplus_funds,
        lines=lines,
        excess_of_assets=stressed.base.assets + balance_sheet.net_assets(lines)[0],
        deferred_tax=whole.deferred_tax * is_remaining,
        scr=total_scr(bscr, added),
        transitional=whole.transitional * is_remaining,
        parts={},
    )
    return replace(stressed, bscr=bscr), figures


def _risk_margins(name: str, company: Stressed, whole: Figures) -> dict[str, float]:
    """Its share of the company's, split among its segments like its part of each one's margin."""
    weights = {}
    for segment, margin in whole.run_off.by_segment.items():
        sizes = {n: abs(p.base.best_estimate.get(segment, 0.0)) for n, p in company.parts.items()}
        weights[segment] = margin * sizes[name] / (sum(sizes.values()) or 1.0)
    if not any(weights.values()):
        weights[ALL_SEGMENTS[0]] = 1.0
    own = whole.parts[name].share * whole.run_off.risk_margin
    return {segment: own * weight / sum(weights.values()) for segment, weight in weights.items()}
