"""The report of a what-if: the ratio beside the base's, and the way from one to the other."""

from collections.abc import Mapping
from typing import Any

import polars as pl

from perenne.company.assumptions import Assumptions
from perenne.company.settings import FundSettings
from perenne_api.reports.content import (
    Block,
    Column,
    Figure,
    Figures,
    Listing,
    Section,
    Step,
    Table,
    Text,
    Unit,
    Value,
    Waterfall,
    Words,
)
from perenne_api.reports.kinds import sensitivities
from perenne_api.reports.parts.change_words import detail_words
from perenne_api.reports.view import RunView
from perenne_api.reports.words.labels import STRESS_WORDS, label
from perenne_api.reports.words.setting_words import described

TITLE = "What if"
CHECK_UNITS = sensitivities.CHECK_UNITS

MOVES: dict[str, tuple[str, Unit]] = {
    "rates": ("Swap rates", "basis_points"),
    "sovereign": ("Sovereign spreads", "basis_points"),
    "corporate": ("Corporate spreads", "basis_points"),
    "equity": ("Equities", "percent"),
    "property": ("Property", "percent"),
    "ufr": ("Ultimate forward rate", "basis_points"),
    "equity_volatility": ("Equity volatility, relative change", "percent"),
    "rate_volatility": ("Rate volatility, relative change", "percent"),
    "lapse": ("Lapse rates, relative change", "percent"),
    "mass_lapse": ("Mass lapse", "percent"),
    "mortality": ("Death rates, relative change", "percent"),
    "expense": ("Expenses, relative change", "percent"),
}
_IN_OWN_FUNDS = {"assets": 1, "best_estimate": -1, "risk_margin": -1}
_IN_THE_SCR = ("scr_market", "scr_life", "adj_tp")


def sections(view: RunView) -> list[Section]:
    figures = view.result.tables["what_if_figures"]
    base, variant = (dict(figures["metric", side].rows()) for side in ("base", "variant"))
    ratios = base["solvency_ratio"], variant["solvency_ratio"]
    headline = [
        Figure("Ratio of the base", ratios[0], "ratio"),
        Figure("Ratio of the what-if", ratios[1], "ratio"),
        Figure("Change", ratios[1] - ratios[0], "points"),
    ]
    if "mcr_ratio" in variant:
        was = Text("From {opening}", {"opening": Value(base["mcr_ratio"], "ratio")})
        headline.append(Figure("MCR ratio", variant["mcr_ratio"], "ratio", was))
    causes = view.result.tables["causes"].filter(pl.col("step") > 0, metric="solvency_ratio")
    blocks: list[Block] = [Figures(headline)]
    if causes.height > 1:
        steps = [
            Step(_step(detail), moved) for detail, moved in causes["detail", "movement"].rows()
        ]
        note = "Each change adds to those before it: assumptions, the allocation, then the market."
        blocks.append(_bridge("The ratio, change by change", ratios, steps, note))
    note = "Own funds move first, over the SCR of the base. Modules are gross of loss absorption."
    blocks.append(_bridge("The ratio, item by item", ratios, by_item(base, variant), note))
    lead = "Both are valued on the same random numbers."
    return [
        Section("answer", "Beside the base", blocks),
        Section(
            "figures", "Figures", [_side_by_side(figures), _asked(view.study["question"])], lead
        ),
    ]


def by_item(base: Mapping[str, float], variant: Mapping[str, float]) -> list[Step]:
    """F1/S1 - F0/S0 = (F1 - F0)/S0 - (S1 - S0) F1/(S0 S1), and each part is linear in its items."""

    def moved(name: str) -> float:
        return variant[name] - base[name]

    if min(base["scr"], variant["scr"]) <= 0:  # The ratio is then over the MCR.
        return [Step("Change", moved("solvency_ratio"))]
    of_funds = {label(name): sign * moved(name) for name, sign in _IN_OWN_FUNDS.items()}
    of_funds["Tax and other own funds"] = moved("own_funds") - sum(of_funds.values())
    of_scr = {label(name): moved(name) for name in _IN_THE_SCR}
    of_scr["Rest of the SCR"] = moved("scr") - sum(of_scr.values())
    per_euro = -variant["solvency_ratio"] / base["scr"]
    return [
        *(Step(words, amount / base["scr"]) for words, amount in of_funds.items()),
        *(Step(words, amount * per_euro) for words, amount in of_scr.items()),
    ]


def _bridge(title: str, ratios: tuple[float, float], steps: list[Step], note: str) -> Waterfall:
    ends = Step("Base case", ratios[0], total=True), Step("Variant", ratios[1], total=True)
    return Waterfall(title, [ends[0], *steps, ends[1]], "ratio", note)


def _step(detail: str) -> Words:
    if detail in MOVES:
        return MOVES[detail][0]
    return STRESS_WORDS.get(detail) or detail_words(detail)


def _side_by_side(figures: pl.DataFrame) -> Table:
    columns = [Column("metric", "Figure", "name"), Column("base", "Base case", "euro")]
    columns += [Column("variant", "Variant", "euro"), Column("change", "Change", "euro")]
    amounts = figures.filter(~pl.col("metric").str.ends_with("_ratio"))
    return Table(
        "", amounts.with_columns(strong=pl.col("metric").is_in(["own_funds", "scr"])), columns
    )


def _asked(question: Mapping[str, Any]) -> Listing:
    rows: list[tuple[Words, Value | Words]] = []
    for key, new in (pair for keys in question["changes"] for pair in keys.items()):
        settings = Assumptions if key.startswith("assumptions.") else FundSettings
        words, is_a_name = described(settings, key.removeprefix("assumptions."), new)
        rows.append((words, _written(new, is_a_name)))
    if switch := question["switch"]:
        values = {side: Value(switch[side], "name") for side in ("sold", "bought")}
        fund = Value(switch["euro_fund"], "name" if switch["euro_fund"] == "general" else "text")
        words = Text("{fund}: from {sold} to {bought}", values | {"fund": fund})
        rows.append((words, Value(switch["share"], "percent")))
    if question["stress"]:
        rows.append((STRESS_WORDS[question["stress"]], Value(True)))
    rows += [
        (MOVES[name][0], Value(size, MOVES[name][1])) for name, size in question["moves"].items()
    ]
    return Listing("What was changed", ("Item", "New value"), rows)


def _written(value: Any, is_a_name: bool) -> Value | Words:
    if not isinstance(value, list):
        return Value(value, "name" if is_a_name else "number" if type(value) is float else "text")
    items = {f"v{number}": Value(item, "number") for number, item in enumerate(value)}
    return Text("; ".join(f"{{{name}}}" for name in items), items)
