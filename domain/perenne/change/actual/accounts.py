"""What only the period's accounts tell, what is assumed without them, and the two side by side."""

import datetime
import math

import polars as pl

from perenne.change import books
from perenne.change.expected.roll_forward import Rolled, period
from perenne.change.files import ABSENT, Files, opening_key
from perenne.datasets import Dataset
from perenne.findings import Finding
from perenne.formats.insurer.past.actuals import RETURNS
from perenne.fund.year_to_date import elapsed_share

col = pl.col
TABLE = "Between two closings: the period's flows and the closing balances, expected and actual"
_FLOWS = (
    *("premiums", "benefits", "surrenders", "acquisition_costs", "expenses", "commissions"),
    *("financial_income", "credited", "tax", "net_result", "dividends"),
)
_DAY = datetime.timedelta(1)


class Actuals:
    """The items whose rows cover the period exactly. Others are assumed, with a finding."""

    def __init__(
        self, dataset: Dataset | None, opening: datetime.date, closing: datetime.date
    ) -> None:
        self.years, self.findings = period(opening, closing), list[Finding]()
        self.year_ends = math.ceil(self.years - elapsed_share(closing) - 1e-6)
        """How many times the accounts were closed."""
        self._items: dict[str, float] = {}
        if dataset is None:
            return
        rows = dataset.table.filter(col("end") > opening, col("start") <= closing).sort("start")
        unfit = []
        for (item,), own in rows.partition_by("item", as_dict=True).items():
            inside = own.filter(col("start") < closing)
            ends, starts = [opening, *inside["end"]], [*inside["start"], closing]
            gaps = [start - end for end, start in zip(ends, starts, strict=True)]
            if gaps[-1] or any(gap not in (0 * _DAY, _DAY) for gap in gaps):
                unfit += [str(item)] * bool(len(inside))
            elif item in RETURNS:
                self._items[str(item)] = math.prod(1 + inside["amount"]) - 1
            else:
                self._items[str(item)] = float(inside["amount"].sum())
        if unfit:
            self.findings.append(
                Finding(
                    "actuals_of_another_period",
                    "serious",
                    "The rows of {items:and} do not cover exactly the period from {opening} to "
                    "{closing}, and are left out.",
                    about="inputs.actuals",
                    items=sorted(unfit),
                    opening=opening,
                    closing=closing,
                )
            )

    def get(self, item: str) -> float | None:
        return self._items.get(item)

    def acquisition_costs(self) -> float:
        if "acquisition_costs" not in self._items:
            self.findings.append(
                Finding(
                    "acquisition_costs_assumed",
                    "note",
                    "New business is taken to have cost nothing beyond its loadings. Give "
                    "acquisition_costs in inputs.actuals.",
                    about="inputs.actuals",
                )
            )
        return self._items.get("acquisition_costs", 0.0)

    def overrun(self, expected: Rolled, files: Files, closing: Files) -> float:
        """Expenses and commissions beyond those expected. Inside one financial year, the closing's
        year to date gives them too."""
        if items := [item for item in ("expenses", "commissions") if item in self._items]:
            return sum(self._items[item] - expected.accounts[item] for item in items)
        keys = [(*opening_key(fund), "year_to_date", "expenses") for fund in files.funds]
        stated = [key for key in keys if closing[key] not in (None, ABSENT)]
        if stated and self.years <= elapsed_share(closing.date) + 1e-6:
            return float(sum(closing[key] - (files[key] or 0.0) for key in stated))
        self.findings.append(
            Finding(
                "expenses_assumed",
                "note",
                "Expenses and commissions are taken to be the expected {amount:euros}, so any "
                "overrun is unexplained. Give them in inputs.actuals.",
                about="inputs.actuals",
                amount=expected.accounts["expenses"] + expected.accounts["commissions"],
            )
        )
        return 0.0

    def dividends(self, expected: Rolled, foreseen: float, foreseeable: float) -> float:
        """Those paid. What is still `foreseeable` at the closing has not been."""
        if "dividends" in self._items:
            return self._items["dividends"]
        paid = max(expected.declared, foreseen - foreseeable)
        paid += max(0.0, expected.dividends - foreseeable)
        self.findings.append(
            Finding(
                "dividends_assumed",
                "note",
                "The dividends paid are taken as {amount:euros}, from those foreseen and from the "
                "assumptions' share of the expected profit. Give dividends in inputs.actuals.",
                about="inputs.actuals",
                amount=paid,
            )
        )
        return paid

    def capital_raised(self, more_capital: float) -> float:
        if "capital_raised" in self._items:
            return self._items["capital_raised"]
        self.findings.append(
            Finding(
                "capital_assumed",
                "note",
                "The capital raised is taken as the change in share capital, share premium and "
                "initial funds: {amount:euros}. Give capital_raised in inputs.actuals.",
                about="inputs.actuals",
                amount=more_capital,
            )
        )
        return more_capital


def with_expenses(files: Files, amount: float, years: float) -> Files:
    """The funds pay them as they hold contracts. This year's part waits in the year to date."""
    counts = books.in_table(files, "policies", "policy_count")
    if abs(amount) < 0.01 or not (total := sum(counts.values())):
        return files
    paid = {fund: amount * count / total for fund, count in counts.items()}
    after = books.receiving(files, {fund: -own for fund, own in paid.items()})
    if share := min(1.0, elapsed_share(files.date) / years):
        keys = {(*opening_key(fund), "year_to_date", "expenses"): own for fund, own in paid.items()}
        after = after.with_keys(
            {k: max(0.0, (files[k] or 0.0) + share * own) for k, own in keys.items()}
        )
    return books.taxed(files, after)


def _balances(files: Files) -> dict[str, float]:
    policies, funds = files.table("policies"), files.company.funds.values()
    reserves = books.in_table(files, "policies", "euro_reserve")
    rates = sum(
        reserves[name] * files[opening_key(name)]["last_credited_rate"] for name in files.funds
    )

    def held(column: str) -> float:
        return sum(
            sum(books.in_table(files, role, column).values()) for role in ("assets", "derivatives")
        )

    return {
        "credited_rate": rates / (sum(reserves.values()) or 1.0),
        "policies": float(policies["policy_count"].sum()),
        "euro_reserves": sum(reserves.values()),
        "unit_linked_reserves": float(policies["unit_linked_reserve"].sum()),
        "ppe": sum(float(fund.books.ppe.sum()) for fund in funds),
        "capitalisation_reserve": sum(fund.books.capitalisation_reserve for fund in funds),
        "liquidity_reserve": sum(fund.books.liquidity_reserve for fund in funds),
        "book_equity": sum(fund.books.equity for fund in funds),
        "book_assets": held("book_value"),
        "market_assets": held("market_value"),
    }


def actual_and_expected(
    expected: Rolled, closing: Files, given: Actuals, deaths: tuple[float, float | None]
) -> pl.DataFrame:
    """An actual flow that was not given is null. `deaths` are the savers', expected and actual."""
    rows = [("flow", item, expected.accounts[item], given.get(item)) for item in _FLOWS]
    rows.append(("flow", "deaths", *deaths))
    usual, own = _balances(expected.files), _balances(closing)
    rows += [("balance", item, usual[item], own[item]) for item in usual]
    schema = {"part": pl.String, "item": pl.String, "expected": pl.Float64, "actual": pl.Float64}
    table = pl.DataFrame(rows, schema, orient="row")
    return table.with_columns(difference=col("actual") - col("expected"))
