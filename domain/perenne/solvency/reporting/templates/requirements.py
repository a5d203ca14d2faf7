"""S.25.01, the SCR; S.26.02 and S.26.06, default and operational risk; and S.28, the MCR."""

from collections.abc import Iterator
from dataclasses import replace

from perenne.solvency.capital import Figures
from perenne.solvency.reporting.eiopa import NO_SIMPLIFICATION, UNKNOWN, YES
from perenne.solvency.reporting.templates.cells import (
    Cell,
    charges,
    column,
    diversification,
    has_non_life,
)
from perenne.solvency.ring_fencing import REMAINING
from perenne.solvency.risks.default import type1_names
from perenne.solvency.risks.tree import MODULES
from perenne.solvency.rules import formulas
from perenne.solvency.stressed import Stressed

_MODULE_ROWS = dict(zip(MODULES, ("R0010", "R0020", "R0030", "R0040", "R0050"), strict=True))
_ADD_ON_ROWS = {"a": "R0211", "c": "R0213", "d": "R0214"}
_NAME_ROWS = [f"R{code:04}" for code in range(110, 210, 10)]
_TYPE2_ROWS = {"overdue_intermediary_receivable": "R0310", "defaulted_loan": "R0315"}


def _add_on(figures: Figures) -> float:
    return sum((part.gross for part in figures.scr.parts if part.name == "add_on"), 0.0)


def scr(stressed: Stressed, figures: Figures, company: Figures) -> Iterator[Cell]:
    """`figures` may be those of a part of the `company`."""
    found, add_on = figures.scr.by_name(), _add_on(figures)
    rows = _MODULE_ROWS | {"intangible": "R0070"}
    yield from charges(stressed.bscr, rows, "R0060", "R0100", "C0030", "C0040")
    yield from column(
        "C0100",
        R0130=found["operational"].gross,
        R0140=found["adj_tp"].gross,
        R0150=found["adj_dt"].gross,
        R0200=figures.scr.gross - add_on,
        R0210=add_on,
        R0220=figures.scr.gross,
        R0450="Full recalculation" if figures.parts else "No adjustment",
        R0460=figures.net_fdb,
    )
    yield _ADD_ON_ROWS[stressed.assumptions.capital_add_on_type], "C0100", add_on
    if figures.parts:
        yield from _ring_fencing(figures)
    yield from _deferred_tax(stressed, figures, company)


def _ring_fencing(figures: Figures) -> Iterator[Cell]:
    """The modules share the adjustment in proportion to their net charges."""
    found, remaining = figures.scr.by_name(), figures.parts[REMAINING].notional_scr
    fenced = sum(part.notional_scr for part in figures.parts.values()) - remaining
    adjustment = found["ring_fencing"].gross
    yield from column("C0100", R0120=adjustment, R0410=remaining, R0420=fenced)
    modules = {row: found[name].net for name, row in _MODULE_ROWS.items() if name in found}
    for row, charge in modules.items():
        yield row, "C0050", adjustment * charge / (sum(modules.values()) or 1.0)


def _deferred_tax(stressed: Stressed, figures: Figures, company: Figures) -> Iterator[Cell]:
    """With one average rate, nothing is reported after the shock (EIOPA's rule BV1076)."""
    rate = stressed.valued.tax_rate
    absorbed, whole = (-each.scr.by_name()["adj_dt"].gross for each in (figures, company))
    released = min(whole, max(0.0, company.deferred_tax)) * absorbed / whole if whole else 0.0
    asset, liability = max(0.0, -figures.deferred_tax), max(0.0, figures.deferred_tax)
    carried = min(asset, rate * max(0.0, stressed.valued.books.tax_losses))
    yield "R0590", "C0109", YES
    yield from column("C0110", R0600=asset, R0610=carried, R0620=asset - carried, R0630=liability)
    yield from column(
        "C0130",
        R0640=-absorbed,
        R0650=-released,
        R0660=released - absorbed,
        R0690=-rate * (figures.scr.gross - _add_on(figures) + absorbed),
    )


