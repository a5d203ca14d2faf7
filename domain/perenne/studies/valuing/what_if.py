"""A company valued again after a few changes, one step at a time, beside figures already known.

Assumptions come first, then the allocation, at today's prices, and last the market.
"""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from typing import Any

import polars as pl

from perenne.caching import computed_once
from perenne.change import bridged
from perenne.change.keys import CAUSES, cause_of
from perenne.change.walk import Step, failed_check, valued_together
from perenne.climate.published.standard_stresses import STRESSES, Row, event_rows
from perenne.company.assembly import assemble
from perenne.company.company import Company
from perenne.company.market import Market
from perenne.company.settings import FundSettings
from perenne.company.stress import Adjustments, stress, stress_findings
from perenne.company.value import Position, value
from perenne.datasets import Dataset
from perenne.errors import Fault, InputError
from perenne.findings import Finding
from perenne.formats.settings import Settings
from perenne.messages import Message
from perenne.results import Progress, Result, within
from perenne.solvency.reporting import explanation
from perenne.studies.valuing.cases import cases_of
from perenne.studies.valuing.switches import Switch, switched

TABLES = {"what_if_figures": "The main figures of the base and of the what-if, side by side"}
COMPARED = (
    *("solvency_ratio", "own_funds", "scr", "mcr_ratio", "assets", "best_estimate", "fdb"),
    *("risk_margin", "net_deferred_tax_liability", "pvfp", "bscr", "scr_market", "scr_default"),
    *("scr_life", "scr_health", "scr_operational", "adj_tp", "adj_dt"),
)
MOVES = {
    "rates": "rates_up_50",
    "sovereign": "sovereign_up_50",
    "corporate": "corporate_up_50",
    "equity": "equity_down_25",
    "property": "property_down_25",
    "ufr": "ufr_down_50",
    "equity_volatility": "equity_volatility_up_25",
    "rate_volatility": "rate_volatility_up_25",
    "lapse": "lapses_up_10",
    "mass_lapse": "mass_lapse_20",
    "mortality": "mortality_up_5",
    "expense": "expenses_up_10",
}
"""Each is a standard stress at another size. They are taken in this order."""


def rows_of(move: str, size: float) -> list[Row]:
    return [(*row[:3], size) for row in STRESSES[MOVES[move]]]


class Question(Settings, frozen=True, kw_only=True):
    """Each of `changes` is one step: dotted keys, as a case of a sensitivity study has them."""

    changes: tuple[dict[str, Any], ...] = ()
    switch: Switch | None = None
    stress: str | None = None
    moves: dict[str, float] = {}
    moving: bool = False
    """Whether the symmetric and volatility adjustments follow the market."""

    @property
    def events(self) -> list[tuple[str, list[Row]]]:
        named = [(self.stress, STRESSES[self.stress])] if self.stress else []
        return named + [
            (name, rows_of(name, self.moves[name])) for name in MOVES if name in self.moves
        ]


@dataclass(frozen=True, eq=False)
class _Changed:
    cause: str
    details: tuple[str, ...]
    company: Company
    market: Market


