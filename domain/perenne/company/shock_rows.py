"""The rows of a shock set, turned into a stress on the fund. Every shock takes this path."""

from collections.abc import Iterator, Mapping
from dataclasses import replace
from typing import Any

import numpy as np
import polars as pl

from perenne.arrays import Floats
from perenne.errors import Fault
from perenne.formats.insurer.shock_sets import ASSET_RISKS
from perenne.fund.model import FundModel
from perenne.fund.stress import Stress
from perenne.market.curve import Curve
from perenne.messages import Message
from perenne.portfolio.assets.derivatives import DerivativePrices
from perenne.portfolio.assets.exposures import Exposures
from perenne.portfolio.contracts.life_shock import NO_LIFE_SHOCK, LifeShock
from perenne.portfolio.contracts.mortality import AGES
from perenne.solvency.shock_sets.selections import hedge_factors, value_factors
from perenne.solvency.valued_fund import SEGMENTS

col = pl.col
Rows = list[dict[str, Any]]
_LIFE_RISKS = ["mortality", "catastrophe", "lapse", "mass_lapse", "revision"]
_ROUNDING = 1e-13
_VOLATILITIES = ("rate_volatility", "equity_volatility")
_SEGMENTS = [*SEGMENTS, "group_pension"]


def stress_of(rows: pl.DataFrame, model: FundModel) -> Stress:
    """`rows` are those of one shock. Those of `MARKET_RISKS` need a new market as well."""
    risks, values, curve = set(rows["risk"]), None, None
    rates = by_maturity(rows, "interest", model.basic)
    yields = model.basic.spot
    if risks & {"interest", "swap_rates"}:
        # Bonds follow market yields at every maturity, whatever the extrapolation makes of them.
        yields = model.basic.spot + rates + _total(rows, "swap_rates")
        values = model.exposures.values_on(Curve(yields))
    factors, derivatives = np.ones(len(model.exposures.values)), None
    if not risks.isdisjoint(ASSET_RISKS):
        factors = value_factors(rows, model.exposures.table)
        values = factors * (model.exposures.values if values is None else values)
    if model.derivatives and (values is not None or risks & set(_VOLATILITIES)):
        values = model.exposures.values.copy() if values is None else values
        derivatives = _repriced(model.derivatives, model.exposures, rows, Curve(yields), factors)
        values[model.exposures.of_derivatives] = derivatives["market_value"]
    if risks & {"interest", "discount"}:
        curve = Curve(
            model.scenarios.curve.spot + rates + by_maturity(rows, "discount", model.basic)
        )

    return replace(on_contracts(rows), curve=curve, exposure_values=values, derivatives=derivatives)


def _repriced(
    prices: DerivativePrices,
    exposures: Exposures,
    rows: pl.DataFrame,
    curve: Curve,
    factors: Floats,
) -> pl.DataFrame:
    """A derivative's factor is the move in what it is written on."""
    own, before = exposures.of_derivatives, prices.lines["market_value"].to_numpy()
    volatilities = (1 + _total(rows, risk) for risk in _VOLATILITIES)
    lines = prices.moved(curve, factors[own], *volatilities)
    gains = lines["market_value"].to_numpy() - before
    gains *= np.abs(gains) > _ROUNDING * np.abs(lines["notional"].to_numpy())
    kept = hedge_factors(rows, exposures.table[own], gains)
    return lines.with_columns(market_value=before + kept * gains)


def on_contracts(rows: pl.DataFrame) -> Stress:
    """What the rows do to lives, lapses and expenses."""
    others = _of_risks(rows, set(rows["risk"]) - {*ASSET_RISKS, "interest", "discount"})
    life = [row for row in others if row["risk"] in _LIFE_RISKS]
    everyone = _life_shock([row for row in life if not row["adverse_only"]], NO_LIFE_SHOCK)
    adverse = [row for row in life if row["adverse_only"]]
    # A rise in expenses or claims raises every provision, and a fall none.
    costs = [row for row in others if not row["adverse_only"] or row["size"] > 0]
    disability = _sizes(costs, "disability")
    return Stress(
        None,
        None,
        everyone,
        _life_shock(adverse, everyone) if adverse else None,
        _sizes(costs, "expense").get(None, 0.0),
        _sizes(costs, "expense_inflation").get(None, 0.0),
        (
            disability.get("1", disability.get(None, 0.0)),
            disability.get("later", disability.get(None, 0.0)),
        ),
    )


def _of_risks(rows: pl.DataFrame, risks: set[str]) -> Rows:
    """Most shocks have one risk, and need no query."""
    held = set(rows["risk"].to_list())
    if held.isdisjoint(risks):
        return []
    return (rows if held <= risks else rows.filter(col("risk").is_in(risks))).to_dicts()


def _total(rows: pl.DataFrame, risk: str) -> float:
    return float(sum(row["size"] for row in _of_risks(rows, {risk})))


def _sizes(rows: Rows, risk: str) -> dict[str | None, float]:
    return {row["key"]: row["size"] for row in rows if row["risk"] == risk}


def by_maturity(rows: pl.DataFrame, risk: str, curve: Curve) -> Floats:
    """The move of each of the curve's rates: linear between the rows' maturities, flat outside."""
    sizes = _sizes(_of_risks(rows, {risk}), risk)
    moves = np.full(len(curve.spot), sizes.get(None, 0.0))
    if points := sorted((float(key), size) for key, size in sizes.items() if key is not None):
        moves += np.interp(curve.maturities, *np.array(points).T)
    return moves


def contract_key_faults(rows: pl.DataFrame, products: list[str], source: str) -> Iterator[Fault]:
    for selector, names in (("product", products), ("segment", _SEGMENTS)):
        for row in rows.filter(~col("key").is_in(names), selector=selector).to_dicts():
            cause = Message(
                "is not a {selector}; choose from {names}", selector=selector, names=names
            )
            yield Fault(source, cause, row.get("row"), "key", row["key"])


def _by_age(sizes: Mapping[str | None, float], before: tuple[float, ...]) -> tuple[float, ...]:
    """An age that is not named takes the size given for all ages, if there is one."""
    if not sizes:
        return before
    return tuple(sizes.get(str(age), sizes.get(None, before[age])) for age in range(AGES))


def _life_shock(rows: Rows, before: LifeShock) -> LifeShock:
    changes: dict[str, Any] = {
        "mortality": _by_age(_sizes(rows, "mortality"), before.mortality),
        "catastrophe": _by_age(_sizes(rows, "catastrophe"), before.catastrophe),
        "mass_lapse": dict(before.mass_lapse),
    }
    for row in rows:
        if row["risk"] == "lapse":
            changes["lapse"] = (row["size"], 1.0 if row["limit"] is None else row["limit"])
        elif row["risk"] == "revision":
            changes["revision"] = row["size"]
        elif row["risk"] == "mass_lapse":
            changes["mass_lapse"][row["selector"], row["key"]] = row["size"]
    return replace(before, **changes)
