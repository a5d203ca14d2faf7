"""S.26.01, S.26.03 and S.26.04: the balance sheet under each market, life and health shock."""

from collections.abc import Iterator, Mapping, Sequence

import numpy as np
from numpy.typing import NDArray

from perenne.solvency.reporting.eiopa import NO_SIMPLIFICATION, NONE_OF_THE_SIMPLIFICATIONS, UNKNOWN
from perenne.solvency.reporting.templates.cells import Cell, charges, column, diversification
from perenne.solvency.risks.charges import Outcome, scenario_losses, starting_with
from perenne.solvency.risks.scenarios import HEALTH_PREFIX
from perenne.solvency.risks.tree import PARTS
from perenne.solvency.stressed import Stressed

# fmt: off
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
    "equity_type1": ("R0221", {"R0230": "strategic_type1", "R0231": "long_term_type1"}),
    "equity_type2": ("R0261", {"R0270": "strategic_type2", "R0271": "long_term_type2"}),
    "equity_infrastructure_corporate": ("R0293", {}),
    "equity_infrastructure": ("R0296", {}),
}
"""The row of the ordinary holdings, and those of the other categories."""
_BOND_ROWS = {"R0413": "infrastructure", "R0414": "infrastructure_corporate"}
_SECURITISATION_ROWS = {
    "R0461": "securitisation_sts_senior", "R0462": "securitisation_sts_junior",
    "R0480": "resecuritisation", "R0481": "securitisation",
}
# fmt: on
_HEALTH_ROWS = {HEALTH_PREFIX + n: row for n, row in LIFE_ROWS.items() if n != "catastrophe"}
_INTEREST_ROWS = {MARKET_ROWS[name]: name for name in PARTS["interest"]}
_SHEET_COLUMNS = ("C0020", "C0030", "C0040", "C0050", "C0070")


def _asset_loss(stressed: Stressed, outcomes: Sequence[Outcome]) -> float:
    base = stressed.valued.base
    return sum((base.assets - o.balance.assets + o.shock.outside_loss for o in outcomes), 0.0)


def _scenario(
    row: str, stressed: Stressed, outcomes: Sequence[Outcome], assets: float, share: float = 1.0
) -> Iterator[Cell]:
    """The balance sheets and the charges, for a `share` of these shocks.

    Liabilities are the whole best estimate less the treaties' recoverables, with the deposits and
    debts that shocks can move.
    """
    base = stressed.valued.base
    liabilities, loss = base.assets - base.net_assets, _asset_loss(stressed, outcomes)
    rise = sum(o.balance.assets - o.balance.net_assets - liabilities for o in outcomes)
    absorbed = sum(base.net_fdb - o.balance.net_fdb for o in outcomes)
    yield row, "C0020", assets
    yield row, "C0030", liabilities
    yield row, "C0040", assets - share * loss
    yield row, "C0050", liabilities + share * rise
    yield row, "C0060", share * sum(o.charge.net for o in outcomes)
    yield row, "C0070", liabilities + share * (rise + absorbed)
    yield row, "C0080", share * sum(o.charge.gross for o in outcomes)


def _losing(stressed: Stressed, scenario: str) -> list[Outcome]:
    """A currency that gains offsets no other's loss, and so is shown unshocked, unless all gain."""
    outcomes = starting_with(stressed.outcomes, scenario)
    return [o for o in outcomes if o.charge.net or o.charge.gross] or outcomes


def gains_set_aside(stressed: Stressed) -> dict[tuple[str, str], float]:
    """By cell of S.26.01's interest charges, the gains that the balance sheets beside it still
    hold: those of a currency that loses only gross, or only net."""
    gains = {}
    for row, name in _INTEREST_ROWS.items():
        outcomes = _losing(stressed, name)
        losses = [scenario_losses(stressed.valued.base, o.balance, 0.0) for o in outcomes]
        gains[row, "C0080"], gains[row, "C0060"] = -np.minimum(losses, 0.0).sum(axis=0)
    return gains


def _touched(stressed: Stressed, outcomes: Sequence[Outcome]) -> NDArray[np.bool_]:
    before = stressed.valued.base.exposure_values
    moved = np.zeros(len(before), bool)
    for outcome in outcomes:
        moved |= np.abs(outcome.balance.exposure_values - before) > 1e-12 * np.abs(before)
    return moved


def _exposed(stressed: Stressed, outcomes: Sequence[Outcome]) -> float:
    """The assets that these shocks move, inside the assets table and outside it."""
    assumptions = stressed.assumptions
    loans = sum(p.value for p in assumptions.counterparties if p.kind == "defaulted_loan")
    outside = {"equity_type2": assumptions.other_assets, "spread": loans}
    held = stressed.valued.base.exposure_values[_touched(stressed, outcomes)]
    return float(held.sum()) + sum(outside[o.shock.name] for o in outcomes if o.shock.outside_loss)


