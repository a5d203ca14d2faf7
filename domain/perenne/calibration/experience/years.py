"""Each year's contracts, as it opens, and what became of them: from either kind of record.

A year has one row for each contract, with the columns of `YEAR`. As in a projection, ages and
seniorities are those of its first day, and a contract issued during it waits for the next.
"""

import datetime
from collections.abc import Sequence
from dataclasses import dataclass, field

import polars as pl

from perenne.datasets import ROW, Dataset
from perenne.errors import Fault, InputError
from perenne.findings import Finding
from perenne.formats.insurer.past.movements import DESCRIPTION, EXITS, PRESENCES, before_issue
from perenne.formats.insurer.policies import COLUMNS
from perenne.formats.reading.tables import Rule, rule_faults
from perenne.formats.reading.values import with_later_columns
from perenne.messages import Message
from perenne.portfolio.contracts.lines import in_years
from perenne.portfolio.dates import years_after, years_between

col = pl.col
LIFE = ["product", "female", "generation", "age", "seniority"]
YEAR = [*LIFE, "count", "reserve", "present", "died", "lapsed", "stayed", "withdrawn", "stopped"]
"""After `reserve` come shares of the row: of the year for which it was observed, and of its
contracts. `withdrawn` is in euros. What cannot be known is null."""

_TINY = 1e-9


@dataclass
class Observed:
    """By the calendar year in which each ends. Without `has_deaths`, lapses include them."""

    years: dict[int, pl.DataFrame]
    has_deaths: bool
    findings: list[Finding] = field(default_factory=list)


def from_policies(
    files: Sequence[Dataset], movements: Dataset | None, date: datetime.date
) -> Observed:
    """`files` go back a year at a time. A contract that is gone has lapsed, unless its term had
    come or a movement says otherwise."""
    books = [_contracts(file, years_after(date, -back)) for back, file in enumerate(files)]
    moves = _dated(movements, date, books) if movements else None
    years, unexplained = {}, 0
    for back in range(1, len(books)):
        closing = books[back - 1].select("policy_id", left="count", paid="premium")
        rows = books[back].join(closing, on="policy_id", how="left", maintain_order="left")
        rows = _with_movements(rows, moves, back)
        gone = (1 - col("left").fill_null(0.0) / col("count")).clip(0.0, 1.0)
        cause = col("exit").fill_null(pl.when(col("term") <= 1).then(pl.lit("maturity")))
        unexplained += len(rows.filter(col("left").is_null(), cause.is_null()))
        stopped = pl.when(col("premium") > 0).then(1.0 * (col("paid") == 0))
        years[date.year - back + 1] = _outcomes(rows, gone, cause.fill_null("lapse"), stopped, back)
    observed = Observed(years, _has(moves, "death"))
    if unexplained and _has(moves, "lapse"):
        found = Finding(
            "exits_without_movement",
            "note",
            "{count:# contract leaves|# contracts leave} the policy files with no movement, and "
            "count as lapses.",
            about="inputs.movements",
            count=unexplained,
        )
        observed.findings.append(found)
    return observed


def from_movements(
    movements: Dataset, policies: Dataset | None, date: datetime.date, most_years: int
) -> Observed:
    """Every contract that the movements name, and those of the latest `policies`.

    The years observed start with the first that has an exit.
    """
    books = [_contracts(policies, date)] if policies else []
    moves = _dated(movements, date, books)
    if not books and not _has(moves, *PRESENCES):
        cause = Message(
            "has exits alone, so it does not say who stayed; add rows of issue or in_force, or "
            "give inputs.policies"
        )
        raise InputError(Fault(movements.name, cause))
    named = moves.join(books[0], on="policy_id", how="anti") if books else moves
    book = pl.concat([*books, _described(named, movements.name, date)], how="diagonal_relaxed")
    exits = moves.filter(col("movement").is_in(EXITS), col("ago") > -_TINY)
    book = book.join(
        exits.select("policy_id", ended="ago"), on="policy_id", how="left", maintain_order="left"
    ).drop("reserve", strict=False)
    if exits.is_empty():
        cause = Message("has no exit on or before {date}", date=date)
        raise InputError(Fault(movements.name, cause))
    reserves = moves.filter(col("movement").is_in(PRESENCES), col("amount").is_not_null())
    years = {}
    for back in range(1, min(most_years, int(exits["back"].to_numpy().max())) + 1):
        known = reserves.filter(back=back + 1).sort("ago", descending=True, maintain_order=True)
        known = known.unique("policy_id", keep="last").select("policy_id", reserve="amount")
        rows = book.filter(col("held") > back - _TINY, col("ended").fill_null(-1) < back - _TINY)
        rows = rows.join(known, on="policy_id", how="left", maintain_order="left")
        rows = _with_movements(rows.with_columns(col("held", "exact_age") - back), moves, back)
        gone, unknown = 1.0 * col("exit").is_not_null(), pl.lit(None, pl.Float64)
        years[date.year - back + 1] = _outcomes(rows, gone, col("exit"), unknown, back)
    return Observed(years, _has(moves, "death"))


