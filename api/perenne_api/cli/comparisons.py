"""The three forms of `perenne compare`."""

from perenne.errors import Fault, InputError
from perenne.messages import Message
from perenne_api.cli import language, summary, terminal
from perenne_api.cli.terminal import cell, print_json, print_table, say
from perenne_db.access import Actor
from perenne_db.contents import comparison, results, runs
from perenne_db.store import Store


def print_comparison(store: Store, actor: Actor, chosen: list[str], as_json: bool) -> None:
    found = comparison.compare(store, actor, chosen)
    if as_json:
        print_json(found)
        return
    details = [runs.get_run(store, actor, run, language.chosen()) for run in chosen]
    for detail in details:
        summary.print_breaches(detail, f" ({detail.run})")
    for detail in details:
        if failed := [check["name"] for check in detail.checks if not check["passed"]]:
            say(f"FAILED CHECKS in {detail.run}: {', '.join(failed)}\n")
    changes = ["change"] if len(chosen) == 2 else [f"change to {run}" for run in chosen[1:]]
    rows = [
        [
            row.name,
            *(_figure(row.name, value) for value in row.values),
            *(_figure(row.name, change, change=True) for change in row.changes[1:]),
        ]
        for row in found.metrics
    ]
    print_table(["metric", *chosen, *changes], rows)
    differences = [[row.key, *map(cell, row.values)] for row in found.differences]
    say("\nWhat differs" if differences else "\nThe settings, inputs and engine are the same.")
    if differences:
        print_table(["", *chosen], differences, "  ")
    if differing := [table.name for table in found.tables if not table.identical]:
        say(f"\nTables that differ (see --table): {', '.join(differing)}")


def _figure(name: str, value: float | None, change: bool = False) -> terminal.Figure | None:
    return None if value is None else terminal.Figure(summary.metric_text(name, value, change))


def print_tables(store: Store, actor: Actor, chosen: list[str], name: str, as_json: bool) -> None:
    table = comparison.side_by_side(store, actor, chosen, name)
    if as_json:
        print_json(table.to_dicts())
    else:
        print_table(table.columns, table.rows())


def print_bridge(
    store: Store, actor: Actor, chosen: list[str], as_json: bool, by_input: bool = False
) -> None:
    from perenne_api.reports.parts.change_words import step_words
    from perenne_api.reports.words.language import spoken
    from perenne_api.services import studies

    if len(chosen) != 2:
        raise InputError(Fault("--bridge", Message("takes exactly two runs")))
    request = studies.change_between(store, actor, chosen[0], chosen[1], by_input)
    with terminal.progress_bar() as progress:
        identifier = studies.run_now(store, actor, request, progress)
    run = runs.get_run(store, actor, identifier, language.chosen())
    tables = {
        name: results.load_table(store, actor, run.run, name).to_dicts() for name in run.tables
    }
    if as_json:
        print_json(summary.outcome(run) | tables)
        return
    summary.print_outcome(run, as_json)
    names = [name.removeprefix("closing_") for name in run.metrics if name.startswith("closing_")]
    words, steps = (
        spoken(language.chosen()).words,
        dict[tuple[int, str], dict[str, terminal.Figure | None]](),
    )
    for row in tables.get("causes", tables["bridge"]):
        moves = row["step"] > 0
        size = row["movement" if moves else "value"]
        is_euros = "cause" in row and row["metric"] != "solvency_ratio"
        figure = _figure(row["metric"], round(size) if is_euros else size, change=moves)
        step = row.get("change") or words(step_words(row["cause"], row["detail"]))
        steps.setdefault((row["step"], step), {})[row["metric"]] = figure
    last = words("Closing") if "causes" in tables else "closing"
    steps[len(steps), last] = {
        name: _figure(name, run.metrics[f"closing_{name}"]) for name in names
    }
    say()
    print_table(["step", *names], [[step, *map(of.get, names)] for (_, step), of in steps.items()])
