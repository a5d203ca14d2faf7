"""Build a look-alike of each insurer in a file of published totals, and compare their capital.

    python examples/real_insurers.py PUBLISHED.csv [SCENARIOS]

The file has a row for each insurer, in millions of euros at 2025-12-31, with the columns of
`COLUMNS`. Three figures are fitted: the best estimate by the size of the book, own funds by the
shareholders' assets, and the gross market charge by the share of equities and property. Everything
else is the same for all. `docs/validation.md` discusses the gaps.
"""

import datetime
import sys
import tomllib
from pathlib import Path
from typing import NamedTuple

import numpy as np
import polars as pl

import perenne
from perenne.examples.insurers import parts, standard
from perenne.examples.valuation import basic_curve
from perenne.formats.settings import with_values
from perenne.solvency.curves import CURVE as CURVES
from perenne.studies.core.inputs import builtin

DATE, CURVE, MILLION = datetime.date(2025, 12, 31), "builtin:eur-2025-12-31", 1e6
COLUMNS = (
    *("insurer", "best_estimate", "own_funds", "restricted_t1", "tier2", "market", "default"),
    *("life", "health", "diversification", "operational", "risk_margin", "scr"),
)
FITTED = ("best_estimate", "own_funds", "market")
COMPARED = ("life", "risk_margin", "absorption", "scr")
TOLERANCE, MOST_STEPS = 0.003, 12
ASSUMPTIONS = tomllib.loads(Path(__file__).with_suffix(".toml").read_text("utf-8"))

# Shares of the reserves. The guarantees' mean, 0.32%, and the PPE are the ACPR's figures.
GUARANTEES = {0.0: 0.8, 0.01: 0.12, 0.025: 0.08}
AGES = {35: 0.05, 45: 0.09, 55: 0.16, 63: 0.2, 70: 0.2, 77: 0.15, 84: 0.1, 90: 0.05}
UNITS, ANNUITIES, MEAN_RESERVE = 0.28, 0.05, 40_000
PPE, CAPITALISATION_RESERVE, PREMIUMS = 0.04, 0.015, 0.07
EXTRA_COUPON = 0.004
"""On the bonds of the standard example, so that the assets yield about the ACPR's 2.8%."""
HEALTH = 0.0018
"""The median health charge of five large insurers. Death cover is taken to be as large."""


class Shape(NamedTuple):
    """What is fitted."""

    reserves: float
    equity: float
    risky_share: float


def policies_of(reserves):
    savings = reserves * (1 - ANNUITIES) / 2
    rows = [
        {"product": "savings", "sex": sex, "age": age, "guaranteed_rate": rate}
        | {"euro_reserve": size * (1 - UNITS), "unit_linked_reserve": size * UNITS}
        for sex in "FM"
        for age, of_age in AGES.items()
        for rate, of_rate in GUARANTEES.items()
        for size in [savings * of_age * of_rate]
    ]
    rows += [
        {"product": "annuities", "sex": sex, "age": age, "guaranteed_rate": 0.015}
        | {"euro_reserve": reserves * ANNUITIES / 4, "unit_linked_reserve": 0.0}
        for sex in "FM"
        for age in (68, 78)
    ]
    count = (pl.col("euro_reserve") + pl.col("unit_linked_reserve")) / MEAN_RESERVE
    return parts.policy_table([pl.DataFrame(rows).with_columns(policy_count=count)])


def holdings_of(book, risky_share, curve):
    """Equities and property stand a quarter above their cost. No corporate name is large."""
    risky = book * risky_share
    lines = [
        standard.bonds(
            300, 0.97 * book - risky, DATE, curve, np.random.default_rng(2), EXTRA_COUPON
        ),
        parts.at_cost("equity", 0.65 * risky, 0.52 * risky, np.ones(40), category="type1"),
        parts.at_cost("equity", 0.15 * risky, 0.12 * risky, np.ones(10), category="type2"),
        parts.at_cost("property", 0.45 * risky, 0.36 * risky, np.ones(10)),
        parts.bank_accounts(0.03 * book),
    ]
    return pl.concat(lines, how="diagonal_relaxed")


