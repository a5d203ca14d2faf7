"""What a valuation has to say of the fund's derivatives, calls, credit and provisions."""

from collections.abc import Iterator

import numpy as np
import polars as pl

from perenne.findings import Finding, Severity
from perenne.formats.insurer.assets.derivatives import FORWARD, ON_EQUITIES, OPTIONS, SWAPS
from perenne.fund.model import FundModel
from perenne.fund.preparation.bond_plan import CREDIT_CLASS
from perenne.market.scenarios.credit import model_spread
from perenne.messages import Message, first_few
from perenne.portfolio.assets.bonds import BondPrices
from perenne.portfolio.assets.derivatives import RECOGNISED, WORST_STEP
from perenne.portfolio.assets.exposures import IS_DERIVATIVE

col = pl.col
USUAL_SCALES = (0.7, 1.4)
"""Of an option's price over the scenarios' value of it."""
WIDEST_SWAP_GAP = 0.003
"""Between a swap's fixed rate and the one that its price implies on the basic curve."""
_NAMED = 10


def derivative_table(model: FundModel) -> pl.DataFrame:
    hedges, kind = model.base_case.hedges, col("kind")
    assert model.derivatives
    assert hedges
    return model.derivatives.lines.select(
        *("holding_id", "kind", "counterparty", "notional", "years", "market_value", "book_value"),
        model_value=pl.when(kind != FORWARD).then(pl.Series(hedges.modelled)),
        implied_volatility=pl.when(kind.is_in(OPTIONS)).then("volatility"),
        recognised=RECOGNISED,
    )


def asset_findings(model: FundModel, material: float) -> Iterator[Finding]:
    """A gap in price is serious above the `material` amount."""
    if model.derivatives:
        yield from _odd_prices(model, model.derivatives.lines, material)
        yield from _unrecognised(model.derivatives.lines)
        yield from _over_hedged(model, model.derivatives.lines)
    yield from _thin_spreads(model)
    yield from _unread_terms(model)


def _names(lines: pl.DataFrame) -> list[str] | Message:
    return first_few(lines["holding_id"].unique(maintain_order=True).to_list(), _NAMED)


def _odd_prices(model: FundModel, lines: pl.DataFrame, material: float) -> Iterator[Finding]:
    lines = lines.with_columns(derivative_table(model)["model_value"])
    price, modelled, (low, high) = col("market_value").abs(), col("model_value").abs(), USUAL_SCALES
    # Beyond the horizon the scenarios give an option no more volatility.
    is_dear = (price > high * modelled) & (col("years") <= model.scenarios.years)
    is_odd = col("kind").is_in(OPTIONS) & ((price < low * modelled) | is_dear)
    is_odd &= (price - modelled).abs() > 1e-5 * col("notional").abs()
    is_odd |= (col("implied_strike") - col("strike")).abs() > WIDEST_SWAP_GAP
    odd = lines.with_columns(gap=(col("market_value") - col("model_value")).abs()).filter(is_odd)
    odd = odd.sort("gap", descending=True, maintain_order=True)

    def severity(gap: float) -> Severity:
        return "serious" if gap > material else "note"

    for line in odd.head(_NAMED).to_dicts():
        yield Finding(
            "swap_price_far_from_model" if line["kind"] in SWAPS else "option_price_far_from_model",
            severity(line["gap"]),
            "The derivative {holding} is priced at {price:euros}, but the scenarios value it at "
            "{value:euros}. Its flows are fitted to the price: check its terms, and the "
            "scenarios' volatility.",
            about="inputs.derivatives",
            holding=line["holding_id"],
            price=line["market_value"],
            value=line["model_value"],
        )
    if len(rest := odd[_NAMED:]):
        yield Finding(
            "more_derivatives_far_from_model",
            severity(float(rest["gap"].sum())),
            "Other derivatives are priced far from the scenarios' value of them too: {names}.",
            about="inputs.derivatives",
            names=_names(rest),
        )


