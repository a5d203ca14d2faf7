"""The chosen point as inputs of another study."""

from collections.abc import Mapping, Sequence
from dataclasses import replace

from perenne.company.assumptions import with_document
from perenne.company.company import Company
from perenne.company.value import value
from perenne.datasets import Dataset
from perenne.formats.settings import encode, with_values
from perenne.fund.assets.trading import with_book_of
from perenne.fund.membership import GENERAL
from perenne.steering.optimisation.trials import Trials

ASSUMPTIONS = "optimised_assumptions"
_TABLES = ("investment", "profit_sharing")


def chosen_inputs(trials: Trials, point: Sequence[float], given: Dataset) -> dict[str, Dataset]:
    """By role: the `trades` if there is any, and the `assumptions` if those `given` change."""
    trades, _ = trials.controls.trades(point)
    steered, today = trials.controls.with_rules(trials.traded(trades)[0], point), trials.company
    inputs = {"trades": trades} if trades else {}
    if all(
        fund.assumptions == today.funds[name].assumptions for name, fund in steered.funds.items()
    ):
        return inputs
    document = _with_rules(given.document, today, steered)
    if today.solvency.deferred_tax.net_liability is not None:
        # The amount stated moves with the rules here, and with the trades when they are read.
        funds = {
            name: with_book_of(replace(fund, assumptions=steered.funds[name].assumptions), fund)
            for name, fund in today.funds.items()
        }
        ruled = trials.today.with_its_tax(replace(today, funds=funds))
        tax = value(ruled, trials.market, earlier=trials.today).balance_sheet.deferred_tax
        document = with_values(document, {"solvency.deferred_tax.net_liability": tax})
    assumptions = with_document(given, document, ASSUMPTIONS)
    return inputs | {"assumptions": replace(assumptions, notes=(), text="")}


def _with_rules(
    document: Mapping[str, object], today: Company, steered: Company
) -> dict[str, object]:
    """A fund that followed a top-level table keeps what it had, once that table changes."""
    written = dict(document)
    given = written.get("euro_funds")
    others = dict(given) if isinstance(given, Mapping) else {}
    for table in _TABLES:
        before, after = (
            {name: encode(getattr(fund.assumptions, table)) for name, fund in each.funds.items()}
            for each in (today, steered)
        )
        for name in after:
            if name == GENERAL:
                written[table] = after[name]
            elif any(before.get(each) != after.get(each) for each in (name, GENERAL)):
                others[name] = {**others.get(name, {}), table: after[name]}
    return written | {"euro_funds": others}
