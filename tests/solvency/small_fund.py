"""A fictional fund so plain that every charge can be worked by hand. Amounts are in millions.

Euro savings pay one guaranteed sum after ten years. Discretionary benefits take 60% of any change
in the fund's other net assets, as long as they last. Unit-linked provisions are 95% of the units.
"""

import datetime
from dataclasses import replace

import numpy as np
import polars as pl

from perenne.formats.settings import decode
from perenne.solvency.assumptions import SolvencyAssumptions
from perenne.solvency.capital import solvency_figures
from perenne.solvency.curves import CURVE, CurveSettings, regime_curves
from perenne.solvency.reporting.report import capital_summary, explained
from perenne.solvency.rules.regime import regime_for
from perenne.solvency.stressed import under_shocks
from perenne.solvency.valued_fund import Balance, Books, Structure

M = 1e6
CLOSE = datetime.date(2025, 12, 31)
CURVE_DATASET = CURVE.builtins["eur-2025-12-31"]()
GUARANTEED, TERM, SHARING = 700 * M, 10, 0.6
LIFE_COSTS = {
    ("mortality", True): 2 * M,
    ("mortality", False): 5 * M,
    ("expense", True): 3 * M,
    ("expense_inflation", True): 1 * M,
    ("lapse", True): 4 * M,
    ("lapse", False): 6 * M,
    ("mass_lapse", True): 10 * M,
    ("catastrophe", True): 1 * M,
    ("revision", True): 2 * M,
    ("disability", True): 1 * M,
}
"""The rise in guaranteed provisions, by risk and by whether the shock is upwards."""

SCHEMA = {
    **dict.fromkeys(["holding_id", "exposure_id", "asset_type", "asset_class"], pl.String),
    **dict.fromkeys(["category", "rating", "issuer", "issuer_type", "currency"], pl.String),
    **dict.fromkeys(["market_value", "book_value", "duration", "collateral"], pl.Float64),
    **dict.fromkeys(["issuer_solvency_ratio", "bond_share"], pl.Float64),
    "credit_step": pl.Int64,
    "looked_through": pl.Boolean,
    "unit_linked": pl.Boolean,
}


def holding(name, asset_class, category, millions, **more):
    return {
        "holding_id": name,
        "exposure_id": name,
        "issuer": name,
        "asset_type": "fixed_bond" if asset_class == "bond" else asset_class,
        "asset_class": asset_class,
        "category": category,
        "market_value": millions * M,
        "book_value": 0.9 * millions * M,
        "currency": "EUR",
        "looked_through": False,
        "unit_linked": False,
    } | more


def exposures(*holdings):
    return pl.DataFrame(list(holdings), schema=SCHEMA)


HOLDINGS = (
    holding("state", "bond", "sovereign_eea", 700, duration=5.0),
    *(holding(f"firm{n}", "bond", "corporate", 20, duration=4.0, credit_step=2) for n in range(5)),
    *(holding(f"share{n}", "equity", "type1", 10) for n in range(10)),
    holding("tower", "property", "property", 80),
    holding("account", "cash", "bank", 20, credit_step=2),
    holding("units", "equity", "type1", 200, asset_type="fund", unit_linked=True),
)


