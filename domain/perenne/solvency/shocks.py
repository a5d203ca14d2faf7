"""The standard formula's scenarios, written as rows of a shock set."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass

import polars as pl

from perenne.errors import Fault, InputError
from perenne.formats.holdings import EQUITY_CATEGORIES
from perenne.solvency import concentration, default
from perenne.solvency.assumptions import SolvencyAssumptions
from perenne.solvency.balance import Valued
from perenne.solvency.curves import RegimeCurves
from perenne.solvency.formulas import equity_fall
from perenne.solvency.regime import Regime
from perenne.solvency.spread import credit_category, spread_stress
from perenne.solvency.tree import EQUITY_TYPES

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

_Row = tuple[str, str | None, str | None, float, float | None, bool]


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
    """Those of the fund, with the equity categories that the regime gives them."""
    names: list[concentration.Name]
    concentration_base: float
    claims: list[default.Claim]


def regulatory_scenarios(
    valued: Valued, curves: RegimeCurves, regime: Regime, assumptions: SolvencyAssumptions
) -> Scenarios:
    exposures = _classify(valued.exposures, regime, assumptions)
    held = exposures.filter(pl.col("market_value") > 0)
    limit = regime.value("symmetric_adjustment_limit")
    adjustment = min(max(assumptions.symmetric_adjustment or 0.0, -limit), limit)
    names = concentration.single_names(held, regime)
    base = float(concentration.assets_in_scope(held)["market_value"].sum())
    base += assumptions.other_assets
    claims = default.cash_claims(held, regime)
    claims += default.counterparty_claims(assumptions.counterparties, regime)
    shocks = [
        _interest("interest_down", curves.interest_shock("down")),
        _interest("interest_up", curves.interest_shock("up")),
        *asset_shocks(held, adjustment, regime, assumptions),
        _concentration(names, base),
        *_currency(held, regime),
        *_default(held, claims, regime),
        *_life(valued, regime),
        _shock("intangible", [], regime.value("intangible_factor") * assumptions.intangible_assets),
    ]
    return Scenarios(shocks, adjustment, exposures, names, base, claims)


def asset_shocks(
    held: pl.DataFrame, adjustment: float, regime: Regime, assumptions: SolvencyAssumptions
) -> list[Shock]:
    """The equity, property and spread scenarios."""
    return [
        *_equity(held, adjustment, regime, assumptions),
        _property(held, regime),
        _spread(held, regime, assumptions),
    ]


def without_volatility_adjustment(curves: RegimeCurves) -> pl.DataFrame:
    """The rows that bring the discount curve back to the basic one."""
    moves = zip(curves.basic.maturities, curves.basic.spot - curves.discount.spot, strict=True)
    rows = [_row("discount", move, "maturity", f"{maturity:g}") for maturity, move in moves]
    return _shock("without_volatility_adjustment", rows).rows


def currency_rule(currency: str, regime: Regime) -> str:
    """The parameter that gives a currency's move."""
    pegged = f"currency_shock_{currency.lower()}"
    return "currency_shock" if regime.find(pegged) is None else pegged


def _row(
    risk: str,
    size: float,
    selector: str | None = None,
    key: str | None = None,
    *,
    limit: float | None = None,
    adverse_only: bool = False,
) -> _Row:
    return risk, selector, key, float(size), limit, adverse_only


def _shock(name: str, rows: Iterable[_Row], outside_loss: float = 0.0) -> Shock:
    moving = [(name, *row) for row in rows if row[3]]
    return Shock(name, pl.DataFrame(moving, schema=SCHEMA, orient="row"), outside_loss)


def _falls(risk: str, falls: Iterable[tuple[str, float]]) -> list[_Row]:
    return [_row(risk, -fall, "exposure_id", exposure) for exposure, fall in falls]


def _classify(
    exposures: pl.DataFrame, regime: Regime, assumptions: SolvencyAssumptions
) -> pl.DataFrame:
    """Make type 2 of what no other sub-module covers, and long-term of what the user names."""
    kind, category = pl.col("asset_class"), pl.col("category").cast(pl.String)
    named = pl.col("holding_id").is_in(list(assumptions.long_term_equity_from_2027))
    ordinary = (kind == "equity") & category.is_in(["type1", "type2"])
    known = set(exposures.filter(named & ordinary)["holding_id"])
    faults = [
        Fault(
            "assumptions",
            "is not a holding of type 1 or type 2 equity",
            column="solvency.long_term_equity_from_2027",
            value=holding,
        )
        for holding in assumptions.long_term_equity_from_2027
        if holding not in known
    ]
    unknown = exposures.filter(kind == "equity", ~category.is_in(EQUITY_CATEGORIES))
    faults += [
        Fault("assets", f"is not a category of equity (holding {holding})", None, "category", name)
        for holding, name in unknown.select("holding_id", "category").rows()
    ]
    if faults:
        raise InputError(*faults)
    return exposures.with_columns(
        category=pl.when(kind == "other")
        .then(pl.lit("type2"))
        .when(named & ordinary & pl.lit(regime.rules("long_term_equity") == "2027"))
        .then("long_term_" + category)
        .otherwise(category)
    )