def _unrecognised(lines: pl.DataFrame) -> Iterator[Finding]:
    step = col("credit_step")
    if len(unrated := lines.filter(step.is_null())):
        yield Finding(
            "hedge_counterparty_unrated",
            "serious",
            "The counterparty of {names} has no rating, so no gain counts in the SCR (Art. 212), "
            "and the default charge is that of an unrated name. Give its rating.",
            about="inputs.derivatives",
            names=_names(unrated),
        )
    if len(weak := lines.filter(step > WORST_STEP)):
        yield Finding(
            "hedge_counterparty_weak",
            "note",
            "The counterparty of {names} is rated under BBB, so no gain counts in the SCR "
            "(Art. 212).",
            about="inputs.derivatives",
            names=_names(weak),
        )
    if len(short := lines.filter(RECOGNISED.is_between(0, 1, closed="none"))):
        yield Finding(
            "hedge_counts_pro_rata",
            "note",
            "Under twelve months from expiry, gains count in the SCR pro rata (Art. 209): {names}. "
            "Set rolled for a hedge that is replaced under a written policy.",
            about="inputs.derivatives",
            names=_names(short),
        )
    if len(lines.filter(RECOGNISED > 0)):
        yield Finding(
            "hedge_criteria_not_tested",
            "note",
            "Derivatives are taken to be enforceable and free of material basis risk (Art. 209 "
            "and 210). Set qualifies to false for one that is not.",
            about="inputs.derivatives",
        )


def _over_hedged(model: FundModel, lines: pl.DataFrame) -> Iterator[Finding]:
    held = model.exposures.table.filter(~IS_DERIVATIVE, ~col("unit_linked"))
    listed = (col("asset_class") == "equity") & col("category").str.ends_with("type1")
    covers = [(col("kind") == ON_EQUITIES[0], listed)] + [
        (col("currency") == code,) * 2 for code in sorted(set(lines["currency"]) - {"EUR"})
    ]
    for hedges, hedged in covers:
        own = lines.filter(hedges)
        notional, value = own["notional"].sum(), held.filter(hedged)["market_value"].sum()
        if float(notional) > 1.1 * float(value):
            yield Finding(
                "hedge_exceeds_holdings",
                "note",
                "The notional of {names} is {notional:euros}, but the fund holds {value:euros} of "
                "the assets covered.",
                about="inputs.derivatives",
                names=_names(own),
                notional=notional,
                value=value,
            )


def _thin_spreads(model: FundModel) -> Iterator[Finding]:
    credit, bonds = model.scenarios.credit, model.assets.bonds.filter(col("market_value") > 0)
    if credit is None or credit.model is None or bonds.is_empty():
        return
    spreads = BondPrices(bonds, model.scenarios.curve, model.scenarios.break_even).spreads
    classes = bonds.select(CREDIT_CLASS)[:, 0].to_numpy()
    years = bonds["years"].to_numpy()
    weights, thin = bonds["market_value"].to_numpy() * years, []
    for name in credit.classes:
        if (own := classes == name).any():
            term = max(1, round(float(np.average(years[own], weights=weights[own]))))
            spread = np.average(spreads[own], weights=weights[own])
            thin += [name] * bool(spread < model_spread(credit.model, name, term))
    if thin:
        yield Finding(
            "credit_shift_negative",
            "note",
            "The bonds of the classes {classes} yield less over the discount curve than the credit "
            "model's spreads, so its defaults can be negative. Prices are still fitted exactly; "
            "lower those loadings to avoid it.",
            about="scenarios.credit.loadings",
            classes=thin,
        )


def _unread_terms(model: FundModel) -> Iterator[Finding]:
    fund = model.fund
    holdings, investment = fund.holdings, fund.assumptions.investment
    if fund.brought_forward:
        return
    floats = col("asset_type").is_in(["floating_bond", "linked_bond"])
    if len(lines := holdings.filter((col("call_years") <= 0) | (floats & (col("call_years") > 0)))):
        yield Finding(
            "call_ignored",
            "note",
            "A call that has passed, or is on a floating or linked bond, is ignored, and the bond "
            "runs to its maturity: {names}.",
            about="inputs.assets",
            names=_names(lines),
        )
    if investment.impairment_threshold is None and holdings["impairment"].sum():
        yield Finding(
            "impairment_not_projected",
            "note",
            "The assets give an impairment, but assumptions.investment.impairment_threshold is "
            "not set: book values stay net of it, and it never reverses.",
            about="assumptions.investment.impairment_threshold",
        )
