"""Transition, spread, lapse, property and responsible holdings."""

import numpy as np
import polars as pl
import pytest
import statsmodels.api as sm

from tests.calibration.running import estimate, months, refusal, run

approx = pytest.approx


def rows(result, *columns):
    return result.datasets["calibrated_shocks"].table.select(columns).rows()


def test_an_add_on_ranges_over_the_grids_probabilities():
    # A jump that never comes adds nothing, and a certain one adds itself.
    transition = {"jump": -0.4, "probabilities": [0, 1], "jumps": [-0.1], "volatility": 0.001}
    tables = run("shocks", {}, transition=transition).tables
    row = tables["transition_groups"].row(0, named=True)
    assert (row["least_add_on"], row["most_add_on"]) == approx((0, 0.4))
    # With almost no other risk, a jump of probability 4% holds the whole tail.
    assert row["add_on"] == approx(0.4, abs=0.002)
    assert tables["transition_grid"]["jump"].unique().sort().to_list() == [-0.4, -0.1]


def test_each_group_takes_its_own_jump():
    groups = {
        "coal": {"jump": -0.6, "selector": "sector", "keys": ["B05", "C19"]},
        "labelled": {"jump": 0.4, "scope": "responsible"},
    }
    result = run("shocks", {}, transition={"groups": groups})
    assert rows(result, "key", "scope") == [
        (None, None),
        ("B05", None),
        ("C19", None),
        (None, "responsible"),
    ]
    assert [size for (size,) in rows(result, "size")] == approx(
        [-0.149, -0.341, -0.341, 0.0026], abs=5e-4
    )
    grid = result.tables["transition_grid"]
    assert grid.filter(jump=-0.4)["add_on"].is_sorted()
    assert grid.filter(probability=0.04)["add_on"].is_sorted(descending=True)
    assert grid.filter(probability=0.04)["ten_year_probability"][0] == approx(0.335, abs=1e-3)


def test_the_lookup_knows_three_jumps_and_the_total_stops_at_one():
    assert rows(
        run("shocks", {}, transition={"method": "lookup", "jump": -0.5}), "size", "effect"
    ) == [(-0.2, "add")]
    assert "no published add-on" in refusal(
        "shocks", {}, transition={"method": "lookup", "jump": -0.45}
    )
    assert (
        run("shocks", {}, transition={"jump": -1}).tables["transition_groups"]["shock"].item() == 1
    )


WALK = 0.02 + np.cumsum(np.random.default_rng(1).normal(0, 0.001, 120))
SPREADS = pl.DataFrame({"date": months(120), "Parent": WALK, "Green": 0.8 * WALK})
WIDENING = SPREADS["Green"].rolling_mean(3).diff(12).quantile(0.995, "linear")
BOND = (
    "holding_id,asset_type,market_value,book_value,nominal,coupon_rate,maturity_date,category,rating,duration\n"
    "B,fixed_bond,100,100,100,0.03,2030-12-31,corporate,BBB,7\n"
    "S,fixed_bond,900,900,900,0.03,2030-12-31,sovereign_eea,,7\n"
)


def test_the_spread_recalibration_in_its_steps():
    settings = {"green": {"Green": "Parent"}, "anchor": "A"}
    result = run(
        "shocks", {"spreads": SPREADS, "assets": BOND}, valuation_date="2022-12-31", spread=settings
    )
    assert result.metrics["spread_widening"] == approx(WIDENING)
    green = 700 * WIDENING * 1.25 / 1.03
    assert result.tables["spread_steps"]["loss"].to_list() == approx(
        [15.5, 8.75, green / 0.8, green]
    )
    assert dict(rows(result, "key", "size"))["2"] == approx(WIDENING)


def test_a_spread_window_draws_on_the_fifteen_months_before_it():
    result = run(
        "shocks", {"spreads": SPREADS}, spread={"windows": {"w": ["2014-01-01", "2018-12-31"]}}
    )
    assert estimate(result, subject="Green")["observations"] == 60


def test_prices_give_the_same_widening_once_turned_into_spreads():
    state = 100 * np.exp(0.002 * np.arange(120))
    prices = SPREADS.select("date", Green=state * np.exp(-5 * 0.8 * WALK), State=state)
    settings = {"risk_free": "State", "durations": {"Green": 5}}
    result = run("shocks", {"spreads": prices}, units={"spreads": "price"}, spread=settings)
    assert result.metrics["spread_widening"] == approx(WIDENING)
    assert "a rise in a price is a gain" in refusal(
        "shocks", {"spreads": prices}, units={"spreads": "price"}
    )
    assert "is not a spread" in refusal("shocks", {"spreads": prices})
    assert "never reaches 5 basis points" in refusal(
        "shocks", {"spreads": SPREADS}, units={"spreads": "percent"}
    )


