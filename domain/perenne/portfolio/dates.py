"""Counting years between dates, alike for contracts, holdings and debts."""

import calendar
import datetime
from functools import lru_cache

import polars as pl


def years_after(date: datetime.date, years: int) -> datetime.date:
    """29 February gives the 28th in a common year."""
    year = date.year + years
    return date.replace(year, day=min(date.day, calendar.monthrange(year, date.month)[1]))


def years_between(start: pl.Expr, end: pl.Expr) -> pl.Expr:
    """Each month counts for a twelfth of a year."""

    def months(date: pl.Expr) -> pl.Expr:
        return date.dt.year() * 12 + date.dt.month() + date.dt.day() / date.dt.month_end().dt.day()

    return (months(end) - months(start)) / 12


@lru_cache(maxsize=1024)
def years_until(date: datetime.date, end: datetime.date) -> float:
    return float(pl.select(years_between(pl.lit(date), pl.lit(end))).item())
