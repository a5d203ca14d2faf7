"""A run on the terminal: what is wrong with it first, then its figures."""

from typing import Any

from perenne_api.cli.terminal import Figure, cell, print_json, print_table, say
from perenne_api.reports.labels import metric_unit
from perenne_db.runs import RunDetail


def print_outcome(run: RunDetail, as_json: bool) -> None:
    """What a command that has just calculated a run prints."""
    if as_json:
        print_json(outcome(run))
        return
    _print_heading(run)
    _print_metrics(run, run.headline or list(run.metrics))
    passed = sum(check["passed"] for check in run.checks)
    say(f"\n{passed} of {len(run.checks)} checks passed.")
    say(f"More: perenne show {run.run}, or perenne report {run.run}")


def outcome(run: RunDetail) -> dict[str, Any]:
    return {"run": run.run, "metrics": run.metrics, "checks": run.checks, "warnings": run.warnings}


def print_detail(run: RunDetail) -> None:
    _print_heading(run)
    _print_metrics(run, list(dict.fromkeys([*run.headline, *run.metrics])))
    lineage = {"Inputs": run.inputs, "Datasets produced": run.outputs}
    sections: dict[str, list[list[Any]]] = {
        "Checks": [
            [check["name"], "passed" if check["passed"] else "FAILED", _figures(check)]
            for check in run.checks
        ],
        "Tables": [[name, t.row_count, t.description] for name, t in run.tables.items()],
        **{
            title: [[role, v.reference, v.digest[:12], v.review] for role, v in versions.items()]
            for title, versions in lineage.items()
        },
        "Review": [[step.at, step.state, step.author, step.comment] for step in run.reviews],
    }
    for title, rows in sections.items():
        if rows:
            say(f"\n{title}")
            print_table([""] * len(rows[0]), rows, "  ")
    say(f"\nBy {run.author} for {run.entity}, {cell(run.created_at)} UTC. Review: {run.review}.")
    if run.source_hash:
        say(f"Perenne {run.engine_version}, source {run.source_hash[:12]}.")


def _print_heading(run: RunDetail) -> None:
    date = f" at {run.valuation_date}" if run.valuation_date else ""
    label = f", {run.label}" if run.label else ""
    say(f"Run {run.run}: {run.kind}{date}{label} ({run.status})")
    alerts = [f"ERROR: {run.error}"] if run.error else []
    alerts += [f"FAILED CHECK {c['name']}: {_figures(c)}" for c in run.checks if not c["passed"]]
    alerts += [f"Warning: {warning}" for warning in run.warnings]
    if alerts:
        say("\n" + "\n".join(alerts))


def _print_metrics(run: RunDetail, names: list[str]) -> None:
    if names:
        say()
        rows = [[name, Figure(metric_text(name, run.metrics[name]))] for name in names]
        print_table(["", ""], rows, "  ")


def metric_text(name: str, value: float, change: bool = False) -> str:
    """A metric, or a `change` in it. Any rate but a ratio is left as a decimal."""
    unit = metric_unit(name)
    if unit == "points" or (unit == "ratio" and change):
        return f"{100 * value:+z.1f} points"
    if unit == "ratio":
        return f"{value:z.1%}"
    if unit == "integer":
        return f"{value:.0f}"
    return f"{value:,.0f}" if abs(value) >= 10_000 or value.is_integer() else cell(value)


def _figures(check: dict[str, Any]) -> str:
    figures = (item for item in check.items() if item[0] not in ("name", "passed"))
    return ", ".join(f"{name} {cell(value)}" for name, value in figures)
