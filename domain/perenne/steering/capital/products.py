"""Each product's part in the loss of a shock: its own provisions, and the assets behind them."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np
import polars as pl

from perenne.arrays import Floats, sum_by
from perenne.company.shock_rows import stress_of
from perenne.company.valued.business import ValuedBusiness
from perenne.company.valued.company import ValuedCompany
from perenne.company.valued.fund import ValuedFund
from perenne.fund.explanation.costs import Costs, total_of
from perenne.fund.preparation.contracts import Cover
from perenne.fund.projection import Detail
from perenne.portfolio.contracts.life_shock import NO_LIFE_SHOCK
from perenne.results import typed_table
from perenne.solvency.capital import Figures
from perenne.solvency.risks.charges import Outcome
from perenne.solvency.rules.formulas import operational_steps
from perenne.solvency.rules.regime import Regime
from perenne.solvency.stressed import Stressed
from perenne.solvency.valued_fund import Balance
from perenne.steering.capital.allocation import KEY, OTHER, rows_of

Row = tuple[str, str | None, str | None, float, float]


class Products:
    """A fund is projected once more in each shock that counts, to explain it by contract."""

    def __init__(self, whole: ValuedCompany, regime: Regime) -> None:
        self._whole, unshocked = whole, [Cover(NO_LIFE_SHOCK)]
        self._bases = {
            name: _provisions(fund, unshocked, fund.model.base.explained, fund.base)
            for name, fund in whole.funds.items()
            if fund.model.fund.has_contracts
        }
        self._outside = dict(_outside_business(whole, regime))

    def split(self, valued: ValuedCompany, stressed: Stressed, outcome: Outcome) -> pl.DataFrame:
        rows, found = outcome.shock.rows, list[Row]()
        if rows.is_empty():
            return rows_of(found)
        for name, fund in valued.funds.items():
            found += self._of_fund(name, fund, valued.rows_for(name, rows))
        for product, business in self._outside.items() if valued.business else ():
            cost, bonuses = (business.provisions(rows)[0] - business.provisions(None)[0]).sum(
                axis=1
            )
            found.append(("product", None, product, cost - bonuses, cost))
        for treaty, before in valued.base.treaties.items():
            loss, bonuses = (before - outcome.balance.treaties[treaty]).mean(axis=1)
            found.append(("treaty", None, treaty, loss - bonuses, loss))
        return rows_of(found)

    def _of_fund(self, name: str, fund: ValuedFund, rows: pl.DataFrame) -> Iterator[Row]:
        """Products take the holdings' loss as their reserves and PPE take the book assets."""
        model, after = fund.model, fund.revalue(rows)
        loss, books = fund.holdings_value(fund.base) - fund.holdings_value(after), model.fund.books
        provisions = (books.reserves + float(books.ppe.sum())) * (name in self._bases)
        shared = loss * provisions / max(provisions, books.assets) if provisions > 0 else 0.0
        yield "own_assets", name, None, loss - shared, loss - shared
        if name not in self._bases or after is fund.base:
            return
        stress, book = stress_of(rows, model), model.fund.book
        covers, _ = fund.contract_values.covers(stress)
        detail = model.project(model.case(stress, covers), explain=True).explained
        cost, bonuses = _provisions(fund, covers, detail, after) - self._bases[name]
        opening, closing = (
            model.exposures.by_line(each.exposure_values)[len(model.fund.holdings) :]
            for each in (fund.base, after)
        )
        falls = np.append((opening - closing) / np.where(opening > 0, opening, 1.0), 0.0)
        on_units = book.column("unit_linked_reserve") * falls[book.column("fund_code")]
        net = cost + _by_product(fund, shared * model.euro_shares + on_units)
        for code in np.unique(book.column("product_code")).tolist():
            yield "product", name, list(book.products)[code], net[code] - bonuses[code], net[code]

    def sizes(self) -> pl.DataFrame:
        """By `KEY`: each product's best estimate as its `value`, and its `euros` and `units`."""
        rows: list[tuple[object, ...]] = []
        for name, (values, _) in self._bases.items():
            fund = self._whole.funds[name]
            book = fund.model.fund.book
            euros, units = (
                _by_product(fund, book.column(each))
                for each in ("euro_reserve", "unit_linked_reserve")
            )
            rows += [
                ("product", name, list(book.products)[code], values[code], euros[code], units[code])
                for code in np.unique(book.column("product_code")).tolist()
            ]
        for product, business in self._outside.items():
            value = float(business.provisions(None)[0][0].sum())
            rows.append(("product", None, product, value, sum(business.reserves.values()), 0.0))
        return typed_table(
            rows, " ".join([*KEY, "value euros units"]), **dict.fromkeys(KEY, pl.String)
        )

    def operational(self, stressed: Stressed, figures: Figures) -> pl.DataFrame:
        """The part on unit-linked expenses goes by units, and the rest by the other reserves."""
        total = figures.scr.by_name()["operational"].gross
        basic = operational_steps(stressed.bscr.gross, figures.volumes, stressed.regime).capped
        euros, units = ((pl.col(n) / pl.col(n).sum()).fill_nan(0.0) for n in ("euros", "units"))
        own = self.sizes().select(*KEY, operational=basic * euros + (total - basic) * units)
        rest = total - float(own["operational"].sum())
        return pl.concat([own, rows_of([(*OTHER, 0.0, 0.0)]).select(*KEY, operational=rest)])


def _by_product(fund: ValuedFund, by_line: Floats) -> Floats:
    book = fund.model.fund.book
    return sum_by(book.lines["product_code"].to_numpy(), by_line, len(book.products))


def _provisions(fund: ValuedFund, covers: list[Cover], detail: Detail, balance: Balance) -> Floats:
    """(2, products): the best estimate and the FDB. Flows of the whole fund are shared as in
    `product_values`."""
    model = fund.model
    whole, guaranteed = (
        fund.contract_values.under(covers, costs)
        for costs in (Costs.of(detail), Costs.guaranteed(detail))
    )
    overheads = total_of(detail, "overheads") * model.policy_shares
    pairs = (whole + overheads, balance.best_estimate), (whole - guaranteed, balance.fdb)
    return np.array(
        [
            _by_product(fund, own + (sum(total.values()) - own.sum()) * model.euro_shares)
            for own, total in pairs
        ]
    )


def _outside_business(whole: ValuedCompany, regime: Regime) -> Iterator[tuple[str, ValuedBusiness]]:
    """Each protection product and each supplied line, as if it were alone."""
    company, scenarios = whole.company, whole.scenarios
    alone = {
        name: replace(company, protection=None, supplied={name: each})
        for name, each in company.supplied.items()
    }
    if protection := company.protection:
        for (name,), lines in sorted(
            protection.lines.partition_by("product", as_dict=True).items()
        ):
            alone[name] = replace(company, protection=replace(protection, lines=lines), supplied={})
    for name, own in alone.items():
        yield name, ValuedBusiness(own, whole.basic, scenarios.curve, scenarios.break_even, regime)
