"""The rows of a shock set, turned into a stress on the fund. Every shock takes this path."""

from collections.abc import Iterator, Mapping
from dataclasses import replace
from typing import Any

import numpy as np
import polars as pl

from perenne.errors import Fault
from perenne.formats.insurer.shock_sets import ASSET_RISKS
from perenne.fund.model import FundModel
from perenne.fund.stress import Stress
from perenne.market.curve import Curve
from perenne.portfolio.life_shock import NO_LIFE_SHOCK, LifeShock
from perenne.portfolio.mortality import AGES
from perenne.solvency.balance import SEGMENTS
from perenne.solvency.selections import value_factors

col = pl.col
Rows = list[dict[str, Any]]
_LIFE_RISKS = ["mortality", "catastrophe", "lapse", "mass_lapse", "revision"]
_SEGMENTS = [*SEGMENTS, "group_pension"]


def stress_of(rows: pl.DataFrame, model: FundModel) -> Stress:
    """`rows` are those of one shock."""
    is_asset = rows["risk"].is_in(ASSET_RISKS)
    others = rows.filter(~is_asset).to_dicts()
    interest, discount = (_sizes(others, risk) or None for risk in ("interest", "discount"))
    values = None if interest is None else model.exposures.values_on(_moved(model.basic, interest))
    if is_asset.any():
        values = model.exposures.values if values is None else values
        values = values * value_factors(rows, model.exposures.table)
    curve = None
    for move in (interest, discount):
        if move is not None:
            curve = _moved(curve or model.scenarios.curve, move)

    life = [row for row in others if row["risk"] in _LIFE_RISKS]
    everyone = _life_shock([row for row in life if not row["adverse_only"]], NO_LIFE_SHOCK)
    adverse = [row for row in life if row["adverse_only"]]
    # A rise in expenses or claims raises every provision, and a fall none.
    costs = [row for row in others if not row["adverse_only"] or row["size"] > 0]
    disability = _sizes(costs, "disability")
    return Stress(
        curve,
        values,
        everyone,
        _life_shock(adverse, everyone) if adverse else None,
        _sizes(costs, "expense").get(None, 0.0),
        _sizes(costs, "expense_inflation").get(None, 0.0),
        (
            disability.get("1", disability.get(None, 0.0)),
            disability.get("later", disability.get(None, 0.0)),
        ),
    )


def _sizes(rows: Rows, risk: str) -> dict[str | None, float]:
    return {row["key"]: row["size"] for row in rows if row["risk"] == risk}


def _moved(curve: Curve, sizes: Mapping[str | None, float]) -> Curve:
    spot = curve.spot + sizes.get(None, 0.0)
    points = sorted((float(key), size) for key, size in sizes.items() if key is not None)
    if points:
        spot = spot + np.interp(curve.maturities, np.array(points)[:, 0], np.array(points)[:, 1])
    return Curve(spot)


def contract_key_faults(rows: pl.DataFrame, products: list[str], source: str) -> Iterator[Fault]:
    for selector, names in (("product", products), ("segment", _SEGMENTS)):
        for row in rows.filter(~col("key").is_in(names), selector=selector).to_dicts():
            cause = f"is not a {selector}; choose from {', '.join(names)}"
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
