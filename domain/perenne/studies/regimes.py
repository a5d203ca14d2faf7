"""The `regimes` study: the solvency ratio from the 2026 rules to the 2027 ones, step by step."""

import itertools
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace

import numpy as np
import polars as pl
from msgspec.structs import asdict

from perenne.caching import computed_once
from perenne.datasets import Dataset
from perenne.formats.settings import with_values
from perenne.results import Check, Progress, Result, within
from perenne.solvency.curves import RegimeCurves
from perenne.solvency.figures import Figures, Stressed, solvency_figures, stress, with_moved_tax
from perenne.solvency.regime import Regime, regime_for
from perenne.solvency.reporting.caveats import position_warnings
from perenne.solvency.revaluation import ValuedFund
from perenne.studies.core.kinds import ExampleOptions, StudyKind
from perenne.studies.valuation import value
from perenne.studies.valuing.assumptions import with_document
from perenne.studies.valuing.fund_result import fund_summary
from perenne.studies.valuing.settings import INPUTS, FundSettings, ValuationSettings
from perenne.studies.valuing.setup import Setup, curves_of, set_up, value_fund
from perenne.studies.valuing.workers import anywhere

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

_ON_THE_CURVES = ("extrapolation", "volatility_adjustment", "interest_shocks")
_BRIDGED = ("own_funds", "scr", "solvency_ratio")
_AMOUNTS = ("best_estimate", "risk_margin", "bscr", "mcr", *_BRIDGED)
_LAST_STEP = 0.75
"""The share of the work that is done before the separate valuation under the 2027 rules."""


@dataclass(frozen=True)
class _Step:
    change: str
    valued: ValuedFund
    stressed: Stressed

    @computed_once
    def figures(self) -> Figures:
        return solvency_figures(self.stressed)

    def amounts(self) -> dict[str, float]:
        best_estimate = sum(self.valued.base.best_estimate.values())
        metrics = self.figures.metrics() | {"best_estimate": best_estimate}
        return {name: metrics[name] for name in _AMOUNTS}


def calculate(settings: FundSettings, inputs: Mapping[str, Dataset], progress: Progress) -> Result:
    unused = ["The bridge runs both regimes: `regime` has no effect."] * bool(settings.regime)
    progress(0.0, "Folding the contracts")
    setup = set_up(settings, inputs)
    overrides = setup.assumptions.solvency.overrides
    old, new = (regime_for(settings.valuation_date, name, overrides) for name in (2026, 2027))
    curves_of(settings, inputs["curve"], new)  # names a missing input before the long work

    steps = list(_steps(setup, old, settings, inputs, within(progress, 0.02, _LAST_STEP)))
    if setup.assumptions.solvency.deferred_tax.net_liability is not None:
        stated_for = steps[0 if regime_for(settings.valuation_date).name == "2026" else -1].stressed
        steps = [replace(s, stressed=with_moved_tax(stated_for, s.stressed)) for s in steps]
        inputs = _with_tax(inputs, steps[-1].figures.deferred_tax)
    closing = value(
        ValuationSettings(**asdict(settings)), inputs, within(progress, _LAST_STEP, 1.0), new
    )
    first, last = steps[0].amounts(), steps[-1].amounts()
    metrics = {f"{name}_2026": first[name] for name in _AMOUNTS}
    metrics |= {f"{name}_2027": closing.metrics[name] for name in _AMOUNTS}
    metrics["ratio_change"] = closing.metrics["solvency_ratio"] - first["solvency_ratio"]
    for before, step in itertools.pairwise(steps):
        change = step.figures.solvency_ratio - before.figures.solvency_ratio
        metrics[f"ratio_change_{step.change}"] = change

    left = {name: closing.metrics[name] - last[name] for name in _BRIDGED}
    passed = all(abs(left[name]) <= 1e-9 * max(1.0, abs(last[name])) for name in _BRIDGED)
    opening = fund_summary(steps[0].valued) | steps[0].stressed.curves.result
    opening |= Result(warnings=position_warnings(steps[0].stressed, steps[0].figures))
    failed = [replace(c, name=f"{c.name}_2026") for c in opening.checks if not c.passed]
    return Result(
        metrics,
        {"regime_bridge": _table(steps)},
        [Check("bridge_has_no_remainder", passed, left), *closing.checks, *failed],
        unused + _by_regime(opening.warnings, closing.warnings),
    )


def _steps(
    setup: Setup,
    regime: Regime,
    settings: FundSettings,
    inputs: Mapping[str, Dataset],
    progress: Progress,
) -> Iterator[_Step]:
    """The 2026 position, then the position after each change."""
    valued: ValuedFund | None = None
    curves = setup.curves
    changes = ["opening", *CHANGES]
    for done, change in enumerate(changes):
        part = within(progress, done / len(changes), (done + 1) / len(changes))
        part(0.0, CHANGES.get(change, "The 2026 rules"))
        if change in CHANGES:
            regime = regime.with_rules(change, "2027")
        if valued is None or change in _ON_THE_CURVES:
            before = curves
            switched = replace(
                setup, regime=regime, curves=curves_of(settings, inputs["curve"], regime)
            )
            fund, curves = value_fund(switched, settings, inputs)
            if valued is None or not _same_rates(before, curves):
                valued = fund
        stressed = stress(valued, curves, regime, setup.assumptions.solvency, part)
        yield _Step(change, valued, stressed)


def _with_tax(inputs: Mapping[str, Dataset], net_liability: float) -> dict[str, Dataset]:
    dataset = inputs["assumptions"]
    values = with_values(dataset.document, {"solvency.deferred_tax.net_liability": net_liability})
    return {**inputs, "assumptions": with_document(dataset, values, dataset.name)}


def _same_rates(one: RegimeCurves, other: RegimeCurves) -> bool:
    pairs = ((one.basic, other.basic), (one.discount, other.discount))
    return all(np.array_equal(a.spot, b.spot) for a, b in pairs)


def _table(steps: list[_Step]) -> pl.DataFrame:
    rows = [
        {
            "step": rank,
            "change": step.change,
            "description": CHANGES.get(step.change, "The 2026 rules"),
            "volatility_adjustment": step.stressed.curves.volatility_adjustment,
            "binding_interest_shock": step.stressed.bscr.by_name()["interest"].binding,
            **step.amounts(),
        }
        for rank, step in enumerate(steps)
    ]
    return pl.DataFrame(rows).with_columns(
        own_funds_change=pl.col("own_funds").diff(),
        scr_change=pl.col("scr").diff(),
        ratio_change=pl.col("solvency_ratio").diff(),
    )


def _by_regime(old: list[str], new: list[str]) -> list[str]:
    return [
        *(warning for warning in old if warning in new),
        *(f"Under the 2026 rules: {warning}" for warning in old if warning not in new),
        *(f"Under the 2027 rules: {warning}" for warning in new if warning not in old),
    ]


def _example(options: ExampleOptions) -> Mapping[str, bytes]:
    from perenne.studies.examples.regimes import files

    return files(options)


KIND = StudyKind(
    name="regimes",
    description="Bridge the solvency ratio from the 2026 rules to the 2027 ones, change by change",
    settings=FundSettings,
    inputs={role: entry for role, entry in INPUTS.items() if role != "shocks"},
    calculate=anywhere(calculate),
    example=_example,
    tables={
        "regime_bridge": "The position under the 2026 rules, then after each change of the review; "
        "the last row is the position under the 2027 rules"
    },
    headline=(
        *(f"{name}_{rules}" for name in _BRIDGED for rules in (2026, 2027)),
        "ratio_change",
    ),
)
