"""The way down from the ratio: to a module, a shock, a segment, a contract or a holding."""

from collections.abc import Sequence
from typing import Any, Literal

import polars as pl

from perenne.company.assumptions import Assumptions
from perenne.datasets import ROW
from perenne.messages import Message
from perenne.results import Result
from perenne_api.reports.content import Section
from perenne_api.reports.page import no_link
from perenne_api.reports.words.labels import money_of
from perenne_api.web.addresses import address, of_version
from perenne_api.web.pages.runs import explanations
from perenne_api.web.pages.runs.following import RUN, run_page
from perenne_api.web.pages.runs.links import links_of
from perenne_api.web.routing import Route
from perenne_api.web.tables import grids
from perenne_api.web.visit import PAGE_ROWS, Answer, Visit
from perenne_db.contents import datasets, results, runs, versions
from perenne_db.errors import NotFound

Segment = Literal["euro_savings", "unit_linked", "annuities"]


def traceable(result: Result) -> frozenset[str]:
    """The risks and the regulatory shocks that have a page."""
    sources = {"scr_tree": "risk", "shock_balances": "shock"}
    held = (result.tables[name][key] for name, key in sources.items() if name in result.tables)
    return frozenset(name for column in held for name in column) - {"base"}


def ratio(visit: Visit, run: str) -> Answer:
    return risk(visit, run, "solvency_ratio")


def risk(visit: Visit, run: str, name: str) -> Answer:
    found = visit.run(run)
    result, money = results.browse_result(visit.store, visit.actor, run), money_of(found.kind)
    known = traceable(result)
    if "scr_tree" not in result.tables or name not in (*known, "solvency_ratio", "own_funds"):
        raise NotFound(Message("the run {run} does not explain {name}", run=run, name=name))
    if name == "solvency_ratio":
        sections = explanations.of_ratio(result, money)
    elif name == "own_funds":
        sections = explanations.of_own_funds(result, money)
    else:
        sections = explanations.of_risk(result, name, money)
    trail = [
        (visit.name(step), address("runs", run, "trace", *([step] if position else [])))
        for position, step in enumerate(explanations.path_to(result, name))
    ]
    more = [
        (table, address("runs", run, "tables", table, **{f"{grids.FILTER}shock": name}))
        for table in explanations.tables_of_shock(result, name)
    ]
    drawn = visit.drawn(sections, links_of(found, known - {name}))
    return run_page(
        visit, "runs/trace.html", found, trail=trail, sections=drawn, more=more, line=None
    )


def contracts(visit: Visit, run: str) -> Answer:
    """A savings contract belongs to each segment in which it has a reserve."""
    found = visit.run(run)
    rows = results.scan(visit.store, visit.actor, run, "policy_values")
    if segment := visit.choice("segment", Segment):
        products = _products(visit, found)
        annuity = (
            pl.col("product")
            .cast(pl.String)
            .is_in([name for name, product in products.items() if product.get("kind") == "annuity"])
        )
        units, euros = pl.col("unit_linked_reserve") > 0, pl.col("euro_reserve") > 0
        kept = {"annuities": annuity, "unit_linked": units}
        rows = rows.filter(kept.get(segment, ~annuity & (euros | ~units)))
    grid = grids.browse(visit, rows, "policy_values", found.kind, links_of(found))
    shown = {"table": "policy_values", "grid": grid, "segment": segment}
    return run_page(visit, "runs/table.html", found, **shown)


def contract(visit: Visit, run: str) -> Answer:
    found = visit.run(run)
    value = _rows(results.scan(visit.store, visit.actor, run, "policy_values"), visit, "policy_id")
    if value.is_empty():
        raise NotFound(
            Message("the run {run} has no contract {asked}", run=run, asked=visit.asked("id"))
        )
    product = value["product"][0]
    terms = {"products": {product: _products(visit, found).get(product, {})}}
    sections = explanations.of_contract(value)
    return _line(visit, found, "policies", "policy_id", sections, terms)


def holding(visit: Visit, run: str) -> Answer:
    found = visit.run(run)
    losses = results.scan(visit.store, visit.actor, run, "shock_holdings")
    sections = explanations.of_holding(_rows(losses, visit, "holding_id"))
    return _line(visit, found, "assets", "holding_id", sections, {})


def _line(
    visit: Visit,
    run: runs.RunDetail,
    role: str,
    key: str,
    sections: Sequence[Section],
    terms: dict[str, Any],
) -> Answer:
    """One contract or holding, with its row of the input file."""
    version, identifier = run.inputs.get(role), visit.asked("id")
    line: dict[str, Any] | None = None
    if version:
        table = datasets.scan(visit.store, visit.actor, version.reference, version.entity)
        rows = _rows(table, visit, key)
        if rows.height:
            line = {
                "version": version,
                "row": rows[ROW][0] if ROW in rows.columns else None,
                "address": of_version(version, **{grids.FILTER + key: identifier}),
                "grid": grids.laid_out(visit, grids.filled(rows), version.kind),
                "terms": grids.worded_values(visit, Assumptions, terms),
            }
    if line is None and not any(section.blocks for section in sections):
        raise NotFound(
            Message("the run {run} has no holding {identifier}", run=run.run, identifier=identifier)
        )
    whole = "policy_values" if role == "policies" else "shock_holdings"
    trail = [
        (visit.name("solvency_ratio"), address("runs", run.run, "trace")),
        (visit.name(whole), address("runs", run.run, "tables", whole)),
        (identifier, ""),
    ]
    known = traceable(results.browse_result(visit.store, visit.actor, run.run))
    drawn = visit.drawn(sections, links_of(run, known) if role == "assets" else no_link)
    return run_page(visit, "runs/trace.html", run, trail=trail, sections=drawn, more=[], line=line)


def _rows(table: pl.LazyFrame, visit: Visit, key: str) -> pl.DataFrame:
    return table.filter(pl.col(key) == visit.asked("id")).head(PAGE_ROWS).collect()


def _products(visit: Visit, run: runs.RunDetail) -> dict[str, Any]:
    version = run.inputs.get("assumptions")
    if version is None:
        return {}
    held = versions.get_version(visit.store, visit.actor, version.reference, version.entity)
    return dict(held.document.get("products", {}))


PAGES = [
    Route(f"{RUN}/trace", ratio),
    Route(f"{RUN}/trace/{{name:str}}", risk),
    Route(f"{RUN}/contracts", contracts, heavy=True),
    Route(f"{RUN}/contract", contract, heavy=True),
    Route(f"{RUN}/holding", holding, heavy=True),
]
