"""What stands behind the ratio, a risk, a shock, a contract or a holding, as report content."""

import polars as pl

from perenne.results import Result
from perenne_api.reports.content import Block, Column, Figure, Figures, Section, Table, Unit
from perenne_api.reports.parts.solvency import RETAINED, figures_of, scr_waterfall
from perenne_api.reports.words.labels import label

_LARGEST = 15
_BY_SHOCK = ("regulatory_shocks", "shock_segments", "shock_holdings")
_DETAILS = {
    "concentration": ("concentration_names", "issuer", ("exposure", "excess", "loss")),
    "default": ("default_claims", "name", ("value", "loss_given_default")),
}
_CHARGED_BY = {"default_type1": "probability", "default_type2": "factor"}
_NOT_ADDED = "These amounts do not add up to the charge, which is calculated from them."


def path_to(result: Result, name: str) -> list[str]:
    """From the ratio down to a risk. A shock outside the tree stands under the risk it serves."""
    parents = dict(result.tables["scr_tree"].select("risk", "parent").rows())
    parents = dict(_scenarios(result).select("shock", "risk").rows()) | parents
    path = [] if name == "solvency_ratio" else [name]
    while path and parents.get(path[0]) not in (None, *path):
        path.insert(0, parents[path[0]])
    return ["solvency_ratio", *path]


def tables_of_shock(result: Result, name: str) -> list[str]:
    held = [table for table in _BY_SHOCK if table in result.tables]
    return [table for table in held if (result.tables[table]["shock"] == name).any()]


def of_ratio(result: Result, money: Unit) -> list[Section]:
    figures = figures_of(result.metrics, solvency_ratio="ratio", own_funds=money, scr=money)
    tree = result.tables["scr_tree"]
    lead = "The ratio is eligible own funds over the SCR. Follow a figure or a risk to go down."
    blocks: list[Block] = [Figures(figures), scr_waterfall(tree, money)]
    blocks.append(_risks("The SCR by module", tree.filter(pl.col("depth") <= 2), money))
    return [Section("ratio", "", blocks, lead)]


def of_own_funds(result: Result, money: Unit) -> list[Section]:
    names = ("own_funds", "excess_of_assets", "best_estimate", "risk_margin", "surplus_funds")
    blocks: list[Block] = [Figures(figures_of(result.metrics, **dict.fromkeys(names, money)))]
    if "balance_sheet" in result.tables:
        columns = [
            Column("side", "Side", "name"),
            Column("item", "Item", "name"),
            Column("economic", "Solvency II", money),
            Column("statutory", "Statutory accounts", money),
        ]
        sheet = result.tables["balance_sheet"].with_columns(strong=pl.col("side") == "net_assets")
        blocks.append(Table("Balance sheet", sheet, columns))
    return [Section("own-funds", "", blocks + _segments(result, "base"))]


def of_risk(result: Result, name: str, money: Unit) -> list[Section]:
    tree, blocks = result.tables["scr_tree"], list[Block]()
    balances = result.tables.get("shock_balances", tree.clear().rename({"risk": "shock"}))
    own = (tree.filter(risk=name).to_dicts() or balances.filter(shock=name).to_dicts())[0]
    figures = [
        Figure("Gross charge", own["gross"], money),
        Figure("Net charge", own["net"], money),
        Figure("Diversification, gross", own.get("gross_diversification") or None, money),
        Figure("Allocated, gross", own.get("gross_allocated"), money),
    ]
    blocks.append(Figures([figure for figure in figures if figure.value is not None]))
    if (parts := tree.filter(parent=name)).height:
        blocks.append(_risks("Its parts", parts.drop("depth"), money))
    elif (scenarios := _scenarios(result).filter(risk=name)).height:
        blocks.append(_risks("Its scenarios", scenarios.with_columns(risk="shock"), money))
    if name in balances["shock"]:
        blocks += _shock(result, name)
    table, key, amounts = _DETAILS.get(name.partition("_type")[0], ("", "", ()))
    names = result.tables.get(table, pl.DataFrame())
    if names.height and name in _CHARGED_BY:
        names = names.drop_nulls(_CHARGED_BY[name])
    if names.height:
        columns = [Column(key, "Name"), *(Column(c, label(c), money) for c in amounts)]
        largest = names.sort(amounts[-1], descending=True).head(_LARGEST)
        blocks.append(Table("The largest names", largest, columns, _NOT_ADDED))
    lead = "Net charges count the fall in future discretionary benefits; gross charges do not."
    return [Section("risk", "", blocks, lead)]


