"""Each risk's stress, against a valuation of files that were shocked by hand."""

import numpy as np
import polars as pl
import pytest

from tests.company.insurer import TERM, event, same

col = pl.col
SWAPS = pl.DataFrame({"maturity": [1, 2, 3, 5, 7, 10, 15, 20, 25, 30, 40, 50]}).with_columns(
    swap_rate=0.02 + 0.003 * col("maturity").log()
)
ADJUSTED = {"volatility_adjustment": True, "curve.volatility_adjustment": 0.002}
COSTS = ("expense_per_policy", "expense_per_claim", "reserve_expense", "benefit_expense")
COSTS += ("premium_commission", "reserve_commission", "unit_linked_commission")


def times(frame, column, factor, **where):
    return frame.with_columns(col(column) * pl.when(**where).then(factor).otherwise(1.0))


def basic_spot(result):
    curves = result.tables["curves"]
    return curves.filter(shock="basic" if "basic" in curves["shock"] else "base")[
        "maturity", "spot"
    ]


def with_yields_higher(assets, spot, size):
    rate = TERM.replace_strict(spot["maturity"], spot["spot"], default=None)
    factor = ((1 + rate) / (1 + rate + size)) ** TERM
    return times(assets, "market_value", factor, asset_type="fixed_bond")


@pytest.mark.parametrize("regime", [2026, 2027])
@pytest.mark.parametrize("adjusted", [{}, ADJUSTED], ids=["basic", "adjusted"])
def test_swap_rates_move_the_quotes_and_the_bonds(savings, regime, adjusted):
    changes = {"regime": regime} | adjusted
    spot = basic_spot(savings.run(changes, curve=SWAPS))
    by_hand = savings.run(
        changes,
        curve=SWAPS.with_columns(col("swap_rate") - 0.005),
        assets=with_yields_higher(savings.assets, spot, -0.005),
    )
    found = savings.stressed(event("swap_rates,-0.005"), changes, curve=SWAPS)
    assert found == same(by_hand.metrics)


@pytest.mark.parametrize("adjusted", [{}, ADJUSTED], ids=["basic", "adjusted"])
def test_interest_moves_every_spot_rate_and_the_bonds(savings, adjusted):
    spot = basic_spot(savings.run())
    by_hand = savings.run(
        adjusted,
        curve=spot.with_columns(col("spot") + 0.01),
        assets=with_yields_higher(savings.assets, spot, 0.01),
    )
    assert savings.stressed(event("interest,0.01"), adjusted, curve=spot) == same(by_hand.metrics)


@pytest.mark.parametrize("regime", [2026, 2027])
@pytest.mark.parametrize("row", ["swap_rates,0.005", "ufr,-0.005"])
def test_spot_rates_take_a_stress_as_the_swaps_behind_them_do(savings, regime, row):
    """Forty years, so that the extrapolation counts. Each curve is refitted in its own way."""
    prices = (1 + basic_spot(savings.run())["spot"].to_numpy()) ** -np.arange(1.0, 151)
    tenors = [*range(1, 14), 15, 20]
    rates = ((1 - prices) / prices.cumsum())[np.array(tenors) - 1]
    swaps = pl.DataFrame({"maturity": tenors, "swap_rate": rates})
    changes = {"regime": regime, "scenarios.years": 40}
    quoted = changes | {"curve.credit_risk_adjustment": 0.0}
    spot = basic_spot(savings.run(curve=swaps, changes={"curve.credit_risk_adjustment": 0.0}))
    expected = savings.stressed(event(row), quoted, curve=swaps)
    assert savings.stressed(event(row), changes, curve=spot) == same(expected, rel=2e-3)


def test_a_fall_in_equities_reaches_the_units(savings):
    by_hand = savings.run(
        assets=times(savings.assets, "market_value", 0.75, asset_type="equity"),
        policies=savings.policies.with_columns(col("unit_linked_reserve") * 0.75),
    )
    assert savings.stressed(event("equity,-0.25")) == same(by_hand.metrics)


