"""The one-year 99.5% loss, split by risk and set beside the standard formula (Art. 45(1)(c))."""

import math
from collections.abc import Iterator, Mapping

import numpy as np
import polars as pl

from perenne.company.value import Position
from perenne.findings import Finding
from perenne.market.statistics import exact_intervals
from perenne.market.statistics.exact_intervals import OUTSIDE, Estimate
from perenne.market.statistics.student import student_bound
from perenne.market.statistics.value_at_risk import TAIL
from perenne.orsa.stochastic.deviations import RISKS, drivers
from perenne.orsa.stochastic.paths import CENTRAL
from perenne.orsa.stochastic.run import Losses
from perenne.results import Check, Result, typed_table
from perenne.solvency.risks.tree import tree_table
from perenne.solvency.rules.formulas import loss_absorbed_by_deferred_tax

TABLES = {
    "one_year_losses": "Each path's loss of own funds in the first year: screened and, in the "
    "tail, refined",
    "one_year_estimates": "The 99.5% loss as screened, then on more scenarios, then with each "
    "path's risk margin",
    "one_year_split": "The 99.5% loss and the SCR, each split by risk into parts that add up",
    "one_year_risks_alone": "The loss when one risk alone reaches its 99.5% level, beside the "
    "standard formula's charge",
}
MODULES = {
    "rates": ("interest",),
    "equities": ("equity",),
    "property": ("property",),
    "corporate_spreads": ("spread",),
    "sovereign_spreads": (),
    "inflation": ("expense",),
    "lapses": ("lapse",),
    "mortality": ("mortality", "longevity", "catastrophe"),
}
"""The standard formula's nearest to each risk."""
FEWEST_PATHS = math.ceil(math.log(OUTSIDE) / math.log(1 - TAIL))
"""With fewer, the worst path is too likely to fall short of the quantile to bound it."""


def economic_capital(losses: Losses, opening: Position) -> Result:
    tail, today = losses.tail, losses.openings[1]
    own = {place: losses.refined[place + 1] for place in tail.refined}
    left_out = {p: np.subtract(today["left_out"], each["left_out"]) for p, each in own.items()}
    final, inner = tail.quantile(left_out)
    held = {place: today["funds"] - each["screened"] for place, each in own.items()}
    first, more = (
        exact_intervals.quantile(each, 1 - TAIL) for each in (tail.screened, tail.with_losses(held))
    )
    central, count = today["funds"] - losses.refined[CENTRAL]["funds"], len(tail.screened)
    bias, scr = first.value - more.value, opening.figures.scr.gross
    unexpected = Estimate(*(each - central for each in final))
    metrics = {
        **_with_bounds("economic_capital", final),
        **_with_bounds("inner_bias", Estimate(bias, bias - inner, bias + inner)),
        "central_loss": central,
        **_with_bounds("unexpected_loss", unexpected),
        "one_year_paths": count,
        "refined_paths": len(own),
    }
    metrics |= {"economic_capital_to_scr": final.value / scr} if scr > 0 else {}
    steps = [
        ("screened", count, losses.scenarios[0], *first.cells),
        ("more_scenarios", len(own), losses.scenarios[1], *more.widened(inner, inner).cells),
        ("own_risk_margin", len(own), losses.scenarios[1], *final.cells),
    ]
    columns = "step paths scenarios loss low high"
    estimates = typed_table(steps, columns, step=pl.String, paths=pl.Int64, scenarios=pl.Int64)
    split = _split(losses, final.value, central, opening)
    refined = pl.Series([tail.refined.get(place) for place in range(count)], dtype=pl.Float64)
    tables = {
        "one_year_losses": pl.DataFrame(
            {"path": np.arange(1, count + 1), "screened": tail.screened, "refined": refined}
        ),
        "one_year_estimates": estimates,
        "one_year_split": split,
        "one_year_risks_alone": _alone(losses, opening),
    }
    enclosed = Check("tail_is_enclosed", tail.is_enclosed, {"refined": len(own), "paths": count})
    return Result(metrics, tables, [enclosed], list(_findings(unexpected, count, scr, split)))


def _with_bounds(name: str, found: Estimate) -> dict[str, float]:
    cells = zip((name, f"{name}_low", f"{name}_high"), found.cells, strict=True)
    return {key: cell for key, cell in cells if cell is not None}


