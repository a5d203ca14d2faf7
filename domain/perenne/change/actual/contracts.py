"""Who came, died and left: the expected contracts, scaled to the closing's one cause at a time.

Money moves with them, so reserves that appear or vanish with no cash stay unexplained.
"""

import math
from collections.abc import Iterator, Sequence

import numpy as np
import polars as pl

from perenne.change import books
from perenne.change.actual.accounts import Actuals
from perenne.change.actual.opening_book import AS_COVER, expected_laws, has_stable_identifiers
from perenne.change.expected.filing import of_product
from perenne.change.expected.roll_forward import period
from perenne.change.files import ABSENT, Files, alike, moves, opening_key
from perenne.company.outside.treaties import PROTECTION
from perenne.datasets import Dataset
from perenne.findings import Finding
from perenne.formats.settings import encode
from perenne.fund.assumptions import Opening
from perenne.fund.membership import GENERAL
from perenne.market.curve import Curve
from perenne.portfolio.contracts.lines import SIZES
from perenne.portfolio.protection import contracts as protection
from perenne.portfolio.protection.projection import ProtectionBook

col = pl.col
FEWEST_MIXED = 0.2
"""Of a unit-linked fund: the share that contracts with euros too must hold, to price it."""

_FIXED = ("assumptions", "expenses", "fixed")
_COUNT, _EURO, _UNITS = col("policy_count"), col("euro_reserve"), col("unit_linked_reserve")
_AMOUNTS = ("policy_count", "euro_reserve", "unit_linked_reserve", "premium", "reversion")
_IS_COVER = col("euro_fund") == PROTECTION


def _rows(files: Files, role: str) -> pl.DataFrame:
    """`arrived` marks those that a step has added."""
    rows = files.table(role)
    rows = rows.with_columns(**AS_COVER) if role == "protection" else rows
    return rows if "arrived" in rows.columns else rows.with_columns(arrived=False)


def _roles(files: Files) -> list[str]:
    return [role for role in ("policies", "protection") if files.has(role)]


def _ratio(top: pl.Expr, bottom: pl.Expr) -> pl.Expr:
    return pl.when(bottom > 0).then(top.fill_null(0.0) / bottom).otherwise(1.0)


