"""The fund's economic balance sheet, before and after a shock, by full revaluation."""

import numpy as np
import polars as pl

from perenne.caching import computed_once
from perenne.fund.contract_values import ContractValues
from perenne.fund.explanation import cash_flow_table
from perenne.fund.model import Case, FundModel
from perenne.fund.projection import Projection
from perenne.fund.steps.inputs import UNIT_LINKED
from perenne.market.curve import Floats
from perenne.solvency.balance import SEGMENTS, Balance, Books
from perenne.solvency.revaluation_stress import stress_of


def _by_segment(amounts: Floats) -> dict[str, float]:
    return dict(zip(SEGMENTS, amounts.tolist(), strict=True))


class ValuedFund:
    """The `Valued` of `solvency.balance`. Every shock reuses the base's random numbers."""

    def __init__(self, model: FundModel) -> None:
        self.model = model
        self.contract_values = ContractValues(model)
        self.base = _balance(
            model.base_case, model.exposures.values, model.base, model.base_guaranteed, 0
        )
        self.tax_rate = model.insurer.assumptions.tax.corporate
        self.exposures = model.exposures.table
        self.revisable_annuities = bool(model.insurer.book.annuities.revisable.any())
        self.disability_cover = bool(model.contracts.groups["disability_cost"].any())

    def exposure_values(self, shock: pl.DataFrame) -> Floats:
        return self.model.exposure_values(stress_of(shock, self.model))

    def revalue(self, shock: pl.DataFrame) -> Balance:
        model, stress = self.model, stress_of(shock, self.model)
        covers, shocked = self.contract_values.covers(stress)
        case = model.case(stress, covers)
        return _balance(
            case,
            model.exposure_values(stress),
            model.project(case),
            model.guaranteed(case),
            shocked,
        )

    @computed_once
    def books(self) -> Books:
        insurer = self.model.insurer
        books, units = insurer.books, insurer.book.column("unit_linked_reserve")
        reserves = self.model.contracts.by_segment(insurer.book.column("euro_reserve"), units)
        limit = insurer.assumptions.profit_sharing.ppe_years
        return Books(
            books.assets + float(units.sum()),
            _by_segment(reserves),
            tuple(books.ppe[1 : limit + 1].tolist()),
            books.liquidity_reserve,
            books.capitalisation_reserve,
            books.equity,
            insurer.carried.tax_losses if insurer.carried else 0.0,
        )

    @computed_once
    def cash_flows(self) -> pl.DataFrame:
        return cash_flow_table(
            self.model.base.explained, self.model.base_guaranteed.explained, SEGMENTS
        )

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
        return _by_segment(side.by_segment(euro * insurer.book.surrenderable, units))


def _balance(
    case: Case, values: Floats, projection: Projection, guaranteed: Projection, shocked: int
) -> Balance:
    assets, best_estimate = case.assets, projection.best_estimate.mean(axis=1)
    fdb = best_estimate - guaranteed.best_estimate[:, 0]
    fdb[UNIT_LINKED] = 0.0
    return Balance(
        assets,
        _by_segment(best_estimate),
        _by_segment(fdb),
        values,
        assets - projection.outgo,
        shocked,
    )
