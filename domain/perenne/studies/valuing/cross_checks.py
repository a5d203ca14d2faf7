"""What can still be checked across a fund's inputs when some of them have faults.

`assemble` checks sound inputs in full. Nothing here rests on a total, since rows may be left out.
"""

import datetime
from collections.abc import Mapping
from typing import Any

import msgspec

from perenne.company.assumptions import assumptions_in
from perenne.datasets import Dataset
from perenne.errors import Faults, InputError
from perenne.formats.mortality.mortality_tables import DEFAULT_NAME
from perenne.fund.euro_fund import on_own_table, unknown_names
from perenne.fund.membership import GENERAL, rows_of
from perenne.fund.preparation.investment_plan import plan_faults
from perenne.portfolio.assets.exposures import holding_lines
from perenne.portfolio.contracts.lines import policy_lines
from perenne.portfolio.contracts.mortality import MortalityTables
from perenne.solvency.curves import check_date
from perenne.studies.core.kinds import Others


def policies(rows: Dataset, study: Mapping[str, Any], others: Others) -> None:
    date, given, mortality = _date(study), others.get("assumptions"), others.get("mortality")
    if not given or (mortality is None and "mortality" in others):
        return
    tables, stated = MortalityTables(mortality.table if mortality else None), assumptions_in(given)
    assumptions = on_own_table(stated) if DEFAULT_NAME in tables.own else stated
    if unknown := list(unknown_names(assumptions, tables, given.name)):
        raise InputError(*unknown)
    if date and not rows.table.is_empty():
        policy_lines(rows, assumptions.products, assumptions.unit_linked_funds, tables, date)


def assets(rows: Dataset, study: Mapping[str, Any], others: Others) -> None:
    faults = Faults()
    if date := _date(study):
        with faults.gathering():
            holding_lines(rows, date)
    whole, given = others.get("assets"), others.get("assumptions")
    if whole and given and "allocation" not in others:
        faults.extend(plan_faults(rows_of(whole.table, GENERAL), assumptions_in(given), given.name))
    faults.raise_any()


def curve(dataset: Dataset, study: Mapping[str, Any], others: Others) -> None:
    if date := _date(study):
        check_date(dataset, date)


def _date(study: Mapping[str, Any]) -> datetime.date | None:
    try:
        return msgspec.convert(study.get("valuation_date"), datetime.date)
    except msgspec.ValidationError:
        return None