@dataclass(frozen=True, eq=False)
class WhatIf:
    settings: FundSettings
    inputs: Mapping[str, Dataset]
    question: Question

    @computed_once
    def _today(self) -> tuple[Company, Market]:
        return assemble(self.settings, self.inputs)

    @computed_once
    def _base(self) -> Position:
        """Only for a stress, which starts from its projection, or for a stated deferred tax."""
        return value(*self._today)

    def check(self) -> None:
        """Raise what the answer would, but value nothing."""
        steps = list(self._changed())
        market = steps[-1].market if steps else self._today[1]
        risks = [row[:3] for _, rows in self.question.events for row in rows]
        if not steps and not risks:
            raise InputError(
                Fault("", Message("Change an assumption, the allocation or the market"))
            )
        if len(set(risks)) < len(risks):
            raise InputError(Fault("", Message("The stress already moves one of these risks")))
        if market.supplied is not None and any(row[0].endswith("_volatility") for row in risks):
            raise InputError(
                Fault("", Message("Supplied scenarios cannot take other volatilities"))
            )

    def answer(self, known: Mapping[str, float] | None, progress: Progress) -> Result:
        """`known` are the base's figures. Without them, its SCR is calculated too."""
        progress(0.0, "Folding the contracts")
        base = known or self._base.capital.metrics
        steps, findings = [Step("opening", "", base)], list[str]()
        for cause, details, position in self._positions(findings, progress):
            name, failed = " + ".join(details), (c for c in position.capital.checks if not c.passed)
            steps.append(Step(cause, name, position.capital.metrics))
            findings += [valued_together(name)] * (len(details) > 1)
            findings += [failed_check(name, check.name) for check in failed]
        figures, after = position.figures, position.capital
        method = position.company.solvency.surplus_funds.method
        tables = explanation.explain(position.stressed, figures, {method: figures})
        names = [name for name in COMPARED if name in base and name in after.metrics]
        tables["what_if_figures"] = pl.DataFrame(
            [(name, float(base[name]), float(after.metrics[name])) for name in names],
            ["metric", "base", "variant"],
            orient="row",
        ).with_columns(change=pl.col("variant") - pl.col("base"))
        return after | bridged(steps) | Result(tables=tables, warnings=[_HYPOTHETICAL, *findings])

    def _positions(
        self, findings: list[str], progress: Progress
    ) -> Iterator[tuple[str, tuple[str, ...], Position]]:
        changed, events = list(self._changed()), self.question.events
        count, before = len(changed) + len(events), None
        parts = (within(progress, done / count, (done + 1) / count) for done in range(count))
        for step in changed:
            company = step.company
            if company.solvency.deferred_tax.net_liability is not None:
                company = self._base.with_its_tax(company)
            before = value(company, step.market, next(parts), before)
            yield step.cause, step.details, before
        moving, so_far = self.question.moving, list[Row]()
        adjustments = Adjustments(symmetric_adjustment=moving, volatility_adjustment=moving)
        for name, rows in events:
            before, so_far = before or self._base, so_far + rows
            shock = event_rows("what_if", {name: so_far}).table
            after = stress(before.company, before.market, shock, adjustments, before=before)
            alone = {name: event_rows("what_if", {name: rows}).table}
            findings += stress_findings(alone, adjustments, before)
            yield "markets", (name,), value(*after, next(parts), before)

    def _changed(self) -> Iterator[_Changed]:
        """A change that cannot stand alone waits for the next."""
        pending = sorted(self.question.changes, key=lambda keys: CAUSES.index(_cause(keys)))
        so_far, details, assembled = dict[str, Any](), list[str](), None
        for keys in pending:
            so_far, details = so_far | keys, [*details, _detail(keys)]
            try:
                (case,) = cases_of({"what-if": so_far}, {}, self.settings, self.inputs)
                assembled = assemble(case.settings, case.inputs)
            except InputError:
                if keys is pending[-1]:
                    raise
                continue
            yield _Changed(_cause(keys), tuple(details), *assembled)
            details = []
        if switch := self.question.switch:
            company, market = assembled or self._today
            yield _Changed("management", ("asset_allocation",), switched(company, switch), market)


def _cause(keys: Mapping[str, Any]) -> str:
    return cause_of(tuple(next(iter(keys)).split(".")))[0]


def _detail(keys: Mapping[str, Any]) -> str:
    """A term that changes in several products is named once."""
    first = next(iter(keys))
    return first if len(keys) == 1 else f"assumptions.products.*.{first.rpartition('.')[2]}"


_HYPOTHETICAL = Finding(
    "what_if",
    "serious",
    "These figures answer a what-if: they are not for reporting.",
)
