"""The standard formula's scenarios, written as rows of a shock set."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
import polars as pl

from perenne.arrays import Floats
from perenne.errors import Fault, InputError
from perenne.formats.insurer.assets.holding_columns import EQUITY_CATEGORIES
from perenne.messages import Message
from perenne.portfolio.assets.exposures import IS_DERIVATIVE, RISK_CLASS
from perenne.solvency.assumptions import SolvencyAssumptions
from perenne.solvency.curves import RegimeCurves
from perenne.solvency.risks import concentration, default
from perenne.solvency.risks.spread import spread_stress, spread_stresses
from perenne.solvency.risks.tree import EQUITY_TYPES, PARTS
from perenne.solvency.rules.formulas import bounded_adjustment, equity_fall
from perenne.solvency.rules.regime import Regime
from perenne.solvency.valued_fund import Valued

HEALTH_PREFIX = "health_slt_"
LIFE_SCENARIOS = (*PARTS["life"], *PARTS["lapse"])
"""These reach life business alone, and those with the prefix health business alone."""

SCHEMA = pl.Schema(
    {
        "shock": pl.String,
        "risk": pl.String,
        "selector": pl.String,
        "key": pl.String,
        "size": pl.Float64,
        "limit": pl.Float64,
        "adverse_only": pl.Boolean,
    }
)
_NO_ROWS = pl.DataFrame(schema=SCHEMA)


class _Row(NamedTuple):
    """The columns of `SCHEMA` that follow the shock's name."""

    risk: str
    selector: str | None = None
    key: str | None = None
    size: float = 0.0
    limit: float | None = None
    adverse_only: bool = False


@dataclass(frozen=True, eq=False)
class Shock:
    """One scenario. With no rows, the fund has no exposure to it and is not valued again."""

    name: str
    rows: pl.DataFrame
    outside_loss: float = 0.0
    """The loss on items outside the assets table, which policyholders do not share."""


@dataclass(frozen=True, eq=False)
class Scenarios:
    """Every shock, with the workings behind their sizes."""

    shocks: list[Shock]
    symmetric_adjustment: float
    exposures: pl.DataFrame
    """Those of the fund, with the categories and steps by which they are charged."""
    names: list[concentration.HeldName]
    concentration_base: float
    claims: list[default.Claim]


def regulatory_scenarios(
    valued: Valued,
    curves: RegimeCurves,
    regime: Regime,
    assumptions: SolvencyAssumptions,
    hedged: bool = True,
) -> Scenarios:
    """Unless `hedged`, derivatives keep their value in every shock."""
    exposures = _classify(valued.exposures, regime, assumptions)
    held = exposures.filter((pl.col("market_value") > 0) | IS_DERIVATIVE)
    adjustment = bounded_adjustment(assumptions.symmetric_adjustment or 0.0, regime)
    names = concentration.single_names(held, regime)
    base = float(concentration.assets_in_scope(held)["market_value"].sum())
    base += assumptions.other_assets
    claims = default.cash_claims(held, regime)
    claims += default.counterparty_claims(assumptions.counterparties, regime)
    market = [
        *_interest(valued, "interest_down", curves.interest_shock("down")),
        *_interest(valued, "interest_up", curves.interest_shock("up")),
        *asset_shocks(held, adjustment, regime, assumptions),
        _concentration(names, base),
        *_currency(held, regime),
    ]
    derivatives = held.filter(IS_DERIVATIVE)
    shocks = [
        *(_as_recognised(shock, derivatives, hedged) for shock in market),
        *_default(held, claims, regime),
        *_life(valued, regime),
        *(_health(regime) if "health" in valued.base.best_estimate else ()),
        _shock("intangible", [], regime.value("intangible_factor") * assumptions.intangible_assets),
    ]
    return Scenarios(shocks, adjustment, exposures, names, base, claims)


def with_claims(scenarios: Scenarios, more: list[default.Claim], regime: Regime) -> Scenarios:
    """With claims that could only be sized once the other shocks were valued."""
    claims, held = scenarios.claims + more, scenarios.exposures.filter(pl.col("market_value") > 0)
    resized = {shock.name: shock for shock in _default(held, claims, regime)}
    return replace(
        scenarios, claims=claims, shocks=[resized.get(s.name, s) for s in scenarios.shocks]
    )


def asset_shocks(
    held: pl.DataFrame, adjustment: float, regime: Regime, assumptions: SolvencyAssumptions
) -> list[Shock]:
    """The equity, property and spread scenarios."""
    return [
        *_equity(held, adjustment, regime, assumptions),
        _property(held, regime),
        _spread(held, regime, assumptions),
    ]


def currency_move(currency: str, regime: Regime) -> float:
    """How far a currency moves against the euro: less if it is pegged (Art. 188)."""
    pegged = regime.find(f"currency_shock_{currency.lower()}")
    return regime.value("currency_shock") if pegged is None else pegged