def _interest(name: str, rows: pl.DataFrame) -> Shock:
    named = pl.concat([SCHEMA.to_frame(), rows], how="diagonal_relaxed").select(SCHEMA.names())
    filled = named.with_columns(pl.col("adverse_only").fill_null(False), shock=pl.lit(name))
    return Shock(name, filled.cast(SCHEMA))


def equity_type(category: str) -> str:
    """Strategic and long-term equities stay with their type (Art. 169)."""
    return category.removeprefix("strategic_").removeprefix("long_term_")


def _equity(
    held: pl.DataFrame, adjustment: float, regime: Regime, assumptions: SolvencyAssumptions
) -> Iterator[Shock]:
    falls = {category: equity_fall(category, adjustment, regime) for category in EQUITY_CATEGORIES}
    equities = held.filter(pl.col("asset_class").is_in(["equity", "other"]))
    lines = equities.select("exposure_id", "asset_class", "category").rows()
    for name in EQUITY_TYPES:
        rows = [
            _row("equity" if kind == "equity" else "assets", -falls[category], "exposure_id", key)
            for key, kind, category in lines
            if equity_type(category) == name
        ]
        outside = falls[name] * assumptions.other_assets if name == "type2" else 0.0
        yield _shock(f"equity_{name}", rows, outside)


def _property(held: pl.DataFrame, regime: Regime) -> Shock:
    exposed = (held["asset_class"] == "property").any()
    return _shock("property", [_row("property", -regime.value("property_shock"))] * exposed)


def _spread(held: pl.DataFrame, regime: Regime, assumptions: SolvencyAssumptions) -> Shock:
    falls = [
        (
            bond["exposure_id"],
            spread_stress(
                credit_category(bond["category"], bond["currency"]),
                bond["credit_step"],
                bond["duration"],
                regime,
                issuer_type=bond["issuer_type"],
                solvency_ratio=bond["issuer_solvency_ratio"],
                collateral_cover=(bond["collateral"] or 0.0) / bond["market_value"],
            ),
        )
        for bond in held.filter(pl.col("asset_class") == "bond").iter_rows(named=True)
    ]
    outside = 0.0
    for loan in assumptions.counterparties:
        if loan.kind == "defaulted_loan" and loan.value and regime.rules("default") == "2026":
            cover = loan.collateral / loan.value
            outside += loan.value * spread_stress(
                "corporate", loan.credit_step, loan.duration, regime, collateral_cover=cover
            )
    return _shock("spread", _falls("spread", falls), outside)


def _concentration(names: list[concentration.Name], base: float) -> Shock:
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
        move = regime.value(currency_rule(currency, regime))
        for direction, size in (("down", -move), ("up", move)):
            rows = [_row("assets", size, "currency", currency)]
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


def _life(valued: Valued, regime: Regime) -> Iterator[Shock]:
    value = regime.value
    flows = valued.cash_flows
    moves = (flows["surrenders"] != 0) | (flows["premiums"] != 0)
    can_leave = any(valued.surrender_values.values()) or bool(moves.any())
    lapses = {
        "lapse_up": [_row("lapse", value("lapse_up"), adverse_only=True)],
        "lapse_down": [
            _row("lapse", value("lapse_down"), limit=value("lapse_down_limit"), adverse_only=True)
        ],
        "lapse_mass": [
            _row("mass_lapse", value("mass_lapse"), adverse_only=True),
            _row(
                "mass_lapse",
                value("mass_lapse_group_pension"),
                "segment",
                "group_pension",
                adverse_only=True,
            ),
        ],
    }
    disability = [
        _row("disability", value("disability_first_year"), "year", "1"),
        _row("disability", value("disability_later_years"), "year", "later"),
    ]
    expenses = [
        _row("expense", value("expense_shock")),
        _row("expense_inflation", value("expense_inflation_shock")),
    ]
    revision = [_row("revision", value("revision_shock"))]
    for name in ("mortality", "longevity"):
        yield _shock(name, [_row("mortality", value(f"{name}_shock"), adverse_only=True)])
    yield _shock("disability", disability if valued.disability_cover else [])
    yield _shock("expense", expenses)
    yield _shock("revision", revision if valued.revisable_annuities else [])
    for name, rows in lapses.items():
        yield _shock(name, rows if can_leave else [])
    yield _shock(
        "catastrophe", [_row("catastrophe", value("catastrophe_shock"), adverse_only=True)]
    )
