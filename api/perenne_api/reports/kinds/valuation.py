"""The report of a valuation: position, balance sheet, capital, cash flows and profit sharing."""

from collections.abc import Mapping

import polars as pl

from perenne.results import Result
from perenne.solvency.reporting.templates import ASSET_ROWS, LIABILITY_ROWS
from perenne_api.reports.content import (
    Block,
    Chart,
    Column,
    Figure,
    Figures,
    Listing,
    Section,
    Series,
    Table,
    Text,
    Unit,
    Value,
    Words,
)
from perenne_api.reports.parts.company import company_parts
from perenne_api.reports.parts.fund import (
    VALUATION_CHECK_UNITS,
    best_estimate_by,
    cash_flows,
    profit_sharing,
)
from perenne_api.reports.parts.hedges import hedges
from perenne_api.reports.parts.impact import (
    allocation_beside_today,
    recalibrations,
    responsible_holdings,
)
from perenne_api.reports.parts.products import by_product, new_business
from perenne_api.reports.parts.returns import validation, workings
from perenne_api.reports.parts.solvency import figures_of, scr_detail, scr_waterfall
from perenne_api.reports.parts.steering import STEERING_CHECK_UNITS, cost_of_capital, trade_effects
from perenne_api.reports.view import RunView
from perenne_api.reports.words.labels import label

TITLE = "Solvency II valuation"
CHECK_UNITS = VALUATION_CHECK_UNITS | STEERING_CHECK_UNITS

_LARGEST = 8
_CURVE_YEARS = 60
_RISK_NEUTRAL = (
    "Means and quantiles are taken over the risk-neutral scenarios. They explain the value of the "
    "contracts and are not a forecast."
)


def sections(view: RunView) -> list[Section]:
    result = view.result
    return [
        Section("summary", "Summary", _summary(result)),
        Section("allocation", "The allocation beside today", allocation_beside_today(result)),
        Section("trades", "The trades", trade_effects(result)),
        Section("balance-sheet", "Balance sheet", _balance_sheet(result)),
        company_parts(result.tables),
        Section("capital", "Capital", _capital(result)),
        Section("hedges", "Hedges", hedges(result)),
        cost_of_capital(result),
        Section("own-funds", "Own funds and risk margin", _own_funds(result)),
        *workings(result),
        Section("other-shocks", "Shocks outside the SCR", _other_shocks(result)),
        *recalibrations(result, "euro"),
        Section("responsible", "Responsible holdings", responsible_holdings(result)),
        Section("products", "Results by product", by_product(result)),
        Section("new-business", "New business", new_business(result)),
        Section("cash-flows", "Cash flows", cash_flows(result)),
        Section("profit-sharing", "Profit sharing", profit_sharing(result), _RISK_NEUTRAL),
        Section("curves", "Risk-free rates", [_curves(result)]),
        *validation(result),
    ]


def _error(metrics: Mapping[str, float], name: str, unit: Unit = "euro") -> Words:
    """Nothing for a run that was stored without it."""
    if f"{name}_se" not in metrics:
        return ""
    return Text("Standard error {error}", {"error": Value(metrics[f"{name}_se"], unit)})


def _summary(result: Result) -> list[Block]:
    metrics = result.metrics
    without = Value(metrics["solvency_ratio_without_surplus_funds"], "ratio")
    error = _error(metrics, "solvency_ratio", "unsigned_points")
    note = Text("{ratio} without surplus funds", {"ratio": without})
    if isinstance(error, Text):
        both = "Standard error {error}; {ratio} without surplus funds"
        note = Text(both, {**error.values, "ratio": without})
    covered = Text("Covered at {ratio}", {"ratio": Value(metrics["mcr_ratio"], "ratio")})
    ratio = metrics["solvency_ratio"]
    position = [
        Figure("Solvency ratio", ratio, "ratio", note if metrics["surplus_funds"] else error),
        *(Figure(label(n), metrics[n], "euro", _error(metrics, n)) for n in ("own_funds", "scr")),
        Figure("MCR", metrics["mcr"], "euro", covered),
    ]
    surplus = Text("Before deducting surplus funds")
    provisions = [
        Figure("The fund's assets, at market value", metrics["assets"], "euro"),
        Figure("Best estimate", metrics["best_estimate"], "euro", _error(metrics, "best_estimate")),
        Figure(label("fdb"), metrics["fdb"], "euro", surplus if metrics["surplus_funds"] else ""),
        *figures_of(metrics, risk_margin="euro"),
    ]
    waterfall = scr_waterfall(result.tables["scr_tree"], "euro")
    return [Figures(position), Figures(provisions), waterfall]


def _balance_sheet(result: Result) -> list[Block]:
    """Both sides in the order of template S.02.01, each with its total."""
    sheet = result.tables["balance_sheet"]
    amounts = pl.col("economic", "statutory")
    order = pl.col("item").replace_strict(ASSET_ROWS | LIABILITY_ROWS, default="R9999")
    parts = []
    for side in ("assets", "liabilities"):
        lines = sheet.filter(pl.any_horizontal(amounts != 0), side=side).sort(order)
        parts.append(lines.select("item", amounts, strong=False, depth=1))
        parts.append(
            lines.select(pl.lit(f"total_{side}").alias("item"), amounts.sum(), strong=True, depth=0)
        )
    parts.append(sheet.filter(side="net_assets").select("item", amounts, strong=True, depth=0))
    frame = pl.concat(parts).with_columns(difference=pl.col("economic") - pl.col("statutory"))
    columns = [
        Column("item", "Item", "name"),
        Column("economic", "Solvency II", "euro"),
        Column("statutory", "Statutory accounts", "euro"),
        Column("difference", "Difference", "euro"),
    ]
    note = (
        "The life best estimate is net of surplus funds. The statutory figure beside it holds the "
        "mathematical reserves, the PPE and the liquidity reserve."
    )
    value = [
        (label(name), Value(result.metrics[name], "euro"))
        for name in ("pvfp", "tvog", "surplus_funds")
    ]
    return [
        Table("", frame, columns, note),
        best_estimate_by(result, "segment", "Best estimate, before surplus funds"),
        Listing("Other values of the fund", ("Item", "Value"), value, half=True),
    ]