def of_contract(value: pl.DataFrame) -> list[Section]:
    row = value.row(0, named=True)
    amounts = ("best_estimate", "euro_reserve", "unit_linked_reserve")
    figures = [Figure(label(name), row[name], "euro") for name in amounts]
    lead = "These values are unshocked. The effect of a shock is kept by segment, not by contract."
    product = Figure("Product", row["product"], "text")
    return [Section("contract", "", [Figures([*figures, product])], lead)]


def of_holding(losses: pl.DataFrame) -> list[Section]:
    if losses.is_empty():
        return [Section("holding", "", [], "No regulatory shock moves this holding.")]
    shown = _losses("Its loss under each shock", losses, Column("shock", "Shock", "name"))
    return [Section("holding", "", [shown])]


def _scenarios(result: Result) -> pl.DataFrame:
    none = pl.DataFrame(schema={"risk": pl.String, "shock": pl.String})
    return result.tables.get("binding_scenarios", none)


def _risks(title: str, rows: pl.DataFrame, money: Unit) -> Table:
    columns = [
        Column("risk", "Risk", "name"),
        *([Column("binds", "Scenario", "name")] if rows["binds"].any() else []),
        Column("gross", "Gross charge", money),
        Column("net", "Net charge", money),
    ]
    if "gross_allocated" in rows.columns:
        columns.append(Column("gross_allocated", "Allocated, gross", money))
    return Table(title, rows.with_columns(RETAINED), columns)


def _shock(result: Result, name: str) -> list[Block]:
    tables = result.tables
    base, shocked = (
        tables["shock_balances"].row(by_predicate=pl.col("shock") == each, named=True)
        for each in ("base", name)
    )
    items = {"assets": "assets", "guaranteed": "guaranteed_provisions", "fdb": "fdb"}
    items["net_assets"] = "net_assets"
    rows = [(item, base[k], shocked[k], shocked[k] - base[k]) for k, item in items.items()]
    if abs(outside := shocked["outside_loss"]) >= 0.005:
        rows.append(("outside_the_fund", None, None, -outside))
    sheet = pl.DataFrame(rows, ["item", "base", "shocked", "change"], orient="row")
    columns = [
        Column("item", "Item", "name"),
        Column("base", "Before", "euro"),
        Column("shocked", "After the shock", "euro"),
        Column("change", "Movement", "euro"),
    ]
    blocks: list[Block] = [Table("The fund under this shock", sheet, columns)]
    blocks += _segments(result, name)
    losses = tables["shock_holdings"].filter(shock=name)
    if losses.height:
        largest = losses.sort(pl.col("loss").abs(), descending=True).head(_LARGEST)
        blocks.append(
            _losses("The holdings that move most", largest, Column("holding_id", "Holding"))
        )
    return blocks


def _segments(result: Result, shock: str) -> list[Block]:
    if "shock_segments" not in result.tables:
        return []
    columns = [
        Column("segment", "Segment", "name"),
        Column("best_estimate", "Best estimate", "euro"),
        Column("fdb", "Future discretionary benefits", "euro"),
    ]
    if shock != "base":
        columns.append(Column("best_estimate_change", "Change in best estimate", "euro"))
        columns.append(Column("guaranteed_change", "Change in guaranteed provisions", "euro"))
    return [Table("By segment", result.tables["shock_segments"].filter(shock=shock), columns)]


def _losses(title: str, losses: pl.DataFrame, first: Column) -> Table:
    columns = [
        first,
        Column("category", "Category", "name"),
        Column("unit_linked", "Unit-linked"),
        Column("market_value", "Market value exposed", "euro"),
        Column("loss", "Loss", "euro"),
        Column("share", "Loss", "ratio"),
    ]
    frame = losses.with_columns(share=pl.col("loss") / pl.col("market_value"))
    return Table(title, frame, columns, "A negative loss is a gain.")
