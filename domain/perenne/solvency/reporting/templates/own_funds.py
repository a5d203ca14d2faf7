"""S.23.01, own funds, and S.22.01, what the long-term guarantee measures do to them."""

from collections.abc import Iterator
from dataclasses import dataclass, replace

from msgspec import structs

from perenne.solvency.assumptions import Transitional
from perenne.solvency.capital import LINES, Figures, solvency_figures, with_moved_tax
from perenne.solvency.own_funds import Tiers, is_nil
from perenne.solvency.reporting.eiopa import UNKNOWN
from perenne.solvency.reporting.templates.cells import Cell, column, has_non_life
from perenne.solvency.stressed import Stressed, under_shocks

_TIER_COLUMNS = ("C0020", "C0030", "C0040", "C0050")


def own_funds(stressed: Stressed, figures: Figures, future_profits: float) -> Iterator[Cell]:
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
        "R0390": (ancillary, 2, 3),
        "R0400": (ancillary, 2, 3),
        "R0500": (figures.available, 0, 3),
        "R0510": (figures.basic, 0, 2),
        "R0540": (figures.eligible, 0, 3),
        "R0550": (figures.eligible_for_mcr, 0, 2),
    }
    for row, (tiers, first, last) in rows.items():
        yield row, "C0010", sum(tiers.amounts[first : last + 1])
        yield from ((row, _TIER_COLUMNS[i], tiers.amounts[i]) for i in range(first, last + 1))
    scr_ratio, mcr_ratio = _ratios(figures)
    non_life = UNKNOWN if has_non_life(stressed) else 0.0
    yield from column(
        "C0010",
        R0580=figures.scr.gross,
        R0600=figures.mcr.amount,
        R0620=scr_ratio,
        R0640=mcr_ratio,
    )
    yield from column(
        "C0060",
        R0700=figures.excess_of_assets,
        R0710=items.own_shares,
        R0720=items.foreseeable_dividends,
        R0730=apart,
        R0760=reserve,
        R0770=future_profits,
        R0780=non_life,
        R0790=future_profits + non_life,
    )
    if figures.parts:
        yield "R0740", "C0060", figures.restriction


def _ratios(figures: Figures) -> tuple[float, float]:
    return (
        UNKNOWN if is_nil(figures.scr.gross) else figures.solvency_ratio,
        UNKNOWN if is_nil(figures.mcr.amount) else figures.mcr_ratio,
    )


@dataclass(frozen=True, eq=False)
class WithoutMeasures:
    """The position without the transitional deduction, then without the volatility adjustment
    too. Where a measure is not used, the figures are the same object as before."""

    transitional: Figures
    adjustment: Figures


def without_measures(stressed: Stressed, figures: Figures) -> WithoutMeasures:
    """With a volatility adjustment, this values the market shocks again on the basic curve."""
    assumptions = structs.replace(stressed.assumptions, transitional=Transitional())

    def of(other: Stressed) -> Figures:
        return solvency_figures(with_moved_tax(figures.calculated_tax, other))

    first = of(replace(stressed, assumptions=assumptions)) if figures.transitional else figures
    if not stressed.curves.volatility_adjustment:
        return WithoutMeasures(first, first)
    basis = stressed.valued.unadjusted, stressed.curves.with_adjustment(0.0), stressed.regime
    return WithoutMeasures(first, of(under_shocks(*basis, assumptions)))


def measures(figures: Figures, without: WithoutMeasures, phased_in: bool) -> Iterator[Cell]:
    """Each column takes one more measure away. The first to go, the phasing-in of the 2027
    extrapolation, is not valued: where it is used, no other column can be filled."""
    if without.adjustment is figures and not phased_in:
        return
    steps = [_headlines(each) for each in (figures, without.transitional, without.adjustment)]
    for row in steps[0]:
        own, first, last = (step[row] for step in steps)
        values = {"C0012": own, "C0014": 0.0, "C0020": first, "C0030": first - own}
        values |= {"C0040": first, "C0050": 0.0, "C0054": first - own}
        values |= {"C0060": last, "C0070": last - first, "C0080": last, "C0090": 0.0}
        values["C0100"] = last - own
        yield row, "C0010", own
        yield from ((row, code, UNKNOWN if phased_in else v) for code, v in values.items())


def _headlines(figures: Figures) -> dict[str, float]:
    eligible, (scr_ratio, mcr_ratio) = figures.eligible, _ratios(figures)
    provisions = [
        f"{line}_{part}"
        for line in (*LINES, "non_life")
        for part in ("best_estimate", "risk_margin")
    ]
    return {
        "R0010": figures.amount(*provisions, "transitional_deduction"),
        "R0020": figures.basic.total,
        "R0030": figures.excess_of_assets,
        "R0040": figures.restriction,
        "R0050": eligible.total,
        "R0060": eligible.tier1_unrestricted + eligible.tier1_restricted,
        "R0070": eligible.tier2,
        "R0080": eligible.tier3,
        "R0090": figures.scr.gross,
        "R0100": figures.eligible_for_mcr.total,
        "R0110": figures.mcr.amount,
        "R0120": scr_ratio,
        "R0130": mcr_ratio,
    }