def default(stressed: Stressed) -> Iterator[Cell]:
    """No input holds a counterparty's legal entity identifier."""
    found, claims = stressed.bscr.by_name(), stressed.scenarios.claims
    module = found["default"]
    yield "R0010", "C0010", NO_SIMPLIFICATION
    yield from column(
        "C0080",
        R0100=found["default_type1"].gross,
        R0300=found["default_type2"].gross,
        R0330=diversification(module, "gross"),
        R0400=module.gross,
    )
    yield "R0400", "C0070", module.net
    names = sorted(type1_names(claims).items(), key=lambda name: -name[1][0])
    for row, (name, (loss, probability)) in zip(_NAME_ROWS, names, strict=False):
        yield row, "C0020", name
        yield row, "C0030", UNKNOWN
        yield row, "C0050", loss
        yield row, "C0060", probability
    losses = dict.fromkeys((*_TYPE2_ROWS.values(), "R0320"), 0.0)
    for claim in claims:
        if claim.factor is not None:
            losses[_TYPE2_ROWS.get(claim.kind, "R0320")] += claim.loss_given_default
    yield from column("C0050", **losses)


def operational(stressed: Stressed, figures: Figures) -> Iterator[Cell]:
    volumes = figures.volumes
    steps = formulas.operational_steps(stressed.bscr.gross, volumes, stressed.regime)
    yield from operational_share(stressed, figures)
    yield from column(
        "C0020",
        R0120=volumes.non_life_provisions,
        R0130=steps.on_provisions,
        R0200=volumes.life_premiums,
        R0210=UNKNOWN,
        R0220=volumes.non_life_premiums,
        R0230=volumes.previous_life_premiums,
        R0240=UNKNOWN,
        R0250=volumes.previous_non_life_premiums,
        R0260=steps.on_premiums,
        R0300=steps.basic,
        R0310=steps.cap,
        R0320=steps.capped,
        R0330=volumes.unit_linked_expenses,
    )


def operational_share(stressed: Stressed, figures: Figures) -> Iterator[Cell]:
    """All that a part of the company has: its provisions, and its share of the charge."""
    linked = figures.amount("unit_linked_best_estimate")
    yield from column(
        "C0020",
        R0100=sum(stressed.base.best_estimate.values()) - linked - figures.surplus_funds,
        R0110=linked,
        R0340=figures.scr.by_name()["operational"].gross,
    )


def _life_obligations(figures: Figures, provisions: str, at_risk: str) -> Iterator[Cell]:
    owed = figures.obligations
    yield from column(
        provisions,
        R0210=max(0.0, owed.guaranteed),
        R0220=max(0.0, owed.discretionary),
        R0230=max(0.0, owed.unit_linked),
        R0240=max(0.0, owed.other_life),
    )
    yield "R0250", at_risk, owed.capital_at_risk


def _overall(figures: Figures, code: str) -> Iterator[Cell]:
    amounts = figures.mcr
    return column(
        code,
        R0300=amounts.linear,
        R0310=figures.scr.gross,
        R0320=amounts.cap,
        R0330=amounts.floor,
        R0340=amounts.combined,
        R0350=amounts.absolute_floor,
        R0400=amounts.amount,
    )


def mcr(stressed: Stressed, figures: Figures) -> Iterator[Cell]:
    if non_life := stressed.assumptions.non_life.linear_mcr:
        yield "R0010", "C0010", non_life
    yield "R0200", "C0040", figures.mcr.linear - non_life
    yield from _life_obligations(figures, "C0050", "C0060")
    yield from _overall(figures, "C0070")


def composite_mcr(stressed: Stressed, figures: Figures) -> Iterator[Cell]:
    """The notional MCRs of Art. 252. What was supplied as non-life is the non-life activity.

    The activities share the SCR by their linear MCRs, and any add-on likewise.
    """
    if not has_non_life(stressed):
        return
    regime, non_life = stressed.regime, stressed.assumptions.non_life.linear_mcr
    life, add_on = figures.mcr.linear - non_life, _add_on(figures)
    yield "R0010", "C0010", non_life
    yield "R0200", "C0080", life
    yield from _life_obligations(figures, "C0110", "C0120")
    yield from _overall(figures, "C0130")
    # A composite overrides the life floor with that of the whole (Art. 253).
    life_floor = replace(regime, overrides=()).value("mcr_absolute_floor")
    activities = {
        "C0140": (non_life, regime.value("mcr_absolute_floor_non_life")),
        "C0150": (life, life_floor),
    }
    for code, (linear, least) in activities.items():
        share = linear / figures.mcr.linear if figures.mcr.linear else float(code == "C0150")
        notional = formulas.minimum_capital(linear, share * figures.scr.gross, regime, least)
        yield from column(
            code,
            R0500=linear,
            R0510=share * (figures.scr.gross - add_on),
            R0520=notional.cap,
            R0530=notional.floor,
            R0540=notional.combined,
            R0550=least,
            R0560=notional.amount,
        )