def inputs_of(shape, published, curve):
    policies = policies_of(shape.reserves)
    euro = policies["euro_reserve"].sum()
    debts = {
        f"tier_{tier}": {"kind": "subordinated", "tier": tier, "book_value": published[name]}
        | {"rate": 0.045, "maturity_date": datetime.date(2033, 12, 31)}
        for tier, name in {1: "restricted_t1", 2: "tier2"}.items()
        if published[name]
    }
    own = shape.equity + sum(debt["book_value"] for debt in debts.values())
    general = holdings_of(euro * (1 + PPE + CAPITALISATION_RESERVE), shape.risky_share, curve)
    shareholders = holdings_of(own, shape.risky_share, curve).with_columns(
        euro_fund=pl.lit("shareholders")
    )
    risk = HEALTH * shape.reserves
    other = {"best_estimate": 0.0, "cash_flows": [risk * 0.01 * 0.85**year for year in range(20)]}
    amounts = {
        "opening.ppe": PPE * euro,
        "opening.capitalisation_reserve": CAPITALISATION_RESERVE * euro,
        "solvency.premiums": PREMIUMS * euro,
        "debts": debts,
        "other_business.disability": other | {"line": "health", "losses": {"disability": risk}},
        "other_business.death": other
        | {"losses": dict.fromkeys(["mortality", "catastrophe", "lapse_mass"], risk / 2)},
    }
    return {
        "policies": policies,
        "assets": parts.asset_table([general, shareholders]),
        "assumptions": with_values(ASSUMPTIONS, amounts),
        "curve": CURVE,
    }


def valued(shape, published, curve, scenarios, changes):
    study = {"kind": "valuation", "valuation_date": DATE, "volatility_adjustment": True}
    study["scenarios"] = {"count": scenarios, "years": 50}
    metrics = perenne.run(study, changes, inputs=inputs_of(shape, published, curve)).metrics
    return metrics | {
        "best_estimate": metrics["technical_provisions"] - metrics["risk_margin"],
        "market": metrics["scr_market"],
        "life": metrics["scr_life"],
        "absorption": (metrics["bscr"] + metrics["scr_operational"] - metrics["scr"])
        / metrics["bscr"],
    }


def look_alike(published, scenarios, changes=None):
    """The fitted shape and its figures, by Broyden's method from rough slopes."""
    curve, size = basic_curve(builtin(CURVES, CURVE), DATE), published["best_estimate"]
    equity = published["own_funds"] - published["restricted_t1"] - published["tier2"]
    point = np.array([1.0, max(0.005, equity / size - 0.03), 0.2])
    slopes, last = np.array([[1.0, 0.0, 0.2], [0.03, 0.95, 0.03], [0.1, 0.1, 0.3]]), None
    targets = np.array([published[name] for name in FITTED])
    for _ in range(MOST_STEPS):
        shape = Shape(point[0] * size, point[1] * size, point[2])
        found = valued(shape, published, curve, scenarios, changes)
        gaps = (np.array([found[name] for name in FITTED]) - targets) / size
        if (np.abs(gaps) < TOLERANCE * targets / size).all():
            return shape, found
        if last is not None:
            step = point - last[0]
            slopes += np.outer(gaps - last[1] - slopes @ step, step) / (step @ step)
        last = point, gaps
        point = np.clip(point - np.linalg.solve(slopes, gaps), [0.5, 0.001, 0.001], [2, 1, 0.9])
    print(f"{published['insurer']}: the three figures could not all be fitted", file=sys.stderr)
    return shape, found


def published_in(path):
    rows = (
        pl.read_csv(path).select(COLUMNS).with_columns(pl.exclude("insurer").fill_null(0) * MILLION)
    )
    basic = pl.sum_horizontal("market", "default", "life", "health", "diversification")
    return rows.with_columns(absorption=(basic + pl.col("operational") - pl.col("scr")) / basic)


def compare(path, scenarios=1000, changes=None):
    """One row for each insurer and figure."""
    rows = []
    for published in published_in(path).rows(named=True):
        shape, found = look_alike(published, scenarios, changes)
        rows += [
            {"insurer": published["insurer"], "risky_share": shape.risky_share, "figure": name}
            | {"published": published[name], "look_alike": found[name]}
            for name in (*FITTED, *COMPARED)
        ]
    return pl.DataFrame(rows).with_columns(gap=pl.col("look_alike") / pl.col("published") - 1)


def show(table):
    print("| Insurer | Equities and property | Life risk | Risk margin | Absorption | SCR |")
    print("|---|---|---|---|---|---|")
    for rows in table.filter(pl.col("figure").is_in(COMPARED)).partition_by("insurer"):
        cells = [
            f"{found:.0%} for {real:.0%}"
            if name == "absorption"
            else f"{found / MILLION:,.0f} for {real / MILLION:,.0f} ({gap:+.0%})"
            for name, real, found, gap in rows["figure", "published", "look_alike", "gap"].rows()
        ]
        print(f"| {rows['insurer'][0]} | {rows['risky_share'][0]:.0%} | {' | '.join(cells)} |")
    print(f"\nMedian gap in the SCR: {table.filter(figure='scr')['gap'].abs().median():.0%}")


if __name__ == "__main__":
    if len(sys.argv) < 2:
        sys.exit(__doc__)
    show(compare(sys.argv[1], *map(int, sys.argv[2:])))
