"""EIOPA's own validation rules, evaluated on the cells of the templates."""

import re
from collections.abc import Mapping
from dataclasses import dataclass
from functools import cache

import polars as pl

from perenne.results import Check
from perenne.solvency.reporting.eiopa import Address, Sheets, extract, template_of
from perenne.solvency.reporting.validation.expressions import Verdict, parsed

TABLE = "EIOPA's validation rules, each passed, failed, not evaluated or not applicable"

_NOT_FILED = Verdict("not_applicable", "template_not_filled")
_CONTRADICTORY = {("2.10.0", "BV855-1")}
"""It adds the amount C0012 to impacts, where BV848 adds the impact C0014. With BV60, BV64, BV66,
BV847 and BV853 it holds only for an MCR of zero, which BV691 forbids."""
_SET_ASIDE = Verdict("not_evaluated", "contradicts_other_rules")
_SCHEMA = {
    **dict.fromkeys(("taxonomy", "rule", "fund", "severity", "outcome", "reason"), pl.String),
    "scope": pl.String,
    "left": pl.Float64,
    "right": pl.Float64,
    "label": pl.String,
}


@dataclass(frozen=True)
class Rule:
    name: str
    severity: str
    scope: str
    expression: str
    label: str
    templates: frozenset[str]

    def verdict(self, cells: Mapping[Address, float | str]) -> Verdict:
        return parsed(self.expression, self.scope).verdict(cells)


@cache
def rules_of(taxonomy: str) -> list[Rule]:
    return [
        Rule(name, severity, scope or "", expression, label, _templates(expression))
        for name, taxonomies, severity, scope, expression, label in extract("rules").rows()
        if taxonomy in taxonomies.split()
    ]


def _templates(expression: str) -> frozenset[str]:
    return frozenset(map(template_of, set(re.findall(r"\{t: ([\w.]+)", expression))))


def validate(sheets: Sheets, taxonomy: str) -> pl.DataFrame:
    """One row for each rule, and for each fund if the rule is on a fund's templates."""
    filled = {
        fund: set(map(template_of, {table for table, _, _ in cells}))
        for fund, cells in sheets.items()
    }
    rows = []
    for rule in rules_of(taxonomy):
        verdicts = {
            fund: _SET_ASIDE if (taxonomy, rule.name) in _CONTRADICTORY else rule.verdict(cells)
            for fund, cells in sheets.items()
            if rule.templates <= filled[fund]
        }
        for fund, verdict in (verdicts or {None: _NOT_FILED}).items():
            rows.append((taxonomy, rule.name, fund, rule.severity, *verdict, rule.label))
    return pl.DataFrame(rows, schema=_SCHEMA, orient="row")


def rules_check(outcomes: pl.DataFrame) -> Check:
    """It fails on a rule that would block a filing. One that only warns is counted."""
    outcome, blocks = pl.col("outcome"), pl.col("severity") == "error"
    counts = outcomes.select(
        rules_passed=(outcome == "passed").sum(),
        errors=((outcome == "failed") & blocks).sum(),
        warnings=((outcome == "failed") & ~blocks).sum(),
        not_evaluated=(outcome == "not_evaluated").sum(),
        not_applicable=(outcome == "not_applicable").sum(),
    ).row(0, named=True)
    figures = {name: float(count) for name, count in counts.items()}
    return Check("templates_pass_eiopa_rules", not counts["errors"], figures)
