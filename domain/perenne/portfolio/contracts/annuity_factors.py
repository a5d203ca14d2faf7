"""Statutory annuity factors, for one life or with a reversion to a spouse."""

from typing import NamedTuple

import numpy as np
import polars as pl

from perenne.arrays import Floats, Ints
from perenne.compiled.functions import entry_point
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
    moments = (instalments @ dates**power for power in range(3))
    terms = np.column_stack([discount, deferral, reversion, *moments])
    level = np.ones((lives, years)), np.zeros((lives, years))
    found = Factors(*np.zeros((len(Factors._fields), lives, years + 1)))
    _work_back(np.stack([own_rates, spouse_rates, *(profile or level)], axis=2), terms, found)
    both, annuitant, spouse, nobody = found
    return Factors(both + nobody, annuitant + nobody, spouse + nobody, nobody)


@entry_point
def _work_back(by_year: Floats, terms: Floats, found: Factors) -> None:
    """Here the payments that are certain are in `nobody` alone."""
    for life in range(len(terms)):
        discount, deferral, reversion, certain, linear, square = terms[life]
        both = annuitant = spouse = nobody = 0.0
        for year in range(by_year.shape[1] - 1, -1, -1):
            dies, widowed, on_life, guaranteed = by_year[life, year]
            paying = 1.0 if year >= deferral else 0.0
            own = paying * on_life * (certain - linear * dies)
            reverted = paying * on_life * reversion * dies * (linear - square * widowed)
            if_alive = (1 - widowed) * both + widowed * annuitant
            if_dead = paying * (1 - widowed) * spouse
            both = own + reverted + discount * ((1 - dies) * if_alive + dies * if_dead)
            annuitant = own + discount * (1 - dies) * annuitant
            spouse *= discount * (1 - widowed)
            spouse += on_life * reversion * (certain - linear * widowed)
            nobody = paying * certain * guaranteed + discount * (1 - dies * (1 - paying)) * nobody
            found.both[life, year], found.annuitant[life, year] = both, annuitant
            found.spouse[life, year], found.nobody[life, year] = spouse, nobody


def weight_of_new_table(calendar_years: Ints, end_year: int, length: int) -> Floats:
    """The weight of the current table's factors while those of a former one are phased out."""
    weights: Floats = np.clip(1 - (end_year - calendar_years) / length, 0.0, 1.0)
    return weights
