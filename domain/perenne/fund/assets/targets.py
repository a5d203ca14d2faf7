"""The weights that a fund holds, and those that it aims at once its holdings have changed."""

from collections.abc import Mapping
from dataclasses import replace

import numpy as np
import polars as pl
from msgspec.structs import replace as changed

from perenne.arrays import Floats, sum_by
from perenne.fund.euro_fund import EuroFund
from perenne.portfolio.assets.exposures import IS_FOR_SALE
from perenne.portfolio.assets.pots import ASSET_CLASSES, AssetClass, classes_of


def _class_values(holdings: pl.DataFrame) -> Floats:
    held = holdings.filter(IS_FOR_SALE)
    return sum_by(classes_of(held), held["market_value"].to_numpy(), len(ASSET_CLASSES))


def class_weights(holdings: pl.DataFrame) -> dict[AssetClass, float]:
    """Of what is for sale, an overdraft apart. Empty if there is nothing."""
    values = _class_values(holdings).clip(0.0)
    if not values.any():
        return {}
    return dict(zip(ASSET_CLASSES, (values / values.sum()).tolist(), strict=True))


def with_investment(fund: EuroFund, **changes: object) -> EuroFund:
    investment = changed(fund.assumptions.investment, **changes)
    return replace(fund, assumptions=changed(fund.assumptions, investment=investment))


def with_target(fund: EuroFund, target: Mapping[AssetClass, float]) -> EuroFund:
    """In place of the one that it states. A corridor moves with its target."""
    plan, corridor = fund.assumptions.investment, {}
    for name, (least, most) in plan.corridor.items():
        old, new = plan.target.get(name, 0.0), target.get(name, 0.0)
        corridor[name] = max(0.0, new - (old - least)), min(1.0, new + (most - old))
    return with_investment(fund, target=dict(target), corridor=corridor)


def keeping_its_targets(fund: EuroFund) -> EuroFund:
    """Weights that the assumptions leave to the holdings stay today's, whatever then moves.

    They are its targets if none is stated, or else those from which it converges.
    """
    if fund.planned_on is not None or fund.brought_forward:
        return fund
    return replace(fund, planned_on=_class_values(fund.holdings))


def with_targets_moved(fund: EuroFund, before: EuroFund) -> EuroFund:
    """Those weights follow what has changed in its holdings, even if they were being kept."""
    if fund.planned_on is None:
        return fund
    moves = _class_values(fund.holdings) - _class_values(before.holdings)
    return replace(fund, planned_on=np.maximum(0.0, fund.planned_on + moves))
