"""The SCR by holding, issuer, product and hedge."""

import polars as pl
import pytest

from perenne.company.shock_rows import stress_of
from perenne.company.value import value
from perenne.fund.explanation.costs import Costs, total_of
from perenne.fund.explanation.products import product_tables
from perenne.results import no_progress
from perenne.steering.capital import TABLES, cost_of_capital
from perenne.steering.capital.products import Products
from perenne_api import reports
from tests.reports.views import Page, view_of
from tests.steering.insurers import trades
from tests.web.untranslated import drawn, lacking

col = pl.col


@pytest.fixture(scope="module")
def whole(company):
    """With ring-fencing, hedges, treaties, protection and a capital add-on."""
    assumptions = company.assuming({"solvency.capital_add_on": 1000.0})
    return company.run({"output.cost_of_capital": "allocated"}, assumptions=assumptions)


@pytest.mark.parametrize("view", TABLES)
def test_each_view_adds_up_to_the_scr_with_operational_risk_and_both_adjustments(whole, view):
    metrics, table = whole.metrics, whole.tables[view]
    parts = whole.tables["ring_fencing"]
    expected = {
        "scr": metrics["scr"],
        "operational": metrics["scr_operational"],
        "adj_dt": metrics["adj_dt"],
    }
    expected |= {
        "bscr": parts["bscr"].sum(),
        "adj_tp": parts["adj_tp"].sum(),
        "yearly_cost": 0.06 * metrics["scr"],
    }
    assert table.select(col(list(expected)).sum()).row(0, named=True) == pytest.approx(expected)
    # The sums do not come from a remainder: it holds the add-on, and little else.
    assert table.filter(kind="other")["scr"].item() == pytest.approx(
        1000, abs=0.02 * metrics["scr"]
    )


def test_what_protects_has_a_negative_cost(whole):
    puts = whole.tables["derivatives"].filter(kind="equity_put")["holding_id"].to_list()
    assert (whole.tables["hedge_capital"].filter(col("name").is_in(puts))["scr"] < 0).sum() == 2
    treaties = whole.tables["product_capital"].filter(kind="treaty")
    assert treaties["scr"].max() <= 0 < -treaties["scr"].min()
    values = whole.tables["product_capital"].join(
        whole.tables["product_values"],
        left_on=["euro_fund", "name"],
        right_on=["euro_fund", "product"],
    )
    assert values["value"].to_list() == pytest.approx(values["best_estimate"].to_list())


def test_the_report_shows_each_view_with_its_total_in_both_languages(whole):
    view = view_of("valuation", whole)
    page = Page(reports.render(view))
    assert all(
        f"The SCR by {name}" in page.text for name in ("holding", "issuer", "product", "hedge")
    )
    assert page.row("Contracts, net of reinsurance")
    assert lacking(drawn(view)) == []


@pytest.fixture(scope="module")
def opening(fund):
    return value(*fund.assembled())


def test_a_buildings_share_is_eulers(opening):
    position = opening
    table = cost_of_capital(position, False, no_progress).tables["holding_capital"]
    charges, regime = position.figures.scr.by_name(), position.market.regime

    def slope(matrix, whole, risk):
        row = dict(zip(matrix.risks, matrix.matrix[matrix.risks.index(risk)], strict=True))
        return sum(row.get(part.name, 0) * part.gross for part in whole.parts) / whole.gross

    market = regime.correlation("market_" + charges["interest"].binding.removeprefix("interest_"))
    rate = (
        0.25
        * slope(market, charges["market"], "property")
        * slope(regime.correlation("bscr"), charges["bscr"], "market")
    )
    buildings = table.filter(asset_type="property")
    assert (buildings["bscr"] / buildings["value"]).to_list() == pytest.approx([rate] * 12)


