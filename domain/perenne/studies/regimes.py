"""The `regimes` study: the solvency ratio from the 2026 rules to the 2027 ones, step by step."""

import itertools
from collections.abc import Iterator, Mapping
from dataclasses import replace

import polars as pl

from perenne.company.assembly import assemble
from perenne.company.company import Company
from perenne.company.market import Market
from perenne.company.settings import FundSettings, Output
from perenne.company.value import Position, value
from perenne.datasets import Dataset
from perenne.findings import Finding
from perenne.messages import Message
from perenne.results import Check, Progress, Result, within
from perenne.solvency.rules.regime import regime_for
from perenne.studies.core.kinds import StudyKind
from perenne.studies.valuing.inputs import INPUTS
from perenne.studies.valuing.placement import on_cluster
from perenne.studies.valuing.scenario_count import on_enough_scenarios

CHANGES = {
    "extrapolation": "Extrapolation of the curve",
    "volatility_adjustment": "The insurer's own volatility adjustment",
    "interest_shocks": "Interest rate shocks",
    "correlation": "Correlation of falling rates with spreads",
    "equity": "Wider symmetric adjustment",
    "long_term_equity": "Long-term equity",
    "default": "Defaulted loans and mortgages",
    "risk_margin": "Cost of capital and its decay in the risk margin",
}
"""The topics of a `Regime` that the review changes, in the order of the bridge."""

_BRIDGED = ("own_funds", "scr", "solvency_ratio")
_AMOUNTS = ("best_estimate", "risk_margin", "bscr", "mcr", *_BRIDGED)
_LAST_STEP = 0.75
"""The share of the work that is done before the separate valuation under the 2027 rules."""


def calculate(settings: FundSettings, inputs: Mapping[str, Dataset], progress: Progress) -> Result:
    progress(0.0, "Folding the contracts")
    company, market = assemble(settings, inputs)
    date, overrides = settings.valuation_date, company.solvency.overrides
    old, new = (replace(market, regime=regime_for(date, name, overrides)) for name in (2026, 2027))
    _ = new.curves  # names a missing input before the long work
    if company.solvency.deferred_tax.net_liability is not None:
        stated_on = old if regime_for(date).name == "2026" else new
        company = value(company, stated_on).with_its_tax(company)

    steps = dict(_steps(company, old, within(progress, 0.02, _LAST_STEP)))
    closing = value(company, new, within(progress, _LAST_STEP, 1.0)).report(Output())
    opening, *_, last = (step.capital for step in steps.values())
    metrics = {f"{name}_2026": opening.metrics[name] for name in _AMOUNTS}
    metrics |= {f"{name}_2027": closing.metrics[name] for name in _AMOUNTS}
    metrics["ratio_change"] = closing.metrics["solvency_ratio"] - opening.metrics["solvency_ratio"]
    for before, change in itertools.pairwise(steps):
        ratios = (steps[name].figures.solvency_ratio for name in (change, before))
        metrics[f"ratio_change_{change}"] = next(ratios) - next(ratios)

    left = {name: closing.metrics[name] - last.metrics[name] for name in _BRIDGED}
    passed = all(abs(left[name]) <= 1e-9 * max(1.0, abs(last.metrics[name])) for name in _BRIDGED)
    failed = [replace(c, name=f"{c.name}_2026") for c in opening.checks if not c.passed]
    unused = Finding(
        "regime_has_no_effect",
        "note",
        "The bridge runs both regimes: `regime` has no effect.",
        about="regime",
    )
    return Result(
        metrics,
        {"regime_bridge": _table(steps)},
        [Check("bridge_has_no_remainder", passed, left), *closing.checks, *failed],
        warnings=[unused] * bool(settings.regime) + _by_regime(opening.findings, closing.findings),
    )


def _steps(company: Company, market: Market, progress: Progress) -> Iterator[tuple[str, Position]]:
    """The 2026 position, then the position after each change."""
    position, changes = None, ["opening", *CHANGES]
    for done, change in enumerate(changes):
        part = within(progress, done / len(changes), (done + 1) / len(changes))
        part(0.0, CHANGES.get(change, "The 2026 rules"))
        if change in CHANGES:
            market = replace(market, regime=market.regime.with_rules(change, "2027"))
        position = value(company, market, part, earlier=position)
        _ = position.figures
        yield change, position


def _table(steps: Mapping[str, Position]) -> pl.DataFrame:
    rows = [
        {
            "step": rank,
            "change": change,
            "description": CHANGES.get(change, "The 2026 rules"),
            "volatility_adjustment": step.curves.volatility_adjustment,
            "binding_interest_shock": step.stressed.bscr.by_name()["interest"].binding,
            **{name: step.capital.metrics[name] for name in _AMOUNTS},
        }
        for rank, (change, step) in enumerate(steps.items())
    ]
    return pl.DataFrame(rows).with_columns(
        own_funds_change=pl.col("own_funds").diff(),
        scr_change=pl.col("scr").diff(),
        ratio_change=pl.col("solvency_ratio").diff(),
    )


def _by_regime(old: list[Finding], new: list[Finding]) -> list[Finding]:
    return [finding for finding in old if finding in new] + [
        finding.restated(
            Message("Under the {rules} rules: {finding}", rules=rules, finding=finding)
        )
        for rules, own, others in (("2026", old, new), ("2027", new, old))
        for finding in own
        if finding not in others
    ]


KIND = StudyKind(
    name="regimes",
    description="Bridge the solvency ratio from the 2026 rules to the 2027 ones, change by change",
    settings=FundSettings,
    inputs={role: entry for role, entry in INPUTS.items() if role != "shocks"},
    calculate=on_cluster(on_enough_scenarios(calculate)),
    tables={
        "regime_bridge": "The position under the 2026 rules, then after each change of the review; "
        "the last row is the position under the 2027 rules"
    },
    headline=(
        *(f"{name}_{rules}" for name in _BRIDGED for rules in (2026, 2027)),
        "ratio_change",
    ),
)
