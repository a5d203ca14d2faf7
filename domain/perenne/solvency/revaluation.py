"""The fund's economic balance sheet, before and after a shock, by full revaluation."""

from typing import Any

import numpy as np
import polars as pl

from perenne.caching import computed_once
from perenne.fund.contract_values import ContractValues
from perenne.fund.explanation import cash_flow_table
from perenne.fund.model import Case, FundModel
from perenne.fund.projection import COMPONENTS, Projection
from perenne.fund.steps.inputs import UNIT_LINKED
from perenne.market.curve import Floats
from perenne.solvency.balance import SEGMENTS, Balance, Books, by_segment
from perenne.solvency.revaluation_stress import stress_of


class ValuedFund:
    """The `Valued` of `solvency.balance`. Every shock reuses the base's random numbers."""

    def __init__(self, model: FundModel) -> None:
        self.model = model
        self.contract_values = ContractValues(model)
        self.base = _balance(model.base_case, model.exposures.values, model.base, 0)
        self._balances: dict[tuple[Any, ...], Balance] = {}
        self.tax_rate = model.insurer.assumptions.tax.corporate
        self.exposures = model.exposures.table
        self.revisable_annuities = bool(model.insurer.book.annuities.revisable.any())
        self.disability_cover = bool(model.contracts.groups["disability_cost"].any())

    def exposure_values(self, shock: pl.DataFrame) -> Floats:
        return self.model.exposure_values(stress_of(shock, self.model))

    def revalue(self, shock: pl.DataFrame) -> Balance:
        """A shock that was already valued is not projected again."""
        key = tuple(shock.drop("shock").rows())
        if key not in self._balances:
            model, stress = self.model, stress_of(shock, self.model)
            covers, shocked = self.contract_values.covers(stress)
            case, values = model.case(stress, covers), model.exposure_values(stress)
            self._balances[key] = _balance(case, values, model.project(case), shocked)
        return self._balances[key]

    @computed_once
    def unadjusted(self) -> "ValuedFund":
        model = self.model
        scenarios = model.scenarios.rebased(model.basic)
        return ValuedFund(FundModel(model.insurer, scenarios, model.basic, model.threads))

    @property
    def unit_linked_expenses(self) -> float:
        """Commissions count (EIOPA's Q&A 1729); acquisition costs do not (recital 67)."""
        flows = dict(
            zip(COMPONENTS, self.model.base.explained.nominal[0, UNIT_LINKED], strict=True)
        )
        running = flows["expenses"] + flows["overheads"] + flows["investment_expenses"]
        return max(0.0, float(running + flows["commissions"] - flows["acquisition"]))

    @computed_once
    def books(self) -> Books:
        insurer = self.model.insurer
        books, units = insurer.books, insurer.book.column("unit_linked_reserve")
        reserves = self.model.contracts.by_segment(insurer.book.column("euro_reserve"), units)
        limit = insurer.assumptions.profit_sharing.ppe_years
        return Books(
            books.assets + float(units.sum()),
            by_segment(reserves),
            tuple(books.ppe[1 : limit + 1].tolist()),
            books.liquidity_reserve,
            books.capitalisation_reserve,
            books.equity,
            insurer.carried.tax_losses if insurer.carried else 0.0,
        )

    @computed_once
    def cash_flows(self) -> pl.DataFrame:
        return cash_flow_table(self.model.base.explained, SEGMENTS)

    @computed_once
    def capital_at_risk(self) -> float:
        """Savings pay their reserves on death, and annuities their reversion (Art. 251)."""
        book = self.model.insurer.book
        savings = book.split(book.column("euro_reserve") + book.column("unit_linked_reserve"))[0]
        on_death = np.append(savings, book.annuities.reversion_values)
        on_disability = book.column("policy_count") * book.setting("disability_benefit")
        due = book.by_contract(np.maximum(on_death, on_disability) - self.contract_values.by_line)
        return float(np.maximum(0.0, due).sum())

    @computed_once
    def surrender_values(self) -> dict[str, float]:
        side, insurer = self.model.contracts, self.model.insurer
        euro, units = side.unshocked_exit_flows["surrenders"]
        return by_segment(side.by_segment(euro * insurer.book.surrenderable, units))


def _balance(case: Case, values: Floats, projection: Projection, shocked: int) -> Balance:
    samples = np.stack([projection.best_estimate, projection.fdb])
    return Balance.of(case.assets, values, samples, shocked)
