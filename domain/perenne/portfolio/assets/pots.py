"""Holdings at cost, gathered in pots that follow one mix of indices and are traded together."""

from collections.abc import Collection, Mapping
from itertools import repeat
from typing import Literal, NamedTuple, get_args

import numpy as np
import polars as pl
from numpy.typing import NDArray

from perenne.arrays import Floats, Ints, numbered, sum_by
from perenne.market.scenarios.scenario_set import ScenarioSet

YieldingClass = Literal["equity", "property", "infrastructure", "funds"]
RiskyClass = Literal[YieldingClass, "perpetuals"]
AssetClass = Literal["bonds", RiskyClass, "cash"]
ASSET_CLASSES: tuple[AssetClass, ...] = get_args(AssetClass)

CLASS_OF_TYPE: dict[str, AssetClass] = {
    "perpetual_bond": "perpetuals",
    "equity": "equity",
    "infrastructure": "infrastructure",
    "property": "property",
    "fund": "funds",
    "cash": "cash",
}
"""Any other type is in `bonds`."""

_USUAL_YIELDS = {"property": 0.035}
_USUAL_YIELD = 0.02


class Mix(NamedTuple):
    """Constant weights, restored at each step. An empty `sector` means the equity index."""

    equity: float = 0.0
    real_estate: float = 0.0
    bonds: float = 0.0
    cash: float = 0.0
    perpetuals: float = 0.0
    duration: float = 0.0
    sector: str = ""


_PURE = {"property": Mix(real_estate=1.0), "perpetuals": Mix(perpetuals=1.0)}


def classes_of(holdings: pl.DataFrame) -> Ints:
    """Each holding's position in `ASSET_CLASSES`."""
    codes = {kind: ASSET_CLASSES.index(name) for kind, name in CLASS_OF_TYPE.items()}
    kinds = holdings["asset_type"].to_list()
    return np.fromiter(map(codes.get, kinds, repeat(0)), np.int64, len(kinds))


def class_names(holdings: pl.DataFrame) -> NDArray[np.str_]:
    return np.array(ASSET_CLASSES)[classes_of(holdings)]


def gather_pots(
    holdings: pl.DataFrame,
    yields: Mapping[YieldingClass, float],
    by_line: Collection[str],
    bought: Collection[str],
    sectors: Collection[str],
    new_funds: Mix | None = None,
) -> tuple[pl.DataFrame, Ints]:
    """The pots, and the pot of each holding; `holdings` are those at cost alone.

    Equities are gathered by sector, and funds by mix; what is not for sale stays apart. The classes
    in `by_line` keep a pot for each holding. A class buys more of its holdings, by `plan_weight`.
    One in `bought` gets an empty pot for its purchases if it holds nothing, and so do funds if
    `new_funds` gives their mix.
    """
    col, kind = pl.col, pl.col("asset_class")
    usual = {
        name: yields.get(name, _USUAL_YIELDS.get(name, _USUAL_YIELD))
        for name in get_args(RiskyClass)
    }
    is_perpetual, has_bonds = kind == "perpetuals", col("bond_share") > 0
    classes = pl.Series("asset_class", class_names(holdings).tolist(), pl.String)
    lines = holdings.hstack([classes]).select(
        "asset_class",
        "plan_weight",
        "book_value",
        "is_new",
        col("impairment").fill_null(0.0),
        sector=pl.when(kind.is_in(["equity", "infrastructure"])).then("sector").fill_null(""),
        not_for_sale=col("not_for_sale").fill_null(False),
        line=pl.when(kind.is_in(list(by_line)) & ~col("is_new")).then("holding_id").fill_null(""),
        equity=col("equity_share").fill_null(1.0 - kind.is_in(list(_PURE))),
        real_estate=col("property_share").fill_null(1.0 * (kind == "property")),
        bonds=col("bond_share").fill_null(0.0),
        cash=col("cash_share").fill_null(0.0),
        perpetuals=1.0 * is_perpetual,
        duration=pl.when(has_bonds).then("duration").fill_null(0.0),
        income=col("income_yield").fill_null(kind.replace_strict(usual, return_dtype=pl.Float64)),
    )
    is_held = (lines["plan_weight"].to_numpy() > 0) & ~(
        lines["is_new"] | lines["not_for_sale"]
    ).to_numpy()
    held = set(classes.to_numpy()[is_held])
    mixes = _PURE | ({"funds": new_funds} if new_funds else {})
    new = [
        {**mixes.get(name, Mix(equity=1.0))._asdict(), "asset_class": name, "income": usual[name]}
        for name in usual
        if name in bought and (name not in held or (name == "funds" and new_funds))
    ]
    blank = {
        "is_new": True,
        "not_for_sale": False,
        "line": "",
        "plan_weight": 1.0,
        "book_value": 0.0,
        "impairment": 0.0,
    }
    if new:
        lines = lines.vstack(pl.DataFrame([blank | pot for pot in new], schema=lines.schema))
    key = ["asset_class", "is_new", "not_for_sale", "line", *Mix._fields]
    pots, pot_of_line = numbered(lines, key)

    def total(*factors: str) -> pl.Expr:
        amounts = np.prod([lines[name].to_numpy() for name in factors], axis=0)
        return pl.lit(pl.Series(sum_by(pot_of_line, amounts, len(pots))))

    buys = pl.when(col("is_new").any().over(kind)).then(1.0 * col("is_new")).otherwise("size")
    buys *= ~col("not_for_sale")
    pots = pots.with_columns(
        own_sector="sector",
        sector=pl.when(col("sector").is_in(list(sectors))).then("sector").fill_null(""),
        book_value=total("book_value"),
        impairment=total("impairment"),
        pays_coupon=is_perpetual,
        size=total("plan_weight"),
        income_yield=(total("plan_weight", "income") / total("plan_weight")).fill_nan(0.0),
    ).with_columns(purchase_weight=(buys / buys.sum().over(kind)).fill_nan(0.0))
    return pots, pot_of_line[: len(holdings)]


