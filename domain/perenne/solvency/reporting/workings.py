"""How each headline figure is calculated: its operands, its formula and its article.

Each step has a letter, and a formula names earlier steps by theirs. An article that starts with a
letter is of the Code des assurances; the others are of Regulation 2015/35.
"""

from dataclasses import replace
from string import ascii_uppercase

import polars as pl

from perenne.solvency.capital import Figures
from perenne.solvency.rules import formulas
from perenne.solvency.run_off import BENEFITS
from perenne.solvency.stressed import Stressed

TABLE = "The operands, formula and article of each headline figure; its last step is the figure"

_SCHEMA = {
    **dict.fromkeys(("figure", "symbol", "term", "formula", "article", "unit"), pl.String),
    "value": pl.Float64,
}


class _Steps:
    """Of one figure. A formula's `{fields}` are earlier terms or regulatory parameters."""

    def __init__(self, stressed: Stressed) -> None:
        self._regime = stressed.regime
        self._symbols: dict[str, str] = {}
        self.rows: list[tuple[str, str, str | None, str | None, str, float]] = []

    def __getitem__(self, name: str) -> str:
        if name in self._symbols:
            return self._symbols[name]
        return f"{self._regime.value(name):.10g}".replace("-", "−")

    def add(
        self,
        term: str,
        value: float,
        article: str | None = None,
        formula: str | None = None,
        unit: str = "euro",
    ) -> None:
        worded = formula and formula.format_map(self).replace("+ −", "− ")
        self._symbols[term] = symbol = ascii_uppercase[len(self.rows)]
        self.rows.append((symbol, term, worded, article, unit, value + 0.0))


def workings(stressed: Stressed, figures: Figures) -> pl.DataFrame:
    explainers = {
        "best_estimate": _best_estimate,
        "fdb": _fdb,
        "risk_margin": _risk_margin,
        "scr_operational": _operational,
        "adj_tp": _by_provisions,
        "adj_dt": _by_deferred_tax,
        "mcr": _mcr,
    }
    rows = []
    for figure, explain in explainers.items():
        explain(steps := _Steps(stressed), stressed, figures)
        rows += [(figure, *row) for row in steps.rows]
    return pl.DataFrame(rows, schema=_SCHEMA, orient="row")


def _best_estimate(steps: _Steps, stressed: Stressed, figures: Figures) -> None:
    flows, outgo = stressed.valued.cash_flows, (*BENEFITS, "expenses", "commissions", "switches")
    for name in (*outgo, "premiums"):
        steps.add(name, float(flows[name].sum()), "28")
    formula = " + ".join(f"{{{name}}}" for name in outgo) + " − {premiums}"
    steps.add("best_estimate", sum(stressed.base.best_estimate.values()), "R351-2", formula)


def _fdb(steps: _Steps, stressed: Stressed, figures: Figures) -> None:
    guaranteed = float(stressed.valued.cash_flows["guaranteed_outgo"].sum())
    steps.add("best_estimate", sum(stressed.base.best_estimate.values()), "R351-2")
    steps.add("guaranteed_best_estimate", guaranteed)
    formula = "{best_estimate} − {guaranteed_best_estimate}"
    steps.add("fdb", sum(stressed.base.fdb.values()), "24, 25", formula)


def _risk_margin(steps: _Steps, stressed: Stressed, figures: Figures) -> None:
    regime, years = stressed.regime, figures.run_off.years
    steps.add("reference_bscr", float(years["bscr"][0]), "38")
    steps.add("reference_operational_risk", float(years["operational"][0]), "38")
    steps.add("reference_absorption", float(years["adj_tp"][0]), "38")
    formula = "{reference_bscr} + {reference_operational_risk} + {reference_absorption}"
    steps.add("reference_scr", float(years["scr"][0]), "38", formula)
    at_par = replace(regime, overrides=(*regime.overrides, ("cost_of_capital", 1.0)))
    held = formulas.capital_costs(years["scr"], stressed.curves.basic, at_par)
    decays = regime.value("risk_margin_decay") < 1
    weight = "max({risk_margin_decay}^t, {risk_margin_decay_floor}) × " * decays
    formula = f"Σ {weight}SCR(t) / (1 + r(t + 1))^(t + 1)"
    steps.add("discounted_capital", float(held.sum()), "37", formula)
    steps.add("capital_cost_rate", regime.value("cost_of_capital"), "39", unit="percent")
    formula = "{discounted_capital} × {capital_cost_rate}"
    steps.add("risk_margin", figures.run_off.risk_margin, "37", formula)


