"""Why own funds move from one date to the next.

Own funds are the statutory ones, plus each revaluation. The statutory ones move by the year's
accounts, and each revaluation by its own change. Nothing is a balancing item, so a check can fail.
"""

import itertools
from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence
from typing import Any

import polars as pl

from perenne.company.company import COMPANY
from perenne.company.value import Position
from perenne.results import Result, gap_check

ROUNDING = 1e-8
_SCHEMA = {"pathway": pl.String, "year": pl.Int64, "cause": pl.String, "amount": pl.Float64}
_CAUSE_OF_ENDING = {
    "best_estimate": "provisions_over_best_estimate",
    "risk_margin": "risk_margin",
    "deferred_tax_assets": "deferred_tax",
    "deferred_tax_liabilities": "deferred_tax",
    "transitional_deduction": "transitional_deduction",
    "subordinated_in_own_funds": "subordinated_debt",
}
_ELSE = "debts_and_reinsurance"
_CAUSES = (
    *(
        "capitalisation_reserve",
        "unrealised_gains",
        *dict.fromkeys(_CAUSE_OF_ENDING.values()),
        _ELSE,
    ),
    *("foreseeable_dividends", "ring_fencing_deduction", "tier_limits"),
)


def parts_of_own_funds(position: Position) -> dict[str, float]:
    """All but book equity. `result_to_date` is the part of it that the next accounts will show."""
    figures, valued, company = position.figures, position.valued, position.company
    parts: defaultdict[str, float] = defaultdict(float)
    for line in figures.lines:
        cause = next((c for end, c in _CAUSE_OF_ENDING.items() if line.item.endswith(end)), _ELSE)
        parts[cause] += (line.economic - line.statutory) * (1 if line.side == "assets" else -1)
    parts["subordinated_debt"] += figures.subordinated.total
    return {
        **parts,
        "capitalisation_reserve": valued.books.capitalisation_reserve,
        "unrealised_gains": valued.base.assets - valued.books.assets,
        "foreseeable_dividends": -company.solvency.own_funds.foreseeable_dividends,
        "ring_fencing_deduction": -figures.restriction,
        "tier_limits": figures.eligible.total - figures.available.total,
        "result_to_date": sum(fund.books.result_to_date for fund in company.funds.values()),
    }


def _moves(before: Mapping[str, Any], after: Mapping[str, Any]) -> Iterator[tuple[str, float]]:
    years = [each[COMPANY] for each in after["accounts"][len(before["accounts"]) :]]
    old, new = before["own_funds"], after["own_funds"]
    yield "net_result", sum(year["net_result"] for year in years) - old["result_to_date"]
    yield (
        "dividends_and_capital",
        -sum(year["dividend"] + year["planned_dividend"] for year in years),
    )
    for cause in _CAUSES:
        yield cause, new.get(cause, 0.0) - old.get(cause, 0.0)


def bridge(paths: Mapping[str, Sequence[tuple[int, Mapping[str, Any]]]], table: str) -> Result:
    """`paths` hold, by pathway, each year valued and what `solvency_at` found there."""
    rows, worst = [], 0.0
    for pathway, dates in paths.items():
        for (_, before), (year, after) in itertools.pairwise(dates):
            opening, closing = (each["metrics"]["own_funds"] for each in (before, after))
            moves = dict(_moves(before, after))
            gap = closing - opening - sum(moves.values())
            worst = max(worst, abs(gap) / max(1.0, abs(before["metrics"]["assets"])))
            steps = {"opening_own_funds": opening, **moves, "closing_own_funds": closing}
            rows += [(pathway, year, cause, float(amount)) for cause, amount in steps.items()]
    frame = pl.DataFrame(rows, _SCHEMA, orient="row")
    check = gap_check(f"{table}_adds_up", worst, ROUNDING)
    return Result(tables={table: frame}, checks=[check])
