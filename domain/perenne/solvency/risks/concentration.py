"""Market risk concentrations (Regulation 2015/35, Art. 182 to 187)."""

import math
from collections.abc import Iterable
from dataclasses import dataclass
from functools import cache, partial

import polars as pl

from perenne.errors import Fault, InputError
from perenne.formats.insurer.assets.holding_columns import IS_EXEMPT
from perenne.messages import Message
from perenne.solvency.risks.spread import CHARGED_AS
from perenne.solvency.rules.regime import Regime, data_table

_ROUNDING = 1e-9
_RATED_STEP = pl.when(
    pl.col("asset_class") == "bond", pl.col("issuer_type").ne_missing("insurer_below_mcr")
).then("credit_step")
"""The rating that counts. An equity is unrated whatever its issuer's rating (EIOPA, Q&A 2084),
and no rating helps an insurer below its MCR."""


@cache
def _factors() -> dict[tuple[str, int | None], tuple[float, float]]:
    rows = data_table("concentration").select("category", "credit_step", "threshold", "factor")
    return {(table, step): (threshold, factor) for table, step, threshold, factor in rows.rows()}


@dataclass(frozen=True)
class SingleName:
    """One group or one building. `category` is standard, covered, sovereign_non_eea or property."""

    issuer: str
    category: str
    credit_step: int | None
    exposure: float

    def __post_init__(self) -> None:
        if (self.category, self.credit_step) not in _factors():
            cause = Message(
                "has no concentration factor at credit step {step}", step=self.credit_step
            )
            raise InputError(Fault(self.issuer, cause, column="category", value=self.category))

    def excess(self, assets: float) -> float:
        return max(0.0, self.exposure - _factors()[self.category, self.credit_step][0] * assets)

    def loss(self, assets: float) -> float:
        return _factors()[self.category, self.credit_step][1] * self.excess(assets)


@dataclass(frozen=True)
class HeldName(SingleName):
    """A name among a fund's exposures."""

    exposure_ids: tuple[str, ...]
    rules: tuple[str, ...]
    """The parameters that gave a step to its unrated exposures."""


def concentration_risk(names: Iterable[SingleName], assets: float) -> float:
    """The charge, where `assets` is the base of the thresholds. Names are independent."""
    return math.hypot(*(name.loss(assets) for name in names))


def assets_in_scope(exposures: pl.DataFrame) -> pl.DataFrame:
    """Neither unit-linked assets nor what the default module covers (Art. 184(2))."""
    elsewhere = pl.col("asset_class").is_in(["cash", "derivative"])
    return exposures.filter(~pl.col("unit_linked"), ~elsewhere)


def single_names(exposures: pl.DataFrame, regime: Regime) -> list[HeldName]:
    """Group the exposures in scope by name. Exempt bonds and the parts of funds belong to none."""
    direct = assets_in_scope(exposures).filter(
        ~pl.col("looked_through"), ~IS_EXEMPT, pl.col("market_value") > 0
    )
    direct = direct.with_columns(credit_step=_RATED_STEP)
    step_of = cache(partial(_step, regime))
    groups: dict[tuple[str, str], list[tuple[str, float, float, str | None]]] = {}
    for (key, issuer, holding, value), kind, standing in zip(
        direct["exposure_id", "issuer", "holding_id", "market_value"].rows(),
        direct.select("asset_class", CHARGED_AS, "credit_step").rows(),
        direct["credit_step", "issuer_type", "issuer_solvency_ratio"].rows(),
        strict=True,
    ):
        line = (key, value, *step_of(*standing))
        groups.setdefault((issuer or holding, _category(*kind)), []).append(line)
    names = []
    for (issuer, category), lines in groups.items():
        keys, values, steps, rules = zip(*lines, strict=True)
        exposure = sum(values)
        mean = sum(value * step for value, step in zip(values, steps, strict=True)) / exposure
        step = None if category == "property" else math.ceil(mean - _ROUNDING)
        names.append(HeldName(issuer, category, step, exposure, keys, (*filter(None, rules),)))
    return names


def _category(asset_class: str, category: str, step: int | None) -> str:
    """A state's bonds stay one name, rated or not; only the best covered bonds are apart."""
    if asset_class != "bond":
        return "property" if asset_class == "property" else "standard"
    apart = category == "sovereign_non_eea" or (category, step) in _factors()
    return category if apart else "standard"


def _step(
    regime: Regime, credit_step: int | None, issuer_type: str | None, ratio: float | None
) -> tuple[float, str | None]:
    """An exposure's step and, if it is unrated, the parameter that gives it."""
    if credit_step is not None:
        return credit_step, None
    if issuer_type == "insurer" and ratio is not None:
        step = regime.by_solvency_ratio("concentration_step", ratio)
        points = regime.names("concentration_step_at_")
        return step, min(points, key=lambda name: abs(regime.value(name) - step))
    kinds = {"bank": "bank", "insurer_below_mcr": "below_mcr"}
    rule = f"concentration_step_{kinds.get(issuer_type or '', 'unrated')}"
    return regime.value(rule), rule
