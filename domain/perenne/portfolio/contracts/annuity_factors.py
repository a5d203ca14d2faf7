"""Statutory annuity factors, for one life or with a reversion to a spouse."""

from typing import NamedTuple

import numpy as np
import polars as pl

from perenne.arrays import Floats, Ints
from perenne.portfolio.contracts.terms import ANNUITY_TERMS, held, term_of


class Factors(NamedTuple):
    """(lives, year-ends): the reserve for one euro a year, by who is alive."""

    both: Floats
    annuitant: Floats
    spouse: Floats
    nobody: Floats
    """The value of the payments that are certain, which the others include."""


class Profile(NamedTuple):
    """(lives, years): what each year pays for one euro of today's annuity, once payments begin."""

    on_life: Floats
    certain: Floats
    """Due in full, whoever is alive, if the annuitant lived until the first payment."""


def payment_profile(lives: pl.DataFrame, years: int) -> Profile | None:
    """None if all are level annuities for life."""
    if not held(lives, ANNUITY_TERMS):
        return None
    certain_years, annuity_years, growth, step, step_years = (
        term_of(lives, name).to_numpy()[:, None] for name in ANNUITY_TERMS
    )
    paid = np.maximum(0, np.arange(years) - lives["deferral"].to_numpy()[:, None])
    level = (1 + growth) ** paid * (1 + step * (paid >= step_years)) * (paid < annuity_years)
    return Profile(level * (paid >= certain_years), level * (paid < certain_years))


def payment_dates(per_year: int, in_arrears: bool) -> Floats:
    """As shares of the year."""
    return (np.arange(per_year) + float(in_arrears)) / per_year


def annuity_factors(
    own_rates: Floats,
    spouse_rates: Floats,
    technical_rate: Floats,
    deferral: Ints,
    reversion: Floats,
    dates: Floats,
    profile: Profile | None = None,
) -> Factors:
    """Work back from the end of the tables, with deaths even over each year.

    The reversion is due only if the annuitant dies after payments have begun. The death rates are
    (lives, years), and must reach one.
    """
    lives, years = own_rates.shape
    discount = 1 / (1 + technical_rate)
    instalments = discount[:, None] ** dates / len(dates)
    certain, linear, square = (instalments @ dates**power for power in range(3))
    both, annuitant, spouse, nobody = np.zeros((4, years + 1, lives))
    for year in reversed(range(years)):
        dies, widowed, paying = own_rates[:, year], spouse_rates[:, year], year >= deferral
        own_payments = certain - linear * dies
        reverted = reversion * dies * (linear - square * widowed)
        spouse[year] = reversion * (certain - linear * widowed)
        if profile is not None:
            for payments in (own_payments, reverted, spouse[year]):
                payments *= profile.on_life[:, year]
            later = discount * np.where(paying, 1.0, 1 - dies) * nobody[year + 1]
            nobody[year] = paying * certain * profile.certain[:, year] + later
        spouse[year] += discount * (1 - widowed) * spouse[year + 1]
        annuitant[year] = paying * own_payments + discount * (1 - dies) * annuitant[year + 1]
        if_alive = (1 - widowed) * both[year + 1] + widowed * annuitant[year + 1]
        if_dead = paying * (1 - widowed) * spouse[year + 1]
        both[year] = paying * (own_payments + reverted)
        both[year] += discount * ((1 - dies) * if_alive + dies * if_dead)
    return Factors((both + nobody).T, (annuitant + nobody).T, (spouse + nobody).T, nobody.T)


def weight_of_new_table(calendar_years: Ints, end_year: int, length: int) -> Floats:
    """The weight of the current table's factors while those of a former one are phased out."""
    weights: Floats = np.clip(1 - (end_year - calendar_years) / length, 0.0, 1.0)
    return weights