def _shock(name: str, rows: Iterable[_Row], outside_loss: float = 0.0) -> Shock:
    columns = list(zip(*((name, *row) for row in rows if row.size), strict=True))
    frame = pl.DataFrame(columns, SCHEMA, orient="col") if columns else _NO_ROWS
    return Shock(name, frame, outside_loss)


def _falling(name: str, risk: str, ids: pl.Series, falls: Floats, outside_loss: float) -> Shock:
    """As `_shock` of `_falls`, for as many exposures as a fund has."""
    if not falls.any():
        return Shock(name, _NO_ROWS, outside_loss)
    common = _shock(name, _falls(risk, [("", 1.0)])).rows[np.zeros(len(ids), np.uint32)]
    rows = common.with_columns(key=ids, size=pl.Series(-falls)).filter(pl.Series(falls != 0))
    return Shock(name, rows, outside_loss)


def _as_recognised(shock: Shock, derivatives: pl.DataFrame, hedged: bool) -> Shock:
    """A derivative's loss counts, and the `recognised` share of its gain (Art. 209 to 212)."""
    if derivatives.is_empty():
        return shock
    moved = pl.lit("interest" in shock.rows["risk"])
    moved |= (pl.col("category") == "type1") & (shock.name == "equity_type1")
    if shock.name.startswith("currency"):
        moved = pl.col("currency") == shock.name.rpartition("_")[2]
    shares = derivatives.filter(moved).select("exposure_id", "recognised").rows()
    cuts = (_Row("hedge", "exposure_id", key, hedged * s - 1, None, hedged) for key, s in shares)
    return replace(shock, rows=pl.concat([shock.rows, _shock(shock.name, cuts).rows]))


def _falls(risk: str, falls: Iterable[tuple[str, float]]) -> list[_Row]:
    return [_Row(risk, "exposure_id", exposure, -fall) for exposure, fall in falls]


def _interest(valued: Valued, name: str, curve_rows: pl.DataFrame) -> Iterator[Shock]:
    """Each currency's rates move alone, so that no gain in one offsets a loss in another.

    Art. 165(1) adds the currencies' charges, which Art. 83(5) floors at zero. Provisions are in
    euros, so other rates reach only the value of bonds.
    """
    value, currency = pl.col("market_value"), pl.col("currency")
    is_foreign = (pl.col("asset_class") == "bond") & (currency != "EUR") & (value > 0)
    if valued.exposures.filter(is_foreign).is_empty():
        yield Shock(name, curve_rows)
        return
    kept = pl.Series(valued.exposure_values(curve_rows)) / value
    bonds = valued.exposures.with_columns(kept=kept).filter(is_foreign)
    restored = _falls("assets", bonds.select("exposure_id", 1 - 1 / pl.col("kept")).rows())
    euro = _shock(f"{name}_EUR", restored)
    yield Shock(euro.name, pl.concat([curve_rows.with_columns(shock=pl.lit(euro.name)), euro.rows]))
    for (code,), own in sorted(bonds.partition_by("currency", as_dict=True).items()):
        falls = own.select("exposure_id", 1 - pl.col("kept")).rows()
        yield _shock(f"{name}_{code}", _falls("assets", falls))


def _classify(
    exposures: pl.DataFrame, regime: Regime, assumptions: SolvencyAssumptions
) -> pl.DataFrame:
    """Make long-term what the user names. The rating of a fund with bonds is not its banks'."""
    kind, category = pl.col("asset_class"), pl.col("category").cast(pl.String)
    named = pl.col("holding_id").is_in(list(assumptions.long_term_equity_from_2027))
    ordinary = (kind == "equity") & category.is_in(["type1", "type2"]) & ~pl.col("unit_linked")
    known = set(exposures.filter(named & ordinary)["holding_id"])
    faults = [
        Fault(
            "assumptions",
            Message("is not a holding of type 1 or type 2 equity"),
            column="solvency.long_term_equity_from_2027",
            value=holding,
        )
        for holding in assumptions.long_term_equity_from_2027
        if holding not in known
    ]
    if faults:
        raise InputError(*faults)
    beside_bonds = (kind == "cash") & (pl.col("bond_share").fill_null(0.0) > 0)
    return exposures.with_columns(
        category=pl.when(named & ordinary & pl.lit(regime.rules("long_term_equity") == "2027"))
        .then("long_term_" + category)
        .otherwise(category),
        credit_step=pl.when(~beside_bonds).then("credit_step"),
    )


def equity_type(category: str) -> str:
    """Strategic and long-term equities stay with their type (Art. 169)."""
    return category.removeprefix("strategic_").removeprefix("long_term_")


def _equity(
    held: pl.DataFrame, adjustment: float, regime: Regime, assumptions: SolvencyAssumptions
) -> Iterator[Shock]:
    falls = {category: equity_fall(category, adjustment, regime) for category in EQUITY_CATEGORIES}
    lines = held.filter(RISK_CLASS == "equity").select("exposure_id", "category").rows()
    for name in EQUITY_TYPES:
        own = ((key, falls[category]) for key, category in lines if equity_type(category) == name)
        rows = _falls("equity", own)
        outside = falls[name] * assumptions.other_assets if name == "type2" else 0.0
        yield _shock(f"equity_{name}", rows, outside)


