"""The SCR as a tree of charges, gross and net of loss absorption by provisions.

A charge may be given at any level: `market`, or `equity`, or `equity_type1`. A risk with no figure
at or below it is absent from the tree, which is not the same as a charge of zero.
"""

import math
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from functools import cache, lru_cache
from typing import Literal

import numpy as np
import polars as pl

from perenne.errors import Fault, InputError
from perenne.messages import Message
from perenne.results import Check
from perenne.solvency.rules.correlation import Correlation, charge_faults
from perenne.solvency.rules.regime import RISKS, Regime

Direction = Literal["up", "down"]

EQUITY_TYPES = ("type1", "type2", "infrastructure", "infrastructure_corporate")
MODULES = RISKS["bscr"]
PARTS = {
    "market": RISKS["market_up"],
    "interest": ("interest_down", "interest_up"),
    "equity": tuple(f"equity_{name}" for name in EQUITY_TYPES),
    "default": ("default_type1", "default_type2"),
    "life": RISKS["life"],
    "lapse": ("lapse_up", "lapse_down", "lapse_mass"),
    "health": tuple(f"health_{name}" for name in RISKS["health"]),
    "health_nslt": tuple(f"health_nslt_{name}" for name in RISKS["nslt"]),
    "health_slt": tuple(f"health_slt_{name}" for name in RISKS["life"][:-1]),
    "health_slt_lapse": tuple(f"health_slt_lapse_{name}" for name in ("up", "down", "mass")),
}
"""The risks that each risk is made of."""

_WORST_OF = ("interest", "lapse", "health_slt_lapse")
_NAMES = [*MODULES, "intangible", *(part for parts in PARTS.values() for part in parts)]

TABLE = (
    "The SCR as a tree: each risk's charge, gross and net of loss absorption by provisions, the "
    "diversification between its parts, and its Euler allocation, which adds up to the SCR over "
    "the leaves"
)


@dataclass(frozen=True)
class Charge:
    """A risk's charge. `gross_share` and `net_share` split it among its parts, and add up to it."""

    name: str
    gross: float
    net: float
    parts: tuple["Charge", ...] = ()
    gross_share: tuple[float, ...] = ()
    net_share: tuple[float, ...] = ()
    binding: str | None = None
    """The scenario retained, where the charge is the worst of several."""

    def walk(self) -> Iterator["Charge"]:
        yield self
        for part in self.parts:
            yield from part.walk()

    def by_name(self) -> dict[str, "Charge"]:
        return {charge.name: charge for charge in self.walk()}


def worst(*scenarios: Charge) -> Charge:
    """The scenario with the largest net charge (Art. 142(7), 165(2), 188).

    A tie goes to the largest gross charge, then to the first.
    """
    return max(scenarios, key=lambda scenario: (scenario.net, scenario.gross))


def basic_scr(
    gross: Mapping[str, float],
    regime: Regime,
    net: Mapping[str, float] | None = None,
    interest_direction: Direction = "down",
) -> Charge:
    """Aggregate charges up to the basic SCR (Directive 2009/138/EC, Annex IV; Art. 87).

    A risk absent from `net` absorbs no loss. `interest_direction` picks the market correlations
    when `interest` is given as one figure; otherwise the scenario that binds does.
    """
    net = net or {}
    faults = [*_charge_faults(gross, "charges"), *_charge_faults(net, "net_charges")]
    cause = Message("has no gross charge; give gross and net charges at the same level")
    faults += [Fault("net_charges", cause, column=name) for name in net if name not in gross]
    if faults:
        raise InputError(*faults)

    def build(name: str) -> Charge | None:
        if name in gross:
            return Charge(name, gross[name], net.get(name, gross[name]))
        parts = tuple(filter(None, map(build, PARTS.get(name, ()))))
        if not parts:
            return None
        if name in _WORST_OF:
            return _worst_of(name, parts)
        binding = {part.name: part.binding for part in parts}.get("interest")
        direction = binding.removeprefix("interest_") if binding else interest_direction
        return _correlated(name, parts, _correlation(name, regime, direction))

    modules = _correlated(
        "bscr", tuple(filter(None, map(build, MODULES))), regime.correlation("bscr")
    )
    intangible = build("intangible")
    if intangible is None:
        return modules
    return Charge(
        "bscr",
        modules.gross + intangible.gross,
        modules.net + intangible.net,
        (*modules.parts, intangible),
        (*modules.gross_share, intangible.gross),
        (*modules.net_share, intangible.net),
    )


def total_scr(bscr: Charge, others: Mapping[str, float]) -> Charge:
    """Add `operational`, the adjustments and `add_on` (Directive 2009/138/EC, Art. 103).

    The net basic SCR has already absorbed losses, so the net `adj_tp` is only what the limit on
    absorption takes back. Gross and net then add up to the same SCR.
    """
    parts = [bscr]
    for name, amount in others.items():
        counted = bscr.gross - bscr.net if name == "adj_tp" else 0.0
        parts.append(Charge(name, amount, amount + counted))
    gross, net = tuple(part.gross for part in parts), tuple(part.net for part in parts)
    return Charge("scr", math.fsum(gross), math.fsum(net), tuple(parts), gross, net)