def test_a_product_bears_its_own_risks_and_twins_share_theirs_by_size(fund):
    policies = pl.read_csv(fund.folder / "policies.csv", infer_schema_length=None)
    amounts = col("euro_reserve", "unit_linked_reserve")
    own = policies.filter(product="multi_fund")
    parts = [
        policies.filter(col("product") != "multi_fund").with_columns(policy_count=1.0),
        own.with_columns(amounts * 0.75, policy_count=0.75),
        own.with_columns(
            amounts * 0.25,
            policy_count=0.25,
            product=pl.lit("twin"),
            policy_id="T" + col("policy_id"),
        ),
    ]
    twin = fund.inputs["assumptions"].document["products"]["multi_fund"]
    position = value(
        *fund.assembled(
            policies=pl.concat(parts), assumptions=fund.assuming({"products.twin": twin})
        )
    )
    table = cost_of_capital(position, False, no_progress).tables["product_capital"]
    scr, size = (dict(table["name", column].rows()) for column in ("scr", "value"))
    assert scr["multi_fund"] == pytest.approx(3 * scr["twin"])
    assert table.filter(kind="other")["scr"].item() == pytest.approx(0, abs=1e-6)
    # Old guarantees of 3% and more leave no bonus to cut.
    absorbed = dict(table.select("name", -col("adj_tp") / col("bscr")).rows())
    assert absorbed["heritage"] < absorbed["multi_fund"]
    assert scr["heritage"] / size["heritage"] > scr["multi_fund"] / size["multi_fund"]


def test_a_marginal_cost_agrees_with_revaluing_a_small_sale_and_eulers_share_does_not(fund):
    """Within a tenth and two standard errors: the slopes are first-order, and are shared by a
    class, and the SCR jumps a little wherever one scenario's crediting rule changes branch."""
    changes = {"scenarios.count": 128}
    position = value(*fund.assembled(changes))
    table = cost_of_capital(position, True, no_progress).tables["holding_capital"]
    largest = table.drop_nulls("marginal_scr").sort("value", descending=True)
    lines = largest.filter(pl.int_range(pl.len()).over("asset_type").is_in([0, 5]))
    misses = {"marginal_scr": 0.0, "scr": 0.0}
    for line in lines.to_dicts():
        amount = min(0.002 * table["value"].sum(), line["value"] / 2)
        sale = trades("holding_id,amount", f"{line['name']},{-amount}")
        after = value(*fund.assembled(changes, trades=sale), earlier=position)
        saved = (position.figures.scr.gross - after.figures.scr.gross) * line["value"] / amount
        assert abs(line["marginal_scr"] - saved) <= 0.1 * abs(saved) + 2 * line["marginal_scr_se"]
        misses = {name: miss + abs(line[name] - saved) for name, miss in misses.items()}
    assert len(lines) == 6
    assert misses["marginal_scr"] < misses["scr"] / 2


@pytest.mark.parametrize("shock", ["lapse_up", "lapse_down", "mortality", "equity_type1"])
def test_the_contracts_own_values_make_up_a_shocked_best_estimate(opening, shock):
    """So nothing but the flows of the whole fund is shared between products by a key."""
    outcome, valued = opening.stressed.outcomes[shock], opening.valued.funds["general"]
    stress, model = stress_of(outcome.shock.rows, valued.model), valued.model
    covers, _ = valued.contract_values.covers(stress)
    detail = model.project(model.case(stress, covers), explain=True).explained
    own = valued.contract_values.under(covers, Costs.of(detail)).sum()
    whole = sum(outcome.balance.best_estimate.values())
    assert own + total_of(detail, "overheads") == pytest.approx(whole, rel=1e-9)


def test_a_mass_lapse_takes_bonuses_from_the_products_that_leave(opening):
    """Their surrender values are guaranteed, so the gross loss exceeds the net one."""
    outcome = opening.stressed.outcomes["lapse_mass"]
    products = Products(opening.valued, opening.market.regime)
    losses = products.split(opening.valued, opening.stressed, outcome).filter(kind="product")
    assert losses.select(col("gross", "net").sum()).row(0) == pytest.approx(
        (outcome.charge.gross, outcome.charge.net)
    )
    bonuses = dict(
        product_tables(opening.valued.funds["general"].model)[0]["product", "fdb"].rows()
    )
    lost = [
        (gross - net) / bonuses[name] for name, gross, net in losses["name", "gross", "net"].rows()
    ]
    # 40% leave, and those who stay inherit some of their bonuses.
    assert 0.1 < max(lost) < 0.5
    assert min(lost) > -0.5
