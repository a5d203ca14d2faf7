"""Charges by full revaluation, gross and net of loss absorption (Regulation 2015/35, Art. 83)."""

from collections.abc import Callable, Mapping, Sequence
from contextlib import closing
from dataclasses import dataclass

from perenne.parallel.threads import in_order
from perenne.results import Progress
from perenne.solvency.risks.scenarios import Shock
from perenne.solvency.risks.tree import PARTS, Charge, basic_scr, worst
from perenne.solvency.rules.regime import Regime
from perenne.solvency.valued_fund import Balance, Valued

SHOCKS_AT_ONCE = 4
"""One shock is prepared while others are projected. Each holds its own weights in memory."""

_NO_OTHER_HEALTH = {"health_nslt": 0.0, "health_catastrophe": 0.0}


@dataclass(frozen=True, eq=False)
class Outcome:
    """The balance sheet after a shock, and the charge that follows."""

    shock: Shock
    balance: Balance
    charge: Charge


def scenario_losses(base: Balance, shocked: Balance, outside_loss: float) -> tuple[float, float]:
    """Gross, then net. Net is the fall in own funds; gross, the same had the FDB not moved."""
    net = base.net_assets - shocked.net_assets + outside_loss
    return net + base.net_fdb - shocked.net_fdb, net


def scenario_charge(
    name: str, base: Balance, shocked: Balance, outside_loss: float = 0.0
) -> Charge:
    """A gain counts as no loss."""
    gross, net = scenario_losses(base, shocked, outside_loss)
    return Charge(name, max(0.0, gross), max(0.0, net))


def revalue_all(valued: Valued, shocks: Sequence[Shock], progress: Progress) -> dict[str, Outcome]:
    """The outcome of each shock. One that has no rows costs no projection."""
    projected = [shock for shock in shocks if len(shock.rows)]
    # Changes in lapse rates take the longest, so they start first.
    projected.sort(key=lambda shock: not shock.name.endswith(("lapse_up", "lapse_down")))
    rows, balances = [shock.rows for shock in projected], {}
    with closing(in_order(valued.revalue, rows, valued.threads, SHOCKS_AT_ONCE)) as results:
        for done, shock in enumerate(projected):
            progress(done / len(projected), f"Shock: {shock.name.replace('_', ' ')}")
            balances[shock.name] = next(results)
    outcomes = {}
    for shock in shocks:
        balance = balances.get(shock.name, valued.base)
        charge = scenario_charge(shock.name, valued.base, balance, shock.outside_loss)
        outcomes[shock.name] = Outcome(shock, balance, charge)
    return outcomes


def currency_scenarios(outcomes: Mapping[str, Outcome]) -> dict[str, list[Charge]]:
    """The fall and the rise of each foreign currency."""
    scenarios: dict[str, list[Charge]] = {}
    for name, outcome in outcomes.items():
        if name.startswith("currency_"):
            scenarios.setdefault(name.rpartition("_")[2], []).append(outcome.charge)
    return scenarios


def starting_with(outcomes: Mapping[str, Outcome], prefix: str) -> list[Outcome]:
    """The outcomes of one scenario, such as `interest_up`, in each currency."""
    return [outcome for name, outcome in outcomes.items() if name.startswith(prefix)]


def _added(name: str, charges: Sequence[Charge]) -> Charge:
    return Charge(name, sum((c.gross for c in charges), 0.0), sum((c.net for c in charges), 0.0))


def aggregate(
    outcomes: Mapping[str, Outcome], supplied: Mapping[str, float], regime: Regime
) -> Charge:
    """The basic SCR. Currencies add up: for interest in one direction (Art. 165), and for
    exchange rates each in its worse one (Art. 188)."""
    kept = [worst(*scenarios) for scenarios in currency_scenarios(outcomes).values()]
    charges = [
        _added("currency", kept),
        *(
            _added(name, [outcome.charge for outcome in starting_with(outcomes, name)])
            for name in PARTS["interest"]
        ),
        *(
            o.charge
            for name, o in outcomes.items()
            if not name.startswith(("currency", "interest"))
        ),
    ]
    gross, net = ({c.name: getattr(c, side) for c in charges} for side in ("gross", "net"))
    if "health_slt_mortality" in gross and supplied.get("health") == 0:
        # It said that there is no health business besides what is calculated.
        supplied = {n: a for n, a in supplied.items() if n != "health"} | _NO_OTHER_HEALTH
    for name, amount in supplied.items():
        gross[name], net[name] = gross.get(name, 0.0) + amount, net.get(name, 0.0) + amount
    return basic_scr(gross, regime, net)


def recharged(
    base: Balance, outcomes: Mapping[str, Outcome], change: Callable[[Balance], Balance]
) -> dict[str, Outcome]:
    """The outcomes, had every balance this `change`."""
    base, found = change(base), {}
    for name, outcome in outcomes.items():
        shock = outcome.shock
        balance = change(outcome.balance) if len(shock.rows) else base
        found[name] = Outcome(
            shock, balance, scenario_charge(name, base, balance, shock.outside_loss)
        )
    return found
