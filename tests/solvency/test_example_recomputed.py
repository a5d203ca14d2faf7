"""The example's SCR, MCR, risk margin and own funds, worked again as a reviewer would.

Only the input files and the result's tables of projections are read. Every factor is typed from
Regulation 2015/35, and no function of `perenne.solvency` is called.
"""

import math
import tomllib

import numpy as np
import polars as pl
import pytest

import perenne

CLOSE = 1e-9
BENEFITS = ["deaths", "surrenders", "maturities", "annuities", "social_levies", "terminal"]
LIFE = ["mortality", "longevity", "expense", "lapse", "catastrophe"]
LIFE_MATRIX = [
    [1, -0.25, 0.25, 0, 0.25],
    [-0.25, 1, 0.25, 0.25, 0],
    [0.25, 0.25, 1, 0.5, 0.25],
    [0, 0.25, 0.5, 1, 0.25],
    [0.25, 0, 0.25, 0.25, 1],
]
GROSS, NET = 0, 1


def aggregated(matrix, charges):
    return math.sqrt(np.array(charges) @ np.array(matrix) @ np.array(charges))


def market_matrix(direction, rules):
    """Interest, equity, property, spread, concentration."""
    a = 0.5 if direction == "interest_down" else 0
    b = a / 2 if rules == 2027 else a
    return [
        [1, a, a, b, 0],
        [a, 1, 0.75, 0.75, 0],
        [a, 0.75, 1, 0.5, 0],
        [b, 0.75, 0.5, 1, 0],
        [0, 0, 0, 0, 1],
    ]


class Reviewer:
    def __init__(self, folder, rules, adjusted=True):
        changes = {"scenarios.count": 64, "regime": rules, "volatility_adjustment": adjusted}
        result = perenne.run(folder / "valuation.toml", changes)
        # The undertaking that takes the book over applies no adjustment (EIOPA's Q&A 2350).
        self.reference = Reviewer(folder, rules, adjusted=False) if adjusted else self
        self.rules, self.metrics, self.tables = rules, result.metrics, result.tables
        self.given = tomllib.loads((folder / "assumptions.toml").read_text("utf-8"))
        self.assets = pl.read_csv(folder / "assets.csv", infer_schema_length=None)
        self.balances = self.tables["shock_balances"].rows_by_key("shock", named=True, unique=True)
        self.base = self.balances["base"]
        self.surplus = self.surplus_funds()
        self.fdb = self.base["fdb"] - self.surplus
        self.units = self.segment("base", "unit_linked")["best_estimate"]
        self.euro = self.base["best_estimate"] - self.units - self.surplus

    def segment(self, shock, name):
        return self.tables["shock_segments"].filter(shock=shock, segment=name).row(0, named=True)

    def prices(self, curve):
        """From year 0."""
        spot = self.tables["curves"].filter(shock=curve)["spot"].to_numpy()
        return np.append(1.0, (1 + spot) ** -np.arange(1, len(spot) + 1))

    def flows(self, segment, columns):
        rows = self.tables["discounted_cash_flows"].filter(segment=segment)
        return rows.select(columns).to_numpy().sum(axis=1)

    def surplus_funds(self):
        late = self.flows("euro_savings", BENEFITS)[8:]
        admissible = sum(self.given["opening"]["ppe_vintages"][:-1])
        return admissible * late.sum() / (late / self.prices("base")[9 : 9 + len(late)]).sum()

    def charge(self, shock):
        base, after = self.base, self.balances[shock]
        loss = base["assets"] - after["assets"]
        gross = loss + after["guaranteed"] - base["guaranteed"]
        return max(0, gross), max(0, loss + after["best_estimate"] - base["best_estimate"])

    def binding(self, *shocks):
        return max(shocks, key=lambda shock: self.charge(shock)[NET])

    def life_shocks(self):
        lapse = self.binding("lapse_up", "lapse_down", "lapse_mass")
        return [lapse if risk == "lapse" else risk for risk in LIFE]

    def bscr(self, side):
        def charge(shock):
            return self.charge(shock)[side]

        direction = self.binding("interest_down", "interest_up")
        equity = aggregated([[1, 0.75], [0.75, 1]], [charge(f"equity_type{n}") for n in (1, 2)])
        others = [charge(shock) for shock in ("property", "spread", "concentration")]
        market = aggregated(
            market_matrix(direction, self.rules), [charge(direction), equity, *others]
        )
        life = aggregated(LIFE_MATRIX, [charge(shock) for shock in self.life_shocks()])
        return aggregated(0.25 + 0.75 * np.eye(3), [market, charge("default_type1"), life])

    def operational(self, bscr):
        given = self.given["solvency"]
        growth = max(0, given["premiums"] - 1.2 * given["previous_premiums"])
        basic = max(0.04 * (given["premiums"] + growth), 0.0045 * self.euro)
        return min(0.3 * bscr, basic) + 0.25 * given["unit_linked_expenses"]

    def left(self, segment, risk):
        """A risk's driver at the start of each year, as docs/solvency.md lists them."""
        costs = ["expenses", "commissions"]
        columns = {"mortality": "deaths", "expense": costs, "lapse": "opening_reserve"}
        flows = self.flows(segment, columns.get(risk, BENEFITS))
        prices = self.prices("base")[: len(flows)]
        flows = flows * prices if risk == "lapse" else flows
        return np.array([flows[year:].sum() for year in range(len(flows))]) / prices

    def risk_margin(self):
        segments = ("euro_savings", "unit_linked")
        book = sum(self.left(segment, "book") for segment in segments)
        book /= book[0]
        charges = []
        for risk, shock in zip(LIFE, self.life_shocks(), strict=True):
            rises = [max(0, self.segment(shock, s)["guaranteed_change"]) for s in segments]
            if not any(rises):
                rises = [max(0, self.segment(shock, s)["best_estimate_change"]) for s in segments]
            drivers = [self.left(segment, risk) for segment in segments]
            pattern = np.average([driver / driver[0] for driver in drivers], 0, rises)
            charges.append(np.outer(self.charge(shock), pattern))
        gross, net = (
            np.array([aggregated(LIFE_MATRIX, year) for year in np.array(charges)[:, side].T])
            for side in (GROSS, NET)
        )
        capital = gross - np.clip(gross - net, 0, self.fdb * book)
        capital += self.operational(gross[0]) * book
        years = np.arange(len(capital))
        cost = 0.06 if self.rules == 2026 else 0.0475 * np.maximum(0.96**years, 0.5)
        return (cost * capital * self.prices("base")[years + 1]).sum()


