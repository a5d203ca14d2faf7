"""EIOPA's quantitative reporting templates, by official row and column code.

A cell that Perenne does not calculate is absent, never zero. Each template's function gives every
figure that it has, and each form keeps those for which the taxonomy has a cell.
"""

import math
from collections import Counter
from collections.abc import Iterable, Mapping

import polars as pl

from perenne.solvency.capital import Figures
from perenne.solvency.reporting import eiopa
from perenne.solvency.reporting.explanation import balance_sheet_table
from perenne.solvency.reporting.templates import own_funds, parts, provisions, requirements, shocks
from perenne.solvency.reporting.templates.balance_sheet import (
    ASSET_ROWS,
    LIABILITY_ROWS,
    balance_sheet,
)
from perenne.solvency.reporting.templates.cells import Cell, Disclosures
from perenne.solvency.ring_fencing import REMAINING
from perenne.solvency.stressed import Stressed

__all__ = ["ASSET_ROWS", "LIABILITY_ROWS", "TABLE", "TITLES", "cell_table", "fill_templates"]

_ANNUAL = {
    "S.02.01": "Balance sheet",
    "S.12.01": "Life and health SLT technical provisions",
    "S.13.01": "Projection of future gross cash flows",
    "S.22.01": "Impact of long term guarantees measures and transitionals",
    "S.23.01": "Own funds",
    "S.25.01": "Solvency Capital Requirement",
    "S.26.01": "Solvency Capital Requirement: market risk",
    "S.26.02": "Solvency Capital Requirement: counterparty default risk",
    "S.26.03": "Solvency Capital Requirement: life underwriting risk",
    "S.26.04": "Solvency Capital Requirement: health underwriting risk",
    "S.26.06": "Solvency Capital Requirement: operational risk",
    "S.28.01": "Minimum Capital Requirement",
    "S.28.02": "Minimum Capital Requirement: both life and non-life activity",
}
_QUARTERLY = {f"{name}.02": name for name in ("S.02.01", "S.12.01", "S.23.01")}
_BY_PART = {
    f"SR{name[1:]}": name for name in _ANNUAL if name.startswith(("S.02", "S.12", "S.25", "S.26"))
}
TITLES = {
    **_ANNUAL,
    **{form: f"{_ANNUAL[name]}, quarterly" for form, name in _QUARTERLY.items()},
    "S.01.03": "Ring-fenced funds",
    **{form: _ANNUAL[name] for form, name in _BY_PART.items()},
}
TABLE = "The cells of the reporting templates, by official row and column code, with their labels"

_COLUMNS = "template table_code row_code row_label row_parent column_code column_label"
_SCHEMA = {
    **dict.fromkeys(_COLUMNS.split(), pl.String),
    "value": pl.Float64,
    "text": pl.String,
    "fund": pl.String,
    "taxonomy": pl.String,
}


def fill_templates(
    stressed: Stressed, figures: Figures, without: own_funds.WithoutMeasures, more: Disclosures
) -> eiopa.Sheets:
    grids = eiopa.grids(eiopa.taxonomy_of(stressed.regime))

    def placed(forms: Mapping[str, Iterable[Cell]]) -> dict[eiopa.Address, float | str]:
        return {
            (table, row, column): value if isinstance(value, str) else float(value) + 0.0
            for form, cells in forms.items()
            for row, column, value in cells
            if (table := grids[form].get((row, column)))
        }

    profits = _future_profits(more, more.future_profits)
    company = _of_any_part(stressed, figures, figures, more, profits) | {
        "S.13.01": [*provisions.cash_flows(stressed, figures, more)],
        "S.22.01": [*own_funds.measures(figures, without, more.phased_in)],
        "S.23.01": [*own_funds.own_funds(stressed, figures, sum(profits.values()))],
        "S.26.06": [*requirements.operational(stressed, figures)],
        "S.28.01": [*requirements.mcr(stressed, figures)],
        "S.28.02": [*requirements.composite_mcr(stressed, figures)],
    }
    quarterly = {form: company[name] for form, name in _QUARTERLY.items()}
    sheets: eiopa.Sheets = {None: placed(company | quarterly)}
    for name in figures.parts:
        funds = more.future_profits.keys() - figures.parts.keys() if name == REMAINING else [name]
        part = parts.as_company(name, stressed, figures)
        own = _of_any_part(*part, figures, more, _future_profits(more, sorted(funds)))
        listed = {} if name == REMAINING else {"S.01.03": _listing(name)}
        sheets[name] = placed(listed | {form: own[n] for form, n in _BY_PART.items()})
    return sheets


def _future_profits(more: Disclosures, funds: Iterable[str]) -> dict[str, float]:
    total: Counter[str] = Counter()
    for fund in funds:
        total.update(more.future_profits.get(fund, {}))
    return dict(total)


def _of_any_part(
    stressed: Stressed,
    figures: Figures,
    company: Figures,
    more: Disclosures,
    future_profits: Mapping[str, float],
) -> dict[str, list[Cell]]:
    return {
        "S.02.01": [*balance_sheet(balance_sheet_table(stressed, figures))],
        "S.12.01": [*provisions.provisions(stressed, figures, more, future_profits)],
        "S.25.01": [*requirements.scr(stressed, figures, company)],
        "S.26.01": [*shocks.market(stressed)],
        "S.26.02": [*requirements.default(stressed)],
        "S.26.03": [*shocks.life(stressed)],
        "S.26.04": [*shocks.health(stressed)],
        "S.26.06": [*requirements.operational_share(stressed, figures)],
    }


def _listing(fund: str) -> list[Cell]:
    """A fund that has a notional SCR of its own is taken to be material."""
    answers = {
        "C0050": fund,
        "C0060": "Ring-fenced fund",
        "C0070": "No fund embedded",
        "C0080": "Material",
        "C0090": "Not under Article 304",
    }
    return [("C0040", code, answer) for code, answer in answers.items()]


def cell_table(sheets: eiopa.Sheets, taxonomy: str) -> pl.DataFrame:
    """One row for each cell. A yes is also the value 1."""
    headings, places = eiopa.headings(), {name: place for place, name in enumerate(TITLES)}
    rows = []
    content: tuple[float | None, str | None]
    for number, (fund, cells) in enumerate(sheets.items()):
        for (table, row, column), value in cells.items():
            if isinstance(value, str):
                content = 1.0 if (row, value) == ("R0590", eiopa.YES) else None, value
            elif math.isnan(value):
                continue
            else:
                content = value, None
            name, side, top = (
                eiopa.template_of(table),
                headings[table, row],
                headings[table, column],
            )
            labels = name, table, row, side.label, side.parent, column, top.label
            order = number, places[name], side.order, top.order
            rows.append((order, (*labels, *content, fund, taxonomy)))
    return pl.DataFrame([row for _, row in sorted(rows)], schema=_SCHEMA, orient="row")