def _capital(result: Result) -> list[Block]:
    shocks = result.tables["shock_balances"]
    base = shocks.row(by_predicate=pl.col("shock") == "base", named=True)
    changes = shocks.filter(pl.col("shock") != "base", "revalued").with_columns(
        pl.col("assets") - base["assets"] - pl.col("outside_loss"),
        pl.col("guaranteed") - base["guaranteed"],
        pl.col("fdb") - base["fdb"],
    )
    columns = [
        Column("shock", "Shock", "name"),
        Column("assets", "Change in assets", "euro"),
        Column("guaranteed", "Change in guaranteed provisions", "euro"),
        Column("fdb", "Change in discretionary benefits", "euro"),
        Column("gross", "Gross charge", "euro"),
        Column("net", "Net charge", "euro"),
    ]
    return [
        *scr_detail(result.tables["scr_tree"], "euro"),
        Table("The balance sheet under each shock", changes, columns),
        *_largest_losses(result),
    ]


def _largest_losses(result: Result) -> list[Block]:
    """The holdings that lose most in the equity, property and spread shocks."""
    risk = pl.col("shock").str.extract("^(equity|property|spread)")
    losses = (
        result.tables["shock_holdings"]
        .filter(risk.is_not_null(), ~pl.col("unit_linked"))
        .group_by("holding_id", risk)
        .agg(pl.sum("market_value", "loss"))
        .sort("loss", "holding_id", descending=[True, False])
        .with_columns(share=pl.col("loss") / pl.col("market_value"))
    )
    columns = [
        Column("holding_id", "Holding"),
        Column("shock", "Shock", "name"),
        Column("market_value", "Market value exposed", "euro"),
        Column("loss", "Loss", "euro"),
        Column("share", "Loss", "ratio"),
    ]
    title = "The largest losses in the equity, property and spread shocks, unit-linked assets apart"
    return [Table(title, losses.head(_LARGEST), columns)] if losses.height else []


def _other_shocks(result: Result) -> list[Block]:
    if "shock_costs" not in result.tables:
        return []
    columns = [
        Column("shock", "Shock"),
        Column("asset_loss", "Loss on assets", "euro"),
        Column("best_estimate_change", "Change in best estimate", "euro"),
        Column("gross", "Gross cost", "euro"),
        Column("net", "Net cost", "euro"),
        Column("net_se", "Its standard error", "euro"),
    ]
    note = "These shocks come from the study's shock set. They do not enter the SCR."
    return [Table("", result.tables["shock_costs"], columns, note)]


def _own_funds(result: Result) -> list[Block]:
    tiers = ("tier1_unrestricted", "tier1_restricted", "tier2", "tier3", "total")
    funds = Table(
        "Own funds by tier",
        result.tables["own_funds"].with_columns(strong=pl.col("item") == "eligible_for_scr"),
        [Column("item", "Own funds", "name"), *(Column(t, label(t), "euro") for t in tiers)],
    )
    methods = Table(
        "The PPE counted as surplus funds",
        result.tables["surplus_funds"].with_columns(strong="selected"),
        [
            Column("method", "Method", "name"),
            Column("surplus_funds", "Surplus funds", "euro"),
            Column("own_funds", "Own funds", "euro"),
            Column("scr", "SCR", "euro"),
            Column("solvency_ratio", "Ratio", "ratio"),
        ],
        "The method in bold is the one used.",
        half=True,
    )
    capital = result.tables["projected_capital"]
    run_off = Chart(
        "The capital behind the risk margin",
        capital["year"].to_list(),
        "Year",
        [Series("SCR of the reference undertaking", capital["scr"].to_list(), "bar")],
        "euro",
        half=True,
    )
    return [funds, methods, run_off]


def _curves(result: Result) -> Chart:
    curves = result.tables["curves"].filter(pl.col("maturity") <= _CURVE_YEARS)
    names = {"base": "Discount curve", "basic": "Without the volatility adjustment"}
    series = [
        Series(names.get(shock, label(shock)), rates["spot"].to_list())
        for (shock,), rates in curves.partition_by("shock", as_dict=True).items()
    ]
    values = {"size": Value(result.metrics["volatility_adjustment"], "basis_points")}
    note = "Volatility adjustment: {size}." if values["size"].value else "No volatility adjustment."
    if (ratio := result.metrics.get("credit_spread_sensitivity_ratio")) is not None:
        values["ratio"] = Value(ratio, "ratio")
        note = "Volatility adjustment: {size}. Credit spread sensitivity ratio: {ratio}."
    return Chart(
        "Annual spot rates",
        curves.filter(shock="base")["maturity"].to_list(),
        "Maturity in years",
        series,
        "percent",
        note=Text(note, values),
    )