def _operational(steps: _Steps, stressed: Stressed, figures: Figures) -> None:
    volumes, bscr = vars(figures.volumes), stressed.bscr.gross
    found = formulas.operational_steps(bscr, figures.volumes, stressed.regime)
    has_non_life = any(amount for name, amount in volumes.items() if "non_life" in name)
    for name, amount in volumes.items():
        if has_non_life or "non_life" not in name:
            steps.add(name, amount, "204")
    steps.add("bscr", bscr, "87")

    def for_each_activity(formula: str) -> str:
        activities = ("life", "non_life")[: 1 + has_non_life]
        return " + ".join(formula.replace("@", activity) for activity in activities)

    formula = for_each_activity(
        "{operational_@_premiums} × ({@_premiums} + max(0, {@_premiums} − "
        "{operational_growth_threshold} × {previous_@_premiums}))"
    )
    steps.add("charge_on_premiums", found.on_premiums, "204(3)", formula)
    formula = for_each_activity("{operational_@_provisions} × max(0, {@_provisions})")
    steps.add("charge_on_provisions", found.on_provisions, "204(4)", formula)
    formula = "max({charge_on_premiums}, {charge_on_provisions})"
    steps.add("basic_operational_charge", found.basic, "204(2)", formula)
    formula = (
        "min({operational_bscr_cap} × {bscr}, {basic_operational_charge}) + "
        "{operational_unit_linked_expenses} × {unit_linked_expenses}"
    )
    steps.add("operational", figures.scr.by_name()["operational"].gross, "204(1)", formula)


def _by_provisions(steps: _Steps, stressed: Stressed, figures: Figures) -> None:
    steps.add("bscr", stressed.bscr.gross, "87")
    steps.add("net_bscr", stressed.bscr.net, "206(2)")
    steps.add("fdb", sum(stressed.base.fdb.values()), "24, 25")
    steps.add("ceded_fdb", stressed.base.ceded_fdb)
    steps.add("surplus_funds", figures.surplus_funds)
    steps.add("available_fdb", figures.net_fdb, None, "{fdb} − {ceded_fdb} − {surplus_funds}")
    formula = "−max(0, min({bscr} − {net_bscr}, {available_fdb}))"
    steps.add("adj_tp", figures.scr.by_name()["adj_tp"].gross, "206(1)", formula)


def _by_deferred_tax(steps: _Steps, stressed: Stressed, figures: Figures) -> None:
    articles = {"bscr": "87", "operational": "204", "adj_tp": "206", "ring_fencing": "217"}
    parts = [part for part in figures.scr.parts if part.name in articles]
    for part in parts:
        steps.add(part.name, part.gross, articles[part.name])
    formula = " + ".join(f"{{{part.name}}}" for part in parts)
    steps.add("loss_before_tax", sum(part.gross for part in parts), "207(1)", formula)
    steps.add("corporate_tax_rate", stressed.valued.tax_rate, unit="percent")
    steps.add("net_deferred_tax_liability", figures.deferred_tax, "15")
    demonstrated = stressed.assumptions.deferred_tax.demonstrated_asset
    steps.add("demonstrated_tax_asset", demonstrated, "207(2)")
    formula = (
        "−max(0, min({corporate_tax_rate} × {loss_before_tax}, "
        "max(0, {net_deferred_tax_liability}) + {demonstrated_tax_asset}))"
    )
    steps.add("adj_dt", figures.scr.by_name()["adj_dt"].gross, "207", formula)


def _mcr(steps: _Steps, stressed: Stressed, figures: Figures) -> None:
    mcr, terms = figures.mcr, []
    for name, amount in vars(figures.obligations).items():
        term = name if name == "capital_at_risk" else f"net_{name}_provisions"
        steps.add(term, amount, "251")
        terms.append(f"{{mcr_{name}}} × max(0, {{{term}}})")
    if non_life := stressed.assumptions.non_life.linear_mcr:
        steps.add("non_life_linear_mcr", non_life, "250")
        terms.append("{non_life_linear_mcr}")
    steps.add("linear_mcr", mcr.linear, "249, 251", " + ".join(terms))
    steps.add("scr", figures.scr.gross)
    formula = "min(max({linear_mcr}, {mcr_floor} × {scr}), {mcr_cap} × {scr})"
    steps.add("combined_mcr", mcr.combined, "248(2)", formula)
    steps.add("absolute_floor", mcr.absolute_floor, "A352-29")
    steps.add("mcr", mcr.amount, "248(1)", "max({combined_mcr}, {absolute_floor})")