LAPSES = pl.concat(
    pl.DataFrame({"year": range(2018, 2023), "age": age, "in_force": count, "lapses": left})
    for age, count, left in (("young", 200, [10, 12, 8, 11, 9]), ("old", 800, [10] * 5))
)


def test_the_mass_lapse_of_five_yearly_rates():
    """The rates are 2.0, 2.2, 1.8, 2.1 and 1.9%, once the ages are weighted."""
    result = run("shocks", {"lapses": LAPSES})
    assert result.metrics["mass_lapse_shock"] == approx(0.099)
    assert result.metrics["lapse_excess"] == approx(0.099 * 0.02)
    assert result.tables["lapse_rates"].filter("flagged")["year"].to_list() == [2019]
    assert any("rest on 5 independent years" in warning for warning in result.warnings)
    assert rows(run("shocks", {"lapses": LAPSES}, lapse={"deviation": "absolute"}), "size") == [
        (approx(0.00198),)
    ]


@pytest.mark.parametrize(("over", "mean"), [("all", 0.02), ("years", 0.058 / 3)])
def test_the_mean_lapse_rate_covers_all_years_or_the_window(over, mean):
    result = run("shocks", {"lapses": LAPSES}, lapse={"years": [2020, 2022], "mean_over": over})
    assert result.metrics["mass_lapse_shock"] == approx(0.02098 / mean - 1)


def test_bad_lapse_histories_are_named():
    assert "the window is empty" in refusal(
        "shocks", {"lapses": LAPSES}, lapse={"years": [2000, 2005]}
    )
    assert "exceeds in_force" in refusal("shocks", {"lapses": "year,in_force,lapses\n2020,5,6\n"})


GROWTH = {
    "A": np.array([0.03, -0.02, 0.05, 0.01, 0.04]),
    "G": np.array([0.02, -0.15, 0.06, -0.04, 0.0]),
}


def sales(noise=0.0):
    """Later sales are more often central, which a plain average would take for a rise in prices."""
    random, count = np.random.default_rng(1), 1200
    year, energy = random.integers(6, size=count), random.choice(["A", "G"], count)
    central, garden = random.random(count) < 0.1 + 0.15 * year, random.random(count) < 0.4
    area, age = random.uniform(20, 200, count), random.integers(100, size=count)
    level = np.array([np.prod(1 + GROWTH[name][:n]) for name, n in zip(energy, year, strict=True)])
    logs = 0.5 * central + 0.1 * garden - 0.002 * age + random.normal(0, noise, count)
    columns = {
        "sale_date": months(72)[12 * year + 4],
        "price": 5000 * level * area**0.9 * np.exp(logs),
    }
    columns |= {"area": area, "energy_class": energy, "building_age": age, "garden": garden}
    return pl.DataFrame(columns | {"location": np.where(central, "centre", "suburb")})


def test_the_hedonic_indices_recover_each_class():
    result = run("shocks", {"property_sales": sales()}, property={"add_ons": {"G": 0.1}})
    for name, growth in GROWTH.items():
        index = result.tables["property_indices"].filter(energy_class=name)["price_index"]
        assert index.to_list() == approx([1, *np.cumprod(1 + growth)])
        shock = estimate(result, subject=name, retained=True)["shock"]
        assert shock == approx(2.575829 * growth.std(ddof=1) - growth.mean(), abs=1e-6)
    assert rows(result, "key", "effect") == [("A", "replace"), ("G", "replace"), ("G", "add")]


def test_the_hedonic_regression_agrees_with_statsmodels():
    table = sales(0.3)
    controls = table.select(
        pl.col("area").log(), "building_age", "garden", pl.col("location") == "centre"
    )
    controls = controls.to_numpy().astype(float)
    cells = table.select(pl.format("{}{}", "energy_class", "sale_date")).to_dummies().to_numpy()
    theirs = sm.OLS(
        np.log((table["price"] / table["area"]).to_numpy()),
        np.hstack([cells, controls - controls.mean(axis=0)]),
    ).fit()
    result = run("shocks", {"property_sales": table})
    ours = result.tables["property_indices"]
    assert ours["price_per_square_metre"].to_list() == approx(np.exp(theirs.params[:12]))
    assert ours["standard_error"].to_list() == approx(theirs.bse[:12])
    assert any("sampling noise" in warning for warning in result.warnings)


