"""Which ladder each bond stands in, and which bonds the fund buys."""

from collections import defaultdict
from collections.abc import Iterator, Sequence

import numpy as np
import polars as pl

from perenne.arrays import Ints
from perenne.compiled.records import Records
from perenne.formats.insurer.assets.holding_columns import IS_EXEMPT
from perenne.fund.assumptions import Investment
from perenne.fund.steps.inputs import NO_CREDIT, Ladder, Purchase
from perenne.market.scenarios.scenario_settings import CREDIT_CLASSES
from perenne.portfolio.assets.ladders import KIND, KINDS, NOMINAL

_CLASS_OF_STEP = {step: CREDIT_CLASSES[min(step, 4) + 1] for step in range(7)}
CREDIT_CLASS = (
    pl.when(IS_EXEMPT)
    .then(pl.lit("sovereign"))
    .otherwise(pl.col("credit_step").replace_strict(_CLASS_OF_STEP, default="bbb"))
)


def purchases_of(investment: Investment) -> Iterator[tuple[str | None, int, float]]:
    """The class, term and weight of each share. With no class, it follows the opening bonds."""
    total = sum(purchase.weight for purchase in investment.bond_purchases)
    for purchase in investment.bond_purchases:
        if purchase.weight:
            term = purchase.term or investment.reinvestment_term
            yield purchase.credit, term, purchase.weight / total
    if not total:
        yield None, investment.reinvestment_term, 1.0


def longest_purchase(investment: Investment) -> int:
    return max(term for _, term, _ in purchases_of(investment))


class BondPlan:
    """`risky` are the classes that have credit risk in the scenarios. Others share the risk-free
    ladders. `issuers` are the opening bonds, with their `weight`."""

    def __init__(
        self,
        bonds: pl.DataFrame,
        issuers: pl.DataFrame,
        investment: Investment,
        risky: Sequence[str],
    ) -> None:
        codes = {name: place for place, name in enumerate(risky)}
        ladders = {(kind, NO_CREDIT): kind for kind in KINDS}

        def ladder_of(kind: int, name: str) -> int:
            return ladders.setdefault((kind, codes.get(name, NO_CREDIT)), len(ladders))

        held, ladder = {"sovereign": 1.0}, bonds.select(KIND).to_series()
        if risky:
            keys = bonds.select(KIND, CREDIT_CLASS).rows()
            ladder = pl.Series([ladder_of(*key) for key in keys], dtype=pl.Int64)
            held = _class_weights(issuers) or held
        self.bonds = bonds.hstack([ladder.alias("ladder")])

        bought: defaultdict[tuple[int, int], float] = defaultdict(float)
        for credit, term, weight in purchases_of(investment):
            for name, share in ({credit: 1.0} if credit else held).items():
                bought[ladder_of(NOMINAL, name), term] += weight * share
        where, terms = np.array(list(bought)).T
        weights = list(bought.values())
        self.purchases = Purchase.table(len(bought), ladder=where, term=terms, weight=weights)
        kinds, credits = np.array(list(ladders)).T
        self._ladders = Ladder.table(len(ladders), kind=kinds, credit=credits)
        np.maximum.at(self._ladders["longest_bought"], where, terms)
        self.count = len(ladders)

    def ladders(self, longest: Ints) -> Records:
        ladders = self._ladders.copy()
        ladders["longest"] = longest
        return ladders


def _class_weights(issuers: pl.DataFrame) -> dict[str, float]:
    weights: defaultdict[str, float] = defaultdict(float)
    for name, weight in issuers.select(CREDIT_CLASS, "weight").rows():
        weights[name] += weight
    total = sum(weights.values())
    return {name: weight / total for name, weight in weights.items() if weight > 0}