def _has(moves: pl.DataFrame | None, *kinds: str) -> bool:
    return moves is not None and bool(moves["movement"].is_in(kinds).any())


def _since(name: str, date: datetime.date) -> pl.Expr:
    return years_between(col(name), pl.lit(date))


def _contracts(policies: Dataset, date: datetime.date) -> pl.DataFrame:
    """One row for each contract, with its pockets added up."""
    rows = in_years(with_later_columns(policies.table, COLUMNS), date, pl.lit(True)).select(
        *(ROW, "policy_id", "product", "term", "issue_date", "birth_date", "seniority"),
        *("female", "generation"),
        exact_age=col("age").cast(pl.Float64),
        held=col("seniority") + 0.5,
        count="policy_count",
        reserve=col("euro_reserve") + col("unit_linked_reserve"),
        premium="premium",
    )
    later = Message("is after this file's date, {date}", date=date)
    rules = [Rule(col(name) > date, name, later) for name in ("birth_date", "issue_date")]
    rules.append(Rule(col("held").is_null(), "seniority", Message("is required, or issue_date")))
    if faults := rule_faults(rows, policies.name, rules):
        raise InputError(*faults)
    rows = rows.drop(ROW, "birth_date", "seniority")
    if (policies.table["pocket"] != "").any():
        sums = ["count", "reserve", "premium"]
        rows = rows.group_by("policy_id", maintain_order=True).agg(
            col(sums).sum(), pl.exclude(sums).first()
        )
    return rows.filter(col("count") > 0)


def _dated(movements: Dataset, date: datetime.date, books: Sequence[pl.DataFrame]) -> pl.DataFrame:
    """With the years `ago` that each took place, and its year, counted `back` from one."""
    moves = movements.table.with_columns(ago=_since("date", date))
    if books:
        issues = pl.concat(
            book.select("policy_id", issued="issue_date").drop_nulls() for book in books
        )
        known = moves.join(issues.unique("policy_id"), on="policy_id", maintain_order="left")
        if faults := rule_faults(known, movements.name, [before_issue(col("issued"))]):
            raise InputError(*faults)
    return moves.with_columns(back=(col("ago") + _TINY).floor().cast(pl.Int64) + 1)


def _described(moves: pl.DataFrame, source: str, date: datetime.date) -> pl.DataFrame:
    """The contracts of these movements, as `_contracts` gives them."""
    issued = pl.coalesce("issue_date", pl.when(col("movement") == "issue").then("date"))
    rows = (
        moves.with_columns(issue_date=issued)
        .group_by("policy_id", maintain_order=True)
        .agg(col(ROW).first(), *(col(name).first(ignore_nulls=True) for name in DESCRIPTION))
    )
    cause = Message("is required on one row of each contract that inputs.policies does not hold")
    if faults := rule_faults(rows, source, [Rule(col(n).is_null(), n, cause) for n in DESCRIPTION]):
        raise InputError(*faults)
    return rows.select(
        "policy_id",
        "product",
        female=col("sex") == "F",
        generation=col("birth_date").dt.year().cast(pl.Int64),
        exact_age=_since("birth_date", date),
        held=_since("issue_date", date),
        count=1.0,
    )


def _with_movements(rows: pl.DataFrame, moves: pl.DataFrame | None, back: int) -> pl.DataFrame:
    """With each contract's `exit` of that year, its date, and what it has `withdrawn`."""
    if moves is None:
        unknown = pl.lit(None, pl.Float64)
        return rows.with_columns(exit=pl.lit(None, pl.String), ago=unknown, withdrawn=unknown)
    own = moves.filter(back=back)
    exits = own.filter(col("movement").is_in(EXITS)).select("policy_id", "ago", exit="movement")
    partial = own.filter(movement="partial_surrender").group_by("policy_id", maintain_order=True)
    for found in (exits, partial.agg(withdrawn=col("amount").sum())):
        rows = rows.join(found, on="policy_id", how="left", maintain_order="left")
    return (
        rows.with_columns(col("withdrawn").fill_null(0.0))
        if _has(moves, "partial_surrender")
        else rows
    )


def _outcomes(
    rows: pl.DataFrame, gone: pl.Expr, cause: pl.Expr, stopped: pl.Expr, back: int
) -> pl.DataFrame:
    """One that leaves for another reason is observed until that date, or else for half the year."""
    unobserved = (1 - (back - col("ago"))).fill_null(0.5) * cause.is_in(["maturity", "other_exit"])
    return rows.with_columns(
        age=(col("exact_age") + 0.5 + _TINY).floor().cast(pl.Int64),
        seniority=(col("held") + _TINY).floor().cast(pl.Int64),
        present=1 - (gone * unobserved).fill_null(0.0),
        died=(gone * (cause == "death")).fill_null(0.0),
        lapsed=(gone * (cause == "lapse")).fill_null(0.0),
        stayed=1 - gone,
        stopped=stopped,
    ).select(YEAR)