@pytest.fixture(scope="module", params=[2026, 2027])
def reviewer(request, tmp_path_factory):
    folder = perenne.example(tmp_path_factory.mktemp("insurer"), policies=8000, bonds=40)
    return Reviewer(folder, request.param)


def test_the_holdings_lose_what_the_regulation_says(reviewer):
    lost = reviewer.tables["shock_holdings"].filter(unit_linked=False)
    held = reviewer.assets
    for shock, holdings, fall in (
        ("equity_type1", held.filter(category="type1"), 0.39 + 0.05),
        ("equity_type2", held.filter(category="type2"), 0.49 + 0.05),
        ("property", held.filter(asset_type="property"), 0.25),
    ):
        expected = fall * holdings["market_value"].sum()
        assert lost.filter(shock=shock)["loss"].sum() == pytest.approx(expected, rel=CLOSE)
    cash = held.filter(asset_type="cash")
    p = np.array([{"AA": 0.0001, "A": 0.0005}[rating.strip("+-")] for rating in cash["rating"]])
    lgd = cash["market_value"].to_numpy()
    variance = (1.5 * p * (1 - p) / (2.5 - p) * lgd**2).sum() + sum(
        a * (1 - a) * b * (1 - b) / (1.25 * (a + b) - a * b) * x * y
        for a, x in zip(p, lgd, strict=True)
        for b, y in zip(p, lgd, strict=True)
    )
    found = lost.filter(shock="default_type1")["loss"].sum()
    assert found == pytest.approx(3 * math.sqrt(variance), rel=CLOSE)


def test_the_whole_position_follows_from_the_projections(reviewer):
    bscr, margin = reviewer.bscr(GROSS), reviewer.reference.risk_margin()
    before_tax = reviewer.base["assets"] - reviewer.euro - reviewer.units - margin
    opening, tax_rate = reviewer.given["opening"], 0.2583
    statutory = reviewer.metrics["book_equity"] + opening["capitalisation_reserve"]
    tax = max(0, tax_rate * (before_tax - reviewer.surplus - statutory))
    loss = bscr + reviewer.operational(bscr) - min(bscr - reviewer.bscr(NET), reviewer.fdb)
    scr = loss - min(tax_rate * loss, tax)

    at_risk = pl.col("euro_reserve") + pl.col("unit_linked_reserve") - pl.col("best_estimate")
    linear = (
        0.037 * (reviewer.euro - reviewer.fdb)
        - 0.052 * reviewer.fdb
        + 0.007 * reviewer.units
        + 0.0007 * reviewer.tables["policy_values"].select(at_risk.clip(0).sum()).item()
    )
    expected = {
        "surplus_funds": reviewer.surplus,
        "bscr": bscr,
        "risk_margin": margin,
        "scr": scr,
        "linear_mcr": linear,
        "mcr": max(min(max(linear, 0.25 * scr), 0.45 * scr), 4e6),
        "own_funds": before_tax - tax,
        "solvency_ratio": (before_tax - tax) / scr,
    }
    assert {name: reviewer.metrics[name] for name in expected} == pytest.approx(expected, rel=CLOSE)