def _split(losses: Losses, total: float, central: float, opening: Position) -> pl.DataFrame:
    """The mean parts of the paths around the quantile. Each path's are first brought to the
    quantile, in proportion to their sizes, so their intervals are for a given total."""

    def on_risk_margin(number: int) -> float:
        return float(losses.refined[number]["screened"] - losses.refined[number]["funds"])

    parts = np.array(
        [[*own, on_risk_margin(n) - on_risk_margin(CENTRAL)] for n, own in losses.splits.items()]
    )
    sizes = np.abs(parts).sum(axis=1, keepdims=True)
    gaps = total - central - parts.sum(axis=1, keepdims=True)
    parts += gaps * np.abs(parts) / np.where(sizes > 0, sizes, 1.0)
    count, halves = len(parts), np.full(parts.shape[1], np.inf)
    if count > 1:
        halves = student_bound(count - 1, 0.05) * parts.std(axis=0, ddof=1) / np.sqrt(count)
    formula = _allocated(opening)
    found = zip((*RISKS, "risk_margin"), parts.mean(axis=0).tolist(), halves.tolist(), strict=True)
    rows = [
        (risk, *Estimate(mean, mean - half, mean + half).cells, formula.get(risk, 0.0))
        for risk, mean, half in found
    ]
    rows.append(("central_path", central, None, None, 0.0))
    rows.append(("not_drawn", 0.0, None, None, opening.figures.scr.gross - sum(formula.values())))
    return typed_table(rows, "risk loss low high standard_formula", risk=pl.String)


def _allocated(opening: Position) -> Mapping[str, float]:
    """Euler's shares of the net basic SCR. What is added to it or taken from it for the whole
    company (tax, ring-fencing, the limit on absorption by provisions) is shared pro rata."""
    tree = tree_table(opening.figures.scr)
    net = dict(tree.select("risk", "net_allocated").rows())
    before_tax = net["scr"] - net["adj_dt"] - net.get("add_on", 0.0)
    if min(before_tax, net["bscr"]) <= 0:
        return {}
    scale = (before_tax - net["operational"]) / net["bscr"] * (1 + net["adj_dt"] / before_tax)
    return {risk: scale * sum(net.get(name, 0.0) for name in own) for risk, own in MODULES.items()}


def _alone(losses: Losses, opening: Position) -> pl.DataFrame:
    """The worse of each risk's two extremes, against the central path. The formula's is its
    largest net charge, less the deferred tax that this charge alone would release."""
    figures, central, rows = opening.figures, losses.refined[CENTRAL]["screened"], []
    charges, tax = figures.scr.by_name(), opening.company.solvency.deferred_tax
    for risk, extremes in losses.alone.items():
        moves, funds = min(extremes, key=lambda each: each[1])
        net = max((charges[name].net for name in MODULES[risk] if name in charges), default=0.0)
        net -= loss_absorbed_by_deferred_tax(
            net, opening.valued.tax_rate, figures.deferred_tax, tax.demonstrated_asset
        )
        rows.append((risk, float(drivers(moves)[risk][0]), central - funds, net))
    return typed_table(rows, "risk move loss standard_formula", risk=pl.String)


def _findings(found: Estimate, paths: int, scr: float, split: pl.DataFrame) -> Iterator[Finding]:
    """`found` is the unexpected loss, which is what the SCR covers (R352-2). The year's expected
    profit must not hide a gap, nor an expected cost make one."""
    if paths < FEWEST_PATHS:
        yield Finding(
            "too_few_paths",
            "serious",
            "With {paths:# path|# paths}, the 99.5% loss has no upper bound and is probably too "
            "low. It takes {fewest} to bound it: set one_year.paths = 5000.",
            about="one_year.paths",
            paths=paths,
            fewest=FEWEST_PATHS,
        )
    if found.low > scr:
        yield Finding(
            "loss_exceeds_scr",
            "serious",
            "The one-year 99.5% loss beyond the central path's, {loss:euros}, exceeds the SCR of "
            "{scr:euros} by more than sampling explains. On these volatilities, the standard "
            "formula understates the risk.",
            about="real_world",
            loss=found.value,
            scr=scr,
        )
    yield Finding(
        "risks_not_drawn",
        "note",
        "The paths draw no mass lapse, pandemic, expense level, default, downgrade, currency, "
        "disability or operational loss. The SCR holds {amount:euros} for modules that have no "
        "counterpart in the 99.5% loss.",
        about="real_world",
        amount=split.filter(risk="not_drawn")["standard_formula"][0],
    )