def missing_risks(tree: Charge) -> list[str]:
    """The highest risks that have no figure."""
    present = tree.by_name()
    expected = [part for name in present if present[name].parts for part in PARTS.get(name, ())]
    return [name for name in (*MODULES, *expected) if name not in present]


def tree_metrics(scr: Charge) -> dict[str, float]:
    """`scr`, `bscr`, the adjustments, and `scr_<risk>` for the modules and their sub-modules."""
    bscr, *others = scr.parts
    metrics = {"scr": scr.gross, "bscr": bscr.gross, "net_bscr": bscr.net}
    for part in others:
        metrics[part.name if part.name.startswith("adj_") else f"scr_{part.name}"] = part.gross
    for module in bscr.parts:
        for charge in (module, *module.parts):
            metrics[f"scr_{charge.name}"] = charge.gross
            metrics[f"net_scr_{charge.name}"] = charge.net
    metrics["diversification"] = _diversification(bscr)[0]
    return {name: value + 0.0 for name, value in metrics.items()}


def tree_table(tree: Charge) -> pl.DataFrame:
    """One row for each charge, parents first."""
    rows = []

    def add(charge: Charge, parent: Charge | None, depth: int, gross: float, net: float) -> None:
        binds = None if parent is None or not parent.binding else parent.binding == charge.name
        place = (charge.name, parent and parent.name, depth, not charge.parts, binds)
        rows.append((*place, charge.gross, charge.net, *_diversification(charge), gross, net))
        gross_scale = gross / charge.gross if charge.gross else float(charge.name == "scr")
        net_scale = net / charge.net if charge.net else float(charge.name == "scr")
        shares = zip(charge.parts, charge.gross_share, charge.net_share, strict=True)
        for part, gross_share, net_share in shares:
            add(part, charge, depth + 1, gross_share * gross_scale, net_share * net_scale)

    add(tree, None, 0, tree.gross, tree.net)
    amounts = ("gross", "net", "gross_diversification", "net_diversification")
    schema = {
        "risk": pl.String,
        "parent": pl.String,
        "depth": pl.Int64,
        "leaf": pl.Boolean,
        "binds": pl.Boolean,
    } | dict.fromkeys((*amounts, "gross_allocated", "net_allocated"), pl.Float64)
    return pl.DataFrame(rows, schema=schema, orient="row")


def allocation_check(table: pl.DataFrame) -> Check:
    """Whether the leaves of a `tree_table` add up to its root, gross and net."""
    leaves, total = table.filter("leaf"), table["gross"][0]
    sums = {side: float(leaves[f"{side}_allocated"].sum()) for side in ("gross", "net")}
    tolerance = 1e-9 * float((table["gross"].abs() + table["net"].abs()).sum())
    passed = all(abs(value - total) <= tolerance for value in sums.values())
    return Check("scr_allocation_adds_up", passed, {"scr": total} | sums)


def _diversification(charge: Charge) -> tuple[float, float]:
    """Gross and net: the aggregate less the sum of its parts, so never positive."""
    if charge.binding or not charge.parts or charge.name == "scr":
        return 0.0, 0.0
    return (
        min(0.0, charge.gross - sum(part.gross for part in charge.parts)),
        min(0.0, charge.net - sum(part.net for part in charge.parts)),
    )


def _worst_of(name: str, parts: tuple[Charge, ...]) -> Charge:
    kept = worst(*parts)
    gross = tuple(part.gross if part is kept else 0.0 for part in parts)
    net = tuple(part.net if part is kept else 0.0 for part in parts)
    return Charge(name, kept.gross, kept.net, parts, gross, net, kept.name)


def _correlated(name: str, parts: tuple[Charge, ...], correlation: Correlation) -> Charge:
    (gross, gross_shares), (net, net_shares) = (
        correlation.split({part.name: getattr(part, side) for part in parts})
        for side in ("gross", "net")
    )
    return Charge(name, gross, net, parts, gross_shares, net_shares)


@lru_cache(maxsize=256)
def _correlation(name: str, regime: Regime, direction: str) -> Correlation:
    size = len(PARTS[name])
    if name in ("equity", "default"):
        # Type 1 against the plain sum of the other types (Art. 168(4), 189(1)).
        matrix = np.ones((size, size))
        matrix[0, 1:] = matrix[1:, 0] = regime.value(f"{name}_type_correlation")
    else:
        source = {"market": f"market_{direction}", "health_slt": "life", "health_nslt": "nslt"}
        matrix = regime.correlation(source.get(name, name)).matrix[:size, :size]
    return Correlation(name, PARTS[name], matrix)


@cache
def _below(name: str) -> tuple[str, ...]:
    return tuple(each for part in PARTS.get(name, ()) for each in (part, *_below(part)))


def _charge_faults(charges: Mapping[str, float], source: str) -> Iterator[Fault]:
    for name, amount in charges.items():
        if faults := list(charge_faults({name: amount}, _NAMES, source)):
            yield from faults
        elif twice := [part for part in _below(name) if part in charges]:
            cause = Message(
                "is given with its parts ({parts}); give the one or the others", parts=twice
            )
            yield Fault(source, cause, column=name)