def _by_category(
    stressed: Stressed, outcome: Outcome, ordinary: str, others: Mapping[str, str]
) -> dict[str, tuple[float, float]]:
    """By row, the assets exposed and their loss. The ordinary row takes what the others leave."""
    before, after = stressed.valued.base.exposure_values, outcome.balance.exposure_values
    moved, categories = _touched(stressed, [outcome]), stressed.scenarios.exposures["category"]
    found = {}
    for row, category in others.items():
        own = moved & (categories == category).to_numpy()
        found[row] = float(before[own].sum()), float((before - after)[own].sum())
    assets = _exposed(stressed, [outcome]) - sum(amounts[0] for amounts in found.values())
    loss = _asset_loss(stressed, [outcome]) - sum(amounts[1] for amounts in found.values())
    return {ordinary: (assets, loss)} | found


def market(stressed: Stressed) -> Iterator[Cell]:
    outcomes, module = stressed.outcomes, stressed.bscr.by_name()["market"]
    yield from charges(module, MARKET_ROWS, "R0700", "R0800", "C0060", "C0080")
    alone = (*PARTS["equity"], "property", "concentration")
    scenarios = {MARKET_ROWS[name]: [outcomes[name]] for name in alone}
    by_currency = _INTEREST_ROWS | {"R0610": "currency_up", "R0620": "currency_down"}
    scenarios |= {row: _losing(stressed, name) for row, name in by_currency.items()}
    for row, shocked in scenarios.items():
        yield from _scenario(row, stressed, shocked, _exposed(stressed, shocked))
    for name, rows in _EQUITY_ROWS.items():
        for row, (assets, loss) in _by_category(stressed, outcomes[name], *rows).items():
            yield row, "C0020", assets
            yield row, "C0040", assets - loss
    yield from _spread(stressed, outcomes["spread"])
    yield from column("C0010", **dict.fromkeys(("R0012", "R0014"), NONE_OF_THE_SIMPLIFICATIONS))
    yield from column("C0010", **dict.fromkeys(("R0020", "R0030", "R0040"), NO_SIMPLIFICATION))


def _spread(stressed: Stressed, outcome: Outcome) -> Iterator[Cell]:
    """All are shocked at once, so categories share the provisions' response by their losses."""
    parts = _by_category(stressed, outcome, "R0412", _BOND_ROWS | _SECURITISATION_ROWS)
    total = _asset_loss(stressed, [outcome])
    rows = {row: [row] for row in parts}
    rows |= {"R0410": ["R0412", *_BOND_ROWS], "R0450": [*_SECURITISATION_ROWS]}
    for row, members in rows.items():
        assets, loss = (sum(parts[member][n] for member in members) for n in (0, 1))
        share = loss / total if total else float("R0412" in members)
        yield from _scenario(row, stressed, [outcome], assets, share)


def _on_lives(stressed: Stressed, rows: Mapping[str, str]) -> Iterator[Cell]:
    for name, row in rows.items():
        if name in stressed.outcomes:
            yield from _scenario(row, stressed, [stressed.outcomes[name]], stressed.base.assets)


def life(stressed: Stressed) -> Iterator[Cell]:
    module = stressed.bscr.by_name()["life"]
    yield from charges(module, LIFE_ROWS, "R0800", "R0900", "C0060", "C0080")
    yield from _on_lives(stressed, LIFE_ROWS)
    risks = ("R0010", "R0020", "R0030", "R0050", "R0060")
    yield from column("C0010", **dict.fromkeys(risks, NO_SIMPLIFICATION))
    yield "R0040", "C0010", NONE_OF_THE_SIMPLIFICATIONS


def health(stressed: Stressed) -> Iterator[Cell]:
    """A charge that was supplied comes without its balance sheets or its parts."""
    found = stressed.bscr.by_name()
    if "health" not in found or not (found["health"].gross or "health" in stressed.base.fdb):
        return
    yield from charges(found["health"], {}, "R1600", "R1700", "C0270", "C0280")
    if "health_slt" in found:
        yield from _similar_to_life(stressed)
    if other := found.get("health_nslt"):
        yield from column("C0240", R1300=diversification(other, "gross"), R1400=other.gross)
    if premiums := found.get("health_nslt_premium_reserve"):
        yield "R1100", "C0180", premiums.gross
    if lapses := found.get("health_nslt_lapse"):
        yield "R1200", "C0230", lapses.gross
    if catastrophe := found.get("health_catastrophe"):
        yield "R1540", "C0250", catastrophe.net
        yield "R1540", "C0260", catastrophe.gross


def _similar_to_life(stressed: Stressed) -> Iterator[Cell]:
    """The disability that Perenne projects is income protection."""
    module, disability = stressed.bscr.by_name()["health_slt"], f"{HEALTH_PREFIX}disability"
    yield from charges(module, _HEALTH_ROWS, "R0700", "R0800", "C0060", "C0080")
    supplied = {name for name, charge in stressed.assumptions.charges.given().items() if charge}
    rows = _HEALTH_ROWS | {disability: "R0340"}
    yield from _on_lives(stressed, {n: row for n, row in rows.items() if n not in supplied})
    for name in supplied & rows.keys():
        unknown = (*_SHEET_COLUMNS, *(("C0060", "C0080") if name == disability else ()))
        yield from ((rows[name], code, UNKNOWN) for code in unknown)
    if disability in stressed.outcomes:
        risks = ("R0010", "R0020", "R0040", "R0060")
        yield from column("C0010", **dict.fromkeys(risks, NO_SIMPLIFICATION))
        yield "R0050", "C0010", NONE_OF_THE_SIMPLIFICATIONS
