"""The steps from one closing to a later one, in their order."""

from collections.abc import Iterator
from dataclasses import replace
from typing import Any

import polars as pl

from perenne.change import books
from perenne.change.actual import corrections, management
from perenne.change.actual.accounts import Actuals, actual_and_expected, with_expenses
from perenne.change.actual.contracts import Experience
from perenne.change.actual.markets import Prices, take_markets
from perenne.change.expected.filing import as_tables
from perenne.change.expected.roll_forward import Rolled, expected_years, period, rolled
from perenne.change.files import ABSENT, Files, Key, alike
from perenne.change.keys import Change, changes_in
from perenne.change.walk import Walk, is_valid
from perenne.datasets import Dataset
from perenne.findings import Finding

_SOLVENCY = ("assumptions", "solvency")
_STATED: tuple[Key, ...] = (
    (*_SOLVENCY, "deferred_tax", "net_liability"),
    (*_SOLVENCY, "surplus_funds", "admissible"),
)
"""Amounts that replace a calculation at one date. They would mask every step between the two."""
_VOLUMES: tuple[Key, ...] = ((*_SOLVENCY, "premiums"), (*_SOLVENCY, "previous_premiums"))
_FIXED_YEARS = ("assumptions", "expenses", "fixed_years")
_DEFINITIONS = ("products", "unit_linked_funds", "dynamic_laws", "protection")
_DEBTS, _TREATIES = ("assumptions", "debts"), ("assumptions", "treaties")


def between_dates(
    walk: Walk, opening: Files, closing: Files, actuals: Dataset | None, movements: Dataset | None
) -> pl.DataFrame:
    """Walk as far as causes lead, and give the actual and the expected accounts."""
    start, end = as_tables(opening), as_tables(closing)
    start = replace(start, fitted={**start.fitted, **end.fitted})
    walk.files = start.with_keys({("engine",): end["engine",]})
    years, given = period(start.date, end.date), Actuals(actuals, start.date, end.date)

    walk.take_all(changes_in(walk.pending(end.with_keys(dict.fromkeys(_STATED)), "model")))
    walk.take("data", "policy_details", corrections.of_policies(walk.files, end, years))
    walk.take("data", "holding_details", corrections.of_holdings(walk.files, end))

    start = walk.files
    expected = rolled(start, expected_years(start, end.date, _renewed(start, end)), end.date)
    walk.held_back = _paid_to_investors(start, expected)
    walk.value("time", "", expected.files)

    contracts = Experience(start, expected.files, end, given, movements)
    prices = Prices(start, expected.files, end, given, contracts.unit_prices)
    _take_experience(walk, contracts, closing, end, expected, given)
    _take_assumptions(walk, start, end)
    take_markets(walk, prices, end)
    files = walk.files.with_keys(walk.pending(end, "other_items"))
    walk.take("other_items", "", books.settled(walk.files, files))

    walk.take("management", "asset_allocation", management.allocated(walk.files, end))
    walk.take("management", "hedging", management.hedged(walk.files, end))
    walk.take("management", "profit_sharing", management.shared(walk.files, end, contracts))
    rules = walk.pending(end, "management")
    walk.take_all(changes_in({key: value for key, value in rules.items() if not _is_fund(key)}))
    management.take_capital(walk, start, end, expected, given)
    walk.take_all(changes_in(walk.pending(end, "model")))

    walk.findings += [*given.findings, *contracts.findings, *prices.findings, *_on_method(years)]
    return actual_and_expected(expected, end, given, contracts.deaths)


def _is_fund(key: Key) -> bool:
    """One that only one closing has. It comes with its contracts, or not at all."""
    return key[1:2] == ("euro_funds",) and len(key) == 3