def _property(held: pl.DataFrame, regime: Regime) -> Shock:
    exposed = (held["asset_class"] == "property").any()
    return _shock("property", [_Row("property", size=-regime.value("property_shock"))] * exposed)


def _spread(held: pl.DataFrame, regime: Regime, assumptions: SolvencyAssumptions) -> Shock:
    bonds = held.filter(pl.col("asset_class") == "bond")
    outside = 0.0
    for loan in assumptions.counterparties:
        if loan.kind == "defaulted_loan" and loan.value and regime.rules("default") == "2026":
            outside += loan.value * spread_stress(
                "corporate",
                loan.credit_step,
                loan.duration,
                regime,
                issuer_type=loan.issuer_type,
                solvency_ratio=loan.solvency_ratio,
                collateral_cover=loan.collateral / loan.value,
            )
    return _falling(
        "spread", "spread", bonds["exposure_id"], spread_stresses(bonds, regime), outside
    )


def _concentration(names: list[concentration.HeldName], base: float) -> Shock:
    """One scenario in which each name loses its Euler share of the charge."""
    charge = concentration.concentration_risk(names, base)
    falls = [
        (exposure, name.loss(base) ** 2 / charge / name.exposure)
        for name in names
        if name.loss(base) > 0
        for exposure in name.exposure_ids
    ]
    return _shock("concentration", _falls("assets", falls))


def _currency(held: pl.DataFrame, regime: Regime) -> Iterator[Shock]:
    for currency in sorted(set(held["currency"]) - {"EUR"}):
        move = currency_move(currency, regime)
        for direction, size in (("down", -move), ("up", move)):
            rows = [_Row("assets", "currency", currency, size)]
            yield _shock(f"currency_{direction}_{currency}", rows)


def _default(held: pl.DataFrame, claims: list[default.Claim], regime: Regime) -> Iterator[Shock]:
    """The fund's cash bears its share of the type 1 charge at once (Art. 206(2))."""
    charges = default.default_charges(claims, regime)
    cash = default.cash_at_bank(held).filter(pl.col("category") != "state_guaranteed")
    at_risk = sum(claim.loss_given_default for claim in claims if claim.probability)
    fall = min(1.0, charges["default_type1"] / at_risk) if at_risk else 0.0
    outside = charges["default_type1"] - fall * float(cash["market_value"].sum())
    rows = _falls("assets", ((exposure, fall) for exposure in cash["exposure_id"]))
    yield _shock("default_type1", rows, max(0.0, outside))
    yield _shock("default_type2", [], charges["default_type2"])


def _on_lives(regime: Regime) -> dict[str, list[_Row]]:
    """Art. 137 to 143. An adverse row applies only to the contracts whose provisions rise."""
    value = regime.value

    def adverse(risk: str, parameter: str, limit: float | None = None) -> _Row:
        return _Row(risk, size=value(parameter), limit=limit, adverse_only=True)

    pensions = adverse("mass_lapse", "mass_lapse_group_pension")
    return {
        "mortality": [adverse("mortality", "mortality_shock")],
        "longevity": [adverse("mortality", "longevity_shock")],
        "disability": [
            _Row("disability", "year", "1", value("disability_first_year")),
            _Row("disability", "year", "later", value("disability_later_years")),
        ],
        "expense": [
            _Row("expense", size=value("expense_shock")),
            _Row("expense_inflation", size=value("expense_inflation_shock")),
        ],
        "revision": [_Row("revision", size=value("revision_shock"))],
        "lapse_up": [adverse("lapse", "lapse_up")],
        "lapse_down": [adverse("lapse", "lapse_down", value("lapse_down_limit"))],
        "lapse_mass": [
            adverse("mass_lapse", "mass_lapse"),
            pensions._replace(selector="segment", key="group_pension"),
        ],
        "catastrophe": [adverse("catastrophe", "catastrophe_shock")],
    }


def _life(valued: Valued, regime: Regime) -> Iterator[Shock]:
    flows = valued.cash_flows
    moves = (flows["surrenders"] != 0) | (flows["premiums"] != 0)
    can_leave = (
        "other_life" in valued.base.best_estimate
        or any(valued.surrender_values.values())
        or bool(moves.any())
    )
    exposed = {"disability": valued.disability_cover, "revision": valued.revisable_annuities}
    exposed |= dict.fromkeys(PARTS["lapse"], can_leave)
    for name, rows in _on_lives(regime).items():
        yield _shock(name, rows if exposed.get(name, True) else [])


def _health(regime: Regime) -> Iterator[Shock]:
    """Art. 152 to 159 take the sizes of the life shocks, but for revision."""
    scenarios = _on_lives(regime) | {
        "revision": [_Row("revision", size=regime.value("health_revision_shock"))]
    }
    del scenarios["catastrophe"]
    return (_shock(HEALTH_PREFIX + name, rows) for name, rows in scenarios.items())