@pytest.mark.parametrize(
    ("row", "factor", "where"),
    [
        ("property,-0.25", 0.75, {"asset_type": "property"}),
        ("spread,-0.05", 0.95, {"asset_type": "fixed_bond"}),
        (
            "spread_widening,0.01,category,sovereign_eea",
            1 - 0.01 * TERM / (col("nominal") / col("market_value")) ** (1 / TERM),
            {"category": "sovereign_eea"},
        ),
    ],
    ids=["property", "spread", "widening"],
)
def test_prices_fall_and_book_values_stay(savings, row, factor, where):
    by_hand = savings.run(assets=times(savings.assets, "market_value", factor, **where))
    assert savings.stressed(event(row)) == same(by_hand.metrics)


@pytest.mark.parametrize(
    ("row", "before", "after"),
    [
        ("ufr,-0.005", {"curve.ufr": 0.033}, {"curve.ufr": 0.028}),
        ("volatility_adjustment,-1", ADJUSTED, {}),
        ("volatility_adjustment,0.5", ADJUSTED, ADJUSTED | {"curve.volatility_adjustment": 0.003}),
        (
            "equity_volatility,0.25",
            {"scenarios.equity.volatility": 0.2},
            {"scenarios.equity.volatility": 0.25},
        ),
        (
            "rate_volatility,0.25",
            {"scenarios.hull_white.volatility": 0.008},
            {"scenarios.hull_white.volatility": 0.01},
        ),
    ],
)
def test_a_stress_on_the_market_is_a_change_of_the_study(savings, row, before, after):
    long = {"scenarios.years": 25}
    assert savings.stressed(event(row), long | before) == same(savings.run(long | after).metrics)


@pytest.mark.parametrize(
    ("row", "factor", "of_products", "others"),
    [
        ("mortality,-0.2", 0.8, ["mortality_factor"], []),
        ("expense,0.1", 1.1, COSTS, ["expenses.fixed", "expenses.investment"]),
        (
            "lapse,0.5",
            1.5,
            ["lapse", "partial_surrender", "exit_rate"],
            ["dynamic_lapses.least", "dynamic_lapses.most"],
        ),
    ],
)
def test_a_stress_on_contracts_is_a_change_of_assumptions(mixed, row, factor, of_products, others):
    given = mixed.assumptions
    changes = {
        f"products.{name}.{key}": (np.array(product[key]) * factor).tolist()
        for name, product in given["products"].items()
        for key in of_products
    }
    changes |= {key: factor * given[key.split(".")[0]][key.split(".")[1]] for key in others}
    assert mixed.stressed(event(row)) == same(
        mixed.run(assumptions=mixed.assuming(changes)).metrics
    )


def test_a_small_mass_lapse_is_paid_from_cash(savings):
    free = {f"products.{name}.expense_per_claim": 0 for name in savings.assumptions["products"]}
    assumptions = savings.assuming(free | {"expenses.fixed_follows_book": False})
    paid = 0.01 * savings.policies["euro_reserve"].sum()
    left = 1 - paid / savings.assets.filter(asset_type="cash")["market_value"].sum()
    assets = times(savings.assets, ["market_value", "book_value"], left, asset_type="cash")
    reserves = col("euro_reserve", "unit_linked_reserve")
    policies = savings.policies.with_columns(reserves * 0.99, col("policy_count") * 0.99)
    by_hand = savings.run(assets=assets, policies=policies, assumptions=assumptions)
    found = savings.stressed(event("mass_lapse,0.01"), assumptions=assumptions)
    assert found == same(by_hand.metrics)


def test_the_symmetric_adjustment_follows_the_index(savings):
    # Art. 172: 5% is an index at 1.18 times its mean; a fall of 10% leaves (0.062 - 0.08) / 2.
    by_hand = savings.stressed(
        event("equity,-0.1"),
        assumptions=savings.assuming({"solvency.symmetric_adjustment": -0.009}),
    )
    found = savings.stressed(event("equity,-0.1"), {"moving.symmetric_adjustment": True})
    assert savings.assumptions["solvency"]["symmetric_adjustment"] == 0.05
    assert found == same(by_hand)


def test_the_volatility_adjustment_follows_the_spreads(savings):
    # Art. 50: 65% of 100 basis points on the 39.4% of other bonds is 26 basis points.
    rows = event("spread_widening,0.01")
    by_hand = savings.stressed(rows, ADJUSTED | {"curve.volatility_adjustment": 0.0046})
    found = savings.stressed(rows, ADJUSTED | {"moving.volatility_adjustment": True})
    assert found == same(by_hand)
