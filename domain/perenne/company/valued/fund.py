"""The fund's economic balance sheet, before and after a shock, by full revaluation."""

from dataclasses import replace
from typing import Any

import numpy as np
import polars as pl

from perenne.arrays import Floats
from perenne.caching import computed_once
from perenne.company.shock_rows import stress_of
from perenne.fund.explanation.contract_values import ContractValues
from perenne.fund.explanation.tables import cash_flow_table
from perenne.fund.model import Case, FundModel
from perenne.fund.projection import COMPONENTS, Projection
from perenne.fund.steps.accounts import Flows
from perenne.fund.steps.inputs import UNIT_LINKED
from perenne.market.scenarios.scenario_set import ScenarioSet
from perenne.solvency.valued_fund import SEGMENTS, Balance, Books, by_segment


class ValuedFund:
    """Every shock reuses the base's random numbers."""

    def __init__(self, model: FundModel) -> None:
        self.model = model
        self.contract_values = ContractValues(model)
        self.base = _balance(model.base_case, model.exposures.values, model.base, 0)
        self._balances: dict[tuple[Any, ...], Balance] = {}
        self._has_contracts = model.fund.has_contracts or bool(model.fund.books.ppe.any())
        self._rebased: ValuedFund | None = None
        self.tax_rate = model.fund.assumptions.tax.corporate
        self.exposures = model.exposures.table
        self.revisable_annuities = bool(model.fund.book.annuities.revisable.any())
        self.disability_cover = bool(model.contracts.groups["disability_cost"].any())

    def exposure_values(self, shock: pl.DataFrame) -> Floats:
        return self.model.exposure_values(stress_of(shock, self.model))

    def revalue(self, shock: pl.DataFrame) -> Balance:
        """A shock that was already valued is not projected again."""
        if self.model.derivatives is None and "hedge" in shock["risk"].to_list():
            shock = shock.filter(pl.col("risk") != "hedge")
        if shock.is_empty():
            return self.base
        key = content_of(shock)
        if key not in self._balances:
            model, stress = self.model, stress_of(shock, self.model)
            if not self._has_contracts:
                values = model.exposure_values(stress)
                self._balances[key] = Balance.of(float(values.sum()), values, self.base.samples)
                return self._balances[key]
            covers, shocked = self.contract_values.covers(stress)
            case, values = model.case(stress, covers), model.exposure_values(stress)
            balance = _balance(case, values, model.project(case), shocked)
            self._balances[key] = replace(balance, lapsed=self._share_leaving(case))
        return self._balances[key]

    def _share_leaving(self, case: Case) -> float:
        """At once, of what can be surrendered."""
        flows = Flows.over(case.opening.flows)
        paid = float((flows["surrenders"] - flows["exit_interest"]).sum())
        return paid / (sum(self.surrender_values.values()) or paid) if paid else 0.0

    def holdings_value(self, balance: Balance) -> float:
        """Its assets in that balance sheet, but for the unit-linked ones."""
        return balance.assets - float(
            balance.exposure_values @ self.exposures["unit_linked"].to_numpy()
        )

    def on(self, scenarios: ScenarioSet) -> "ValuedFund":
        """On the same draws at other discount rates. The latest is kept, with its shocks."""
        model, kept = self.model, self._rebased
        if kept is None or not np.array_equal(
            kept.model.scenarios.curve.spot, scenarios.curve.spot
        ):
            kept = self._rebased = ValuedFund(
                FundModel(model.fund, scenarios, model.basic, model.threads)
            )
        return kept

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
        fund = self.model.fund
        books, units = fund.books, fund.book.column("unit_linked_reserve")
        reserves = self.model.contracts.by_segment(fund.book.column("euro_reserve"), units)
        limit = fund.assumptions.profit_sharing.ppe_years
        return Books(
            books.assets + float(units.sum()),
            by_segment(reserves),
            tuple(books.ppe[1 : limit + 1].tolist()),
            books.liquidity_reserve,
            books.capitalisation_reserve,
            books.equity,
            -books.result_to_date,
        )

    @computed_once
    def cash_flows(self) -> pl.DataFrame:
        return cash_flow_table(self.model.base.explained, SEGMENTS)

    @computed_once
    def capital_at_risk(self) -> float:
        """What death or disability would cost today, beyond the best estimate (Art. 251)."""
        book = self.model.fund.book
        on_death = book.due_on_death
        on_disability = book.column("policy_count") * book.setting("disability_benefit")
        due = book.by_contract(np.maximum(on_death, on_disability) - self.contract_values.by_line)
        return float(np.maximum(0.0, due).sum())

    @computed_once
    def surrender_values(self) -> dict[str, float]:
        side, fund = self.model.contracts, self.model.fund
        euro, units = side.unshocked_exit_flows["surrenders"]
        return by_segment(side.by_segment(euro * fund.book.surrenderable, units))


def content_of(shock: pl.DataFrame) -> tuple[Any, ...]:
    """The same for shocks that differ only by name."""
    return tuple(tuple(column.to_list()) for column in shock if column.name != "shock")


def _balance(case: Case, values: Floats, projection: Projection, shocked: int) -> Balance:
    samples = np.stack([projection.best_estimate, projection.fdb])
    return Balance.of(case.assets, values, samples, shocked)