def test_a_control_that_hides_a_class_is_refused():
    table = sales().with_columns(location="energy_class")
    assert "cannot be told apart" in refusal("shocks", {"property_sales": table})


def test_each_published_criterion_makes_a_holding_responsible(shared):
    criteria = pl.read_csv(shared / "data/sustainability-scr/responsible_investment_criteria.csv")
    lines = pl.concat(
        (
            pl.DataFrame({"holding_id": f"{kind}{value}", "asset_type": kind, attribute: [value]})
            for attribute, value in criteria["attribute", "qualifying_value"].rows()
            for kind in ("property", "equity")
        ),
        how="diagonal",
    )
    result = run("shocks", {"assets": lines.with_columns(market_value=1, book_value=1)})
    shares = dict(result.tables["responsible_shares"]["asset_class", "responsible"].rows())
    assert shares == {"equity": 9, "property": 16, "total": 25}


def test_missing_attributes_and_idle_cash_are_set_apart():
    assets = (
        "holding_id,asset_type,market_value,book_value,label,sfdr,dpe\n"
        "1,fund,10,1,Relance / Label ISR,,\n2,fund,20,1,non ISR,6,\n3,fund,40,1,,,\n"
        "4,property,30,1,,,D\n5,cash,900,1,,,\n"
    )
    result = run("shocks", {"assets": assets})
    assert result.tables["responsible_shares"].row(-1) == ("total", 100, 10, 50, 40, 0.1)
    assert result.warnings[0].startswith("40.0% of the yielding assets have no")


def test_the_case_insurers_shares_by_class(shared):
    folder = shared / "data/sustainability-scr"
    table = pl.read_csv(folder / "case_assets.csv")
    for name, _, share in table.rows():
        lines = table.select(
            holding_id="asset_class",
            market_value="market_value_keur",
            book_value=1,
            asset_type=pl.lit("fund"),
            sfdr_article=pl.when(asset_class=name).then(9),
        )
        result = run("shocks", {"assets": lines})
        assert 100 * result.metrics["responsible_share"] == approx(share, abs=0.05)
    assert result.tables["responsible_shares"]["market_value"][-1] == 349_893


def test_quarterly_indices_give_rolling_years():
    """Every sale is in May, so each class has one quarter a year."""
    settings = {"frequency": "quarterly", "years": "rolling", "method": "empirical"}
    result = run("shocks", {"property_sales": sales()}, property=settings)
    assert result.tables["property_indices"]["date"].dt.month().unique().to_list() == [6]
    shock = estimate(result, subject="G", retained=True)["shock"]
    assert shock == approx(-np.quantile(GROWTH["G"][:5], 0.005))


def test_returns_and_yields_do_not_pass_for_spreads():
    spreads = 0.01 + 0.005 * np.sin(np.arange(72) / 5)
    returns = pl.DataFrame({"date": months(72), "return": -spreads})
    assert "holds returns" in refusal("shocks", {"spreads": returns})
    yields = pl.DataFrame({"date": months(72), "company": spreads + 0.02, "state": 0.02})
    assert "spread.risk_free" in refusal(
        "shocks", {"spreads": yields}, spread={"risk_free": "state"}
    )


def test_wide_spreads_are_not_divided_by_a_hundred_twice():
    cells = [f"{6 + 3 * np.sin(month / 5):.2f}%" for month in range(72)]
    inputs = {"spreads": pl.DataFrame({"date": months(72), "High yield": cells})}
    stated = run("shocks", inputs, units={"spreads": "percent"})
    assert stated.metrics == run("shocks", inputs).metrics


def test_an_index_that_is_retained_for_its_name_alone_is_pointed_out():
    spreads = 0.01 + 0.005 * np.sin(np.arange(72) / 5)
    inputs = {"spreads": pl.DataFrame({"date": months(72), "World": spreads, "Euro": spreads / 2})}
    assert any("is that of Euro" in warning for warning in run("shocks", inputs).warnings)
    chosen = run("shocks", inputs, spread={"index": "World"})
    assert not any("is that of" in warning for warning in chosen.warnings)