def mix_growth(mixes: list[Mix], scenarios: ScenarioSet, perpetuals: Floats) -> Floats:
    """(steps, mixes, scenarios): each mix's total return factor, given that of `perpetuals`."""
    columns: dict[tuple[str, object], Floats] = {}
    for position, mix in enumerate(mixes):
        term = max(1.0, mix.duration)
        beyond = term - int(term)
        total = mix.equity + mix.real_estate + mix.bonds + mix.cash + mix.perpetuals
        parts = {
            ("equity", mix.sector): mix.equity,
            ("real_estate", None): mix.real_estate,
            ("cash", None): mix.cash,
            ("perpetual", None): mix.perpetuals,
            ("bond", int(term)): mix.bonds * (1 - beyond),
            ("bond", int(term) + 1): mix.bonds * beyond,
        }
        for part, weight in parts.items():
            if weight:
                columns.setdefault(part, np.zeros(len(mixes)))[position] = weight / total
    growth = np.zeros((scenarios.steps, len(mixes), scenarios.count))
    for (kind, which), weights in columns.items():
        index = perpetuals if kind == "perpetual" else _growth(kind, which, scenarios)
        for position in np.flatnonzero(weights).tolist():
            growth[:, position] += weights[position] * index
    return growth


def _growth(kind: str, which: object, scenarios: ScenarioSet) -> Floats:
    if kind == "bond":
        assert isinstance(which, int)
        return _rolled_bond(which, scenarios)
    if kind == "cash":
        return scenarios.deflator[:-1] / scenarios.deflator[1:]
    equity = scenarios.sectors.get(str(which), scenarios.equity)
    index = scenarios.real_estate if kind == "real_estate" else equity
    return index[1:] / index[:-1]


def _rolled_bond(term: int, scenarios: ScenarioSet) -> Floats:
    """The return of a zero-coupon bond whose term is restored at each year-end."""
    prices, per_year = scenarios.zero_coupon, scenarios.steps_per_year
    closing = prices[1:, :, term - 1].copy()
    closing[per_year - 1 :: per_year] = prices[per_year::per_year, :, term - 2] if term > 1 else 1.0
    growth: Floats = closing / prices[:-1, :, term - 1]
    return growth