def _renewed(start: Files, end: Files) -> list[str]:
    """Repos, senior debts and treaties that would have ended, and are still there. Subordinated
    debt is a capital flow."""
    debts = {n: d.maturity_date for n, d in start.assumptions.debts.items() if d.tier is None}
    treaties = {name: treaty.end_date for name, treaty in start.assumptions.treaties.items()}
    return [
        name
        for table, ends in ((_DEBTS, debts), (_TREATIES, treaties))
        for name, date in ends.items()
        if date and date <= end.date and name in end[table]
    ]


def _paid_to_investors(start: Files, expected: Rolled) -> dict[str, float]:
    """As items of own funds that would undo the expected dividends and repayments."""
    items = {"foreseeable_dividends": -expected.dividends}
    for name, debt in start.assumptions.debts.items():
        if debt.tier and name not in expected.files[_DEBTS]:
            item = f"subordinated_tier{debt.tier}"
            items[item] = items.get(item, 0.0) + debt.book_value
            items["foreseeable_dividends"] -= debt.book_value
    return items


def _definitions(files: Files, end: Files) -> dict[Key, Any]:
    """The products, funds and laws that only one of the two has."""
    tables = [("assumptions", table) for table in _DEFINITIONS]
    keys = [(*key, name) for key in tables for name in sorted(files[key].keys() ^ end[key].keys())]
    return {key: end[key] for key in keys}


def _take_experience(
    walk: Walk, contracts: Experience, closing: Files, end: Files, expected: Rolled, given: Actuals
) -> None:
    for detail, is_new in (("", True), ("older_contracts", False)):
        if (files := contracts.with_arrivals(walk.files, is_new)) is walk.files:
            continue
        added = {k: v for k, v in _definitions(files, end).items() if v is not ABSENT}
        covers = files.has("protection")
        files = files.with_keys({k: v for k, v in added.items() if covers or k[1] != "protection"})
        if is_new:
            files = files.with_keys({key: end[key] for key in _VOLUMES})
            files = with_expenses(files, given.acquisition_costs(), given.years)
        if added and not is_valid(files):  # a new product may come with its table
            files = files.with_keys({("inputs", "mortality"): end["inputs", "mortality"]})
        walk.take("new_business", detail, files)
    walk.take("mortality", "", contracts.with_deaths(walk.files))
    walk.take("lapse", "surrenders", contracts.with_surrenders(walk.files))
    walk.take("lapse", "partial_surrenders", contracts.with_other_flows(walk.files))
    overrun = given.overrun(expected, walk.files, closing)
    walk.take("expenses", "", with_expenses(walk.files, overrun, given.years))


def _take_assumptions(walk: Walk, start: Files, end: Files) -> None:
    """Ageing indexes costs. Those that the closing leaves at their opening amounts are one step."""
    walk.adopt(walk.files.with_keys(_definitions(walk.files, end)))
    if min(walk.files[_FIXED_YEARS], end[_FIXED_YEARS]) >= end.market.scenarios.years:
        walk.files = walk.files.with_keys({_FIXED_YEARS: end[_FIXED_YEARS]})  # beyond the horizon
    keys = walk.pending(end, "assumptions")
    unmoved = {key: value for key, value in keys.items() if alike(value, start[key])}
    changes = changes_in({key: value for key, value in keys.items() if key not in unmoved})
    walk.take_all([Change("assumptions", "not_rolled_forward", unmoved)] * bool(unmoved) + changes)


def _on_method(years: float) -> Iterator[Finding]:
    if years % 1:
        yield Finding(
            "part_of_a_year",
            "note",
            "The closings are {months:.0f} months apart, and the fund ages by whole years. The "
            "expected flows are spread evenly over the year, so seasons show as experience.",
            months=12 * years,
        )
    if years > 1:
        yield Finding(
            "several_years",
            "note",
            "The closings are {months:.0f} months apart, and every surprise is valued at the later "
            "one. What it earned or cost in between, the rates credited in the earlier years and "
            "the business that came and went are partly unexplained. Bridge each closing to the "
            "next to see them.",
            months=12 * years,
        )