class Experience:
    """Contracts are matched by identifier or, failing that, taken together by product."""

    def __init__(
        self,
        opening: Files,
        expected: Files,
        closing: Files,
        given: Actuals,
        movements: Dataset | None,
    ) -> None:
        self._opening, self._expected, self._closing = opening, expected, closing
        self._years, self._given = period(opening.date, closing.date), given
        self._by_id = has_stable_identifiers(opening, closing, self._years)
        self._key = ["euro_fund", "annuitant", "policy_id" if self._by_id else "product"]
        self._actual = {role: self._sorted_out(role) for role in _roles(closing)}
        stayed = [rows.filter(~col("arrived")) for rows in self._actual.values()]
        self._stayed = stayed[0]
        actual = self._totals(stayed).rename({n: f"actual_{n}" for n in _AMOUNTS})
        contracts = self._totals([_rows(expected, role) for role in _roles(expected)])
        laws = self._laws()
        savings = laws.filter(~col("annuitant"), ~_IS_COVER)
        self._expected_deaths = float((savings["death_rate"] * savings["lives"]).sum())
        self._died = self._deaths_among(movements)
        contracts = contracts.join(actual, on=self._key, how="left", maintain_order="left")
        contracts = contracts.join(laws, on=self._key, how="left", maintain_order="left")
        self._contracts = self._with_factors(contracts)
        self.unit_prices = self._unit_prices()
        """By unit-linked fund, its price over the expected one."""

    def _totals(self, tables: Sequence[pl.DataFrame]) -> pl.DataFrame:
        names = [*dict.fromkeys([*self._key, "product"]), *_AMOUNTS]
        rows = pl.concat(
            (t.select(n for n in names if n in t.columns) for t in tables), how="diagonal_relaxed"
        )
        sums = [col(_AMOUNTS).sum(), *[col("product").first()] * self._by_id]
        return rows.group_by(self._key, maintain_order=True).agg(sums)

    def _sorted_out(self, role: str) -> pl.DataFrame:
        """The closing's rows. One has `arrived` if none was expected, and may then be `new`."""
        rows, seniority = _rows(self._closing, role), col("seniority").fill_null(0)
        for name, files in (("opened", self._opening), ("expected", self._expected)):
            keys = (_rows(files, role) if files.has(role) else rows.clear())[self._key].unique()
            marked = keys.with_columns(pl.lit(True).alias(name))
            rows = rows.join(marked, on=self._key, how="left", maintain_order="left")
        new = col("opened").is_null() & (seniority <= self._years)
        if not self._by_id:
            new |= (col("seniority") < math.floor(self._years)).fill_null(False)
        rows = rows.with_columns(new=new, arrived=new | col("expected").is_null())
        return rows.drop("opened", "expected")

    def _laws(self) -> pl.DataFrame:
        means = [
            ((col(n) * _COUNT).sum() / _COUNT.sum()).alias(n) for n in ("death_rate", "penalty")
        ]
        lines = expected_laws(self._opening, self._years).group_by(self._key, maintain_order=True)
        return lines.agg(*means, col("can_leave").any(), lives=_COUNT.sum())

    def _deaths_among(self, movements: Dataset | None) -> dict[str, pl.Series]:
        """By role: who died, if the movements cover that book."""
        if movements is None or not self._by_id:
            return {}
        dates = self._opening.date, self._closing.date
        rows = movements.table.filter(col("date").is_between(*dates, closed="right"))
        return {
            role: rows.filter(movement="death")["policy_id"]
            for role in _roles(self._opening)
            if self._opening.table(role)["policy_id"].is_in(rows["policy_id"].implode()).any()
        }

    def credited(self) -> pl.Expr:
        """For a row of policies: its euro reserve at the rate credited, over that expected.

        The files give the last rate alone. Earlier years are taken to have had the same gap.
        """
        factor, expected, closing = pl.lit(1.0), self._expected, self._closing
        if not self._given.year_ends:
            return factor
        levies = expected.assumptions.tax.social_levies * ~col("annuitant")
        kept = 1 - levies * of_product(expected.assumptions.products, "social_levies").fill_null(
            0.0
        )
        for fund in expected.funds:
            usual, own = (
                each[(*opening_key(fund), "last_credited_rate")] for each in (expected, closing)
            )
            if own is not ABSENT:
                ratio = ((1 + kept * own) / (1 + kept * usual)) ** self._given.year_ends
                factor = pl.when(col("euro_fund") == fund).then(ratio).otherwise(factor)
        return factor

    def _with_factors(self, contracts: pl.DataFrame) -> pl.DataFrame:
        """`alive` and then `staying` multiply a contract. `euro` is what its reserve came to."""
        rate, deaths = col("death_rate").fill_null(0.0), self._given.get("deaths")
        euro = _ratio(col("actual_euro_reserve"), _EURO * self.credited())
        # A couple's annuity goes on, for less, after the first death.
        left = (
            pl.when(col("reversion") > 0)
            .then(euro)
            .otherwise(_ratio(col("actual_policy_count"), _COUNT))
        )
        died = rate
        if deaths is not None and self._expected_deaths:
            scaled = (rate * deaths / self._expected_deaths).clip(0.0, 1.0)
            died = pl.when(~col("annuitant"), ~_IS_COVER).then(scaled).otherwise(rate)
        for role, names in self._died.items():
            is_dead = col("policy_id").is_in(names.implode()) & (left == 0)
            died = pl.when(_IS_COVER.eq(role == "protection")).then(1.0 * is_dead).otherwise(died)
        alive = (
            pl.when(col("can_leave").fill_null(True))
            .then(_ratio(1 - died, 1 - rate))
            .otherwise(left)
        )
        return contracts.with_columns(
            alive=alive, staying=_ratio(left, alive), left=left, euro=euro
        )

    def _unit_prices(self) -> dict[str, float]:
        """Withdrawals are taken to draw on units and euros alike, so the median contract that has
        both shows the price. If there are few, net withdrawals are taken to be as expected."""
        key = [*self._key, "unit_linked_fund"]
        expected, actual = (
            rows.filter(_UNITS > 0).group_by(key, maintain_order=True).agg(_UNITS.sum().alias(name))
            for name, rows in (
                ("expected", _rows(self._expected, "policies")),
                ("actual", self._stayed),
            )
        )
        rows = expected.join(actual, on=key, maintain_order="left")
        rows = rows.join(self._contracts, on=self._key, maintain_order="left").filter(
            col("left") > 0
        )
        prices = {}
        for (name,), own in rows.partition_by("unit_linked_fund", as_dict=True).items():
            mixed = own.filter(_EURO > 0, col("euro") > 0)
            price = col("actual").sum() / (col("expected") * col("left")).sum()
            if float(mixed["expected"].sum()) >= FEWEST_MIXED * float(own["expected"].sum()):
                own, price = mixed, (col("actual") / col("expected") / col("euro")).median()
            prices[str(name)] = float(own.select(price).item())
        return prices

    @property
    def _unit_price(self) -> pl.Expr:
        return col("unit_linked_fund").replace_strict(
            self.unit_prices, default=1.0, return_dtype=pl.Float64
        )

    def with_arrivals(self, files: Files, is_new: bool) -> Files:
        """The new contracts, or else the older ones that were not expected. They bring their
        reserves, and their units are at the expected prices until markets move."""
        after, flows = files, dict[str, float]()
        for role, rows in self._actual.items():
            if (rows := rows.filter("arrived", new=is_new).drop("new")).is_empty():
                continue
            if role == "policies":
                rows = rows.with_columns(_UNITS / self._unit_price)
                flows |= books.by_fund(rows, "euro_reserve")
            else:
                kept = 1 - self._opening.company.ceded(PROTECTION)
                after = books.receiving(
                    after, {files.treasury: kept * float(rows["reserve"].sum())}
                )
            held = [_rows(files, role)] if files.has(role) else []
            after = after.with_table(role, pl.concat([*held, rows], how="diagonal_relaxed"))
        if after is files:
            return files
        for fund in sorted(set(flows) - set(files.funds)):
            key = opening_key(fund)
            after = after.with_keys({key[:-1]: self._closing[key[:-1]]} if fund != GENERAL else {})
            after = after.with_keys({key: encode(Opening())})
        return self._with_its_costs(files, books.funded(after, flows, self._closing))

    def with_deaths(self, files: Files) -> Files:
        """Savings pay their reserve or their floor, covers their capital, and annuities nothing."""
        beyond_units = (col("death_floor").fill_null(0.0) - _UNITS).clip(0.0)
        after = self._scaled(files, "alive", (_EURO + beyond_units) * ~col("annuitant"))
        if after is not files and (cover := files.company.protection):
            rows = self._joined(files, "protection", "alive")
            pays = [each.pays_on_death for each in cover.products.values()]
            owed = ProtectionBook(cover, Curve.flat(0.0)).outstanding
            owed = owed * np.array(pays)[cover.lines["product_code"]]
            claims = float(owed @ (1 - rows["alive"].to_numpy()))
            kept = 1 - files.company.ceded(PROTECTION)
            after = books.receiving(after, {files.treasury: -kept * claims})
        return files if after is files else books.taxed(files, after)

    def with_surrenders(self, files: Files) -> Files:
        after = self._scaled(files, "staying", _EURO - col("penalty") * (_EURO + _UNITS))
        return files if after is files else books.taxed(files, after)

    def _joined(self, files: Files, role: str, factor: str) -> pl.DataFrame:
        known = self._contracts.select(*self._key, factor, "penalty")
        rows = _rows(files, role).join(known, on=self._key, how="left", maintain_order="left")
        own = pl.when(~col("arrived")).then(factor).fill_null(1.0)
        return rows.with_columns(own.alias(factor), col("penalty").fill_null(0.0))

    def _scaled(self, files: Files, factor: str, paid: pl.Expr) -> Files:
        """Each contract times its factor. What goes is `paid` for."""
        if not moves(self._contracts[factor]):
            return files
        after, flows = files, dict[str, float]()
        for role in _roles(files):
            rows = self._joined(files, role, factor)
            if role == "policies":
                flows |= books.by_fund(rows, (col(factor) - 1) * paid)
                rows = rows.filter(col(factor) > 0).with_columns(col(SIZES) * col(factor))
            else:
                rows = rows.with_columns(col(protection.SIZES) * col(factor))
            after = after.with_table(role, rows.drop(factor, "penalty"))
        return self._with_its_costs(files, books.funded(after, flows, self._closing))

    def with_other_flows(self, files: Files) -> Files:
        """Withdrawals, premiums and switches: the gap that is left to each saver's reserves."""
        rows = _rows(files, "policies")
        is_saver = ~col("arrived") & ~col("annuitant")
        amounts = {
            "euro_reserve": _EURO * self.credited(),
            "unit_linked_reserve": _UNITS * self._unit_price,
            "premium": col("premium"),
        }
        known = self._contracts.select(*self._key, *(f"actual_{name}" for name in amounts))
        totals = (
            rows.filter(is_saver)
            .group_by(self._key)
            .agg(**{n: a.sum() for n, a in amounts.items()})
        )
        factors = totals.join(known, on=self._key).select(
            *self._key, **{f"by_{n}": _ratio(col(f"actual_{n}"), col(n)) for n in amounts}
        )
        if not any(moves(factors[f"by_{name}"]) for name in amounts):
            return files
        joined = rows.join(factors, on=self._key, how="left", maintain_order="left")
        by = {name: pl.when(is_saver).then(f"by_{name}").fill_null(1.0) for name in amounts}
        flows = books.by_fund(joined, _EURO * (by["euro_reserve"] - 1))
        joined = joined.with_columns(
            *(col(name) * factor for name, factor in by.items()),
            col("death_floor", "maturity_floor") * by["unit_linked_reserve"],
        )
        return books.funded(
            files.with_table("policies", joined[rows.columns]), flows, self._closing
        )

    def with_credited_rates(self, files: Files) -> Files:
        """Savers also owe levies on what they get beyond the expected rate."""
        rows = _rows(files, "policies")
        factor = pl.when("arrived").then(1.0).otherwise(self.credited())
        if not moves(rows.select(factor).to_series()):
            return files
        rate = files.assumptions.tax.social_levies
        is_levied = of_product(files.assumptions.products, "social_levies") * ~col("annuitant")
        levies = books.by_fund(rows, _EURO * (1 - factor) * is_levied * rate / ((1 - rate) or 1))
        rows = rows.with_columns(col("euro_reserve", "annuity") * factor)
        return books.receiving(files.with_table("policies", rows), levies)

    def _with_its_costs(self, before: Files, after: Files) -> Files:
        """Fixed expenses that follow the book do so, unless the closing shows that they did not."""
        follows = before.assumptions.expenses.fixed_follows_book
        old, new = (float(each.table("policies")["policy_count"].sum()) for each in (before, after))
        if not follows or not old or alike(before[_FIXED], self._closing[_FIXED]):
            return after
        return after.with_keys({_FIXED: before[_FIXED] * new / old})

    @property
    def deaths(self) -> tuple[float, float | None]:
        """The savings contracts ended by a death: expected, and actual if that is known."""
        if "policies" not in self._died:
            return self._expected_deaths, self._given.get("deaths")
        dead = self._contracts.filter(~col("annuitant"), ~_IS_COVER, alive=0)
        return self._expected_deaths, float(dead["lives"].sum())

    @property
    def findings(self) -> Iterator[Finding]:
        if not self._by_id:
            yield Finding(
                "contracts_not_matched",
                "serious",
                "Most of the closing's older contracts are not in the opening file under the same "
                "policy_id. Contracts are matched by product alone, and new business is only that "
                "with a seniority under {years}. The rest is netted against surrenders.",
                about="inputs.policies",
                years=math.floor(self._years),
            )
        if self._expected_deaths and self.deaths[1] is None:
            yield Finding(
                "deaths_assumed",
                "note",
                "The files do not say who died. Savers are taken to have died as expected, and "
                "every other exit as a surrender. Give inputs.movements, or deaths in "
                "inputs.actuals.",
                about="inputs.movements",
            )