class SmallFund:
    tax_rate = 0.25
    threads = 1
    capital_at_risk = 10 * M
    revisable_annuities = False
    disability_cover = False
    structure = Structure()
    unit_linked_expenses = 0.0

    def __init__(self, curves, holdings=HOLDINGS, fdb=200 * M, guaranteed=GUARANTEED):
        self.curves, self.exposures = curves, exposures(*holdings)
        self.fdb, self.guaranteed = fdb, guaranteed
        self.linked = self.exposures["unit_linked"].to_numpy()
        self.values = self.exposures["market_value"].to_numpy()
        self.base = self._balance(self.values, guaranteed)
        self.revalued = []
        self.surrender_values = {"euro_savings": guaranteed, "unit_linked": 180 * M}
        book = self.exposures["book_value"].to_numpy()
        reserves = {"euro_savings": 800 * M, "unit_linked": book[self.linked].sum()}
        equity = book.sum() - sum(reserves.values()) - 45 * M
        self.books = Books(book.sum(), reserves, (5 * M,) * 8, 0.0, 5 * M, equity)
        self.cash_flows = self._cash_flows()

    @property
    def unadjusted(self):
        rates = (curve.spot[TERM - 1] for curve in (self.curves.discount, self.curves.basic))
        growth = ((1 + next(rates)) / (1 + next(rates))) ** TERM
        curves = replace(self.curves, discount=self.curves.basic)
        fdb = self.fdb - SHARING * self.guaranteed * (growth - 1) * bool(self.fdb)
        return SmallFund(curves, self.exposures.to_dicts(), fdb, self.guaranteed * growth)

    def exposure_values(self, shock):
        return self._after(shock).exposure_values

    def revalue(self, shock):
        self.revalued.append(shock["shock"][0])
        return self._after(shock)

    def _after(self, shock):
        values, guaranteed, rate_moves = self.values.copy(), self.guaranteed, np.zeros(2)
        for row in shock.iter_rows(named=True):
            risk, size = row["risk"], row["size"]
            if risk in ("equity", "property", "spread", "assets"):
                values[self._selected(row)] *= 1 + size
            elif risk in ("interest", "discount"):
                rate_moves[int(risk == "discount")] += size * (row["key"] == str(TERM))
            elif row["key"] in (None, "1"):
                guaranteed += LIFE_COSTS[risk, size > 0]
        values *= 1 - self.exposures["duration"].fill_null(0).to_numpy() * rate_moves[0]
        rate = self.curves.discount.spot[TERM - 1]
        return self._balance(
            values, guaranteed * ((1 + rate) / (1 + rate + sum(rate_moves))) ** TERM
        )

    def _selected(self, row):
        kind = {"spread": "bond"}.get(row["risk"], row["risk"])
        test = pl.lit(True) if kind == "assets" else pl.col("asset_class") == kind
        if row["selector"]:
            test &= pl.col(row["selector"]) == row["key"]
        return self.exposures.select(test).to_series().to_numpy()

    def _balance(self, values, guaranteed):
        gain = (values - self.values)[~self.linked].sum() - (guaranteed - self.guaranteed)
        fdb = max(0.0, self.fdb + SHARING * gain) if self.fdb else 0.0
        provisions = {
            "euro_savings": guaranteed + fdb,
            "unit_linked": 0.95 * values[self.linked].sum(),
            "annuities": 0.0,
        }
        samples = np.array([[*provisions.values()], [fdb, 0.0, 0.0]])[:, :, None]
        return Balance.of(float(values.sum()), values, samples)

    def _cash_flows(self):
        idle = "deaths surrenders annuities social_levies terminal expenses commissions premiums"
        rows = []
        for segment, amount in self.base.best_estimate.items():
            for year in range(1, TERM + 1):
                paid = amount * (year == TERM)
                rows.append(
                    dict.fromkeys([*idle.split(), "switches"], 0.0)
                    | {"segment": segment, "year": year, "maturities": paid, "net_outgo": paid}
                    | {"opening_reserve": amount}
                    | {"guaranteed_outgo": paid - self.base.fdb[segment] * (year == TERM)}
                )
        return pl.DataFrame(rows)


def setting(regime="2026", adjusted=False, **assumptions):
    """The curves, the regime and the assumptions, in the order that a position takes them."""
    known = {"symmetric_adjustment": 0.0, "premiums": 0.0, "unit_linked_expenses": 2 * M}
    known |= {"charges": {"health": 0.0, "non_life": 0.0}}
    values = {key: value for key, value in (known | assumptions).items() if value is not None}
    solvency = decode(values, SolvencyAssumptions, "assumptions")
    rules = regime_for(CLOSE, regime, solvency.overrides)
    curves = regime_curves(
        CURVE_DATASET,
        valuation_date=CLOSE,
        regime=rules,
        volatility_adjustment=adjusted,
        settings=CurveSettings(),
    )
    return curves, rules, solvency


def solvency_position(fund, curves, regime, solvency):
    stressed = under_shocks(fund, curves, regime, solvency)
    return capital_summary(stressed, solvency_figures(stressed)) | explained(stressed)


def position(holdings=HOLDINGS, fund=None, **choices):
    curves, regime, solvency = setting(**choices)
    return solvency_position(SmallFund(curves, holdings, **(fund or {})), curves, regime, solvency)
