"""One curve, here and in QuantLib, on a calendar whose years are all exactly one."""

import numpy as np
import QuantLib as ql

from perenne.market.curve import Curve

CURVE = Curve(-0.004 + 0.034 * (1 - np.exp(-np.arange(150) / 9)))
TODAY = ql.Date(15, 1, 2025)
DAYS = ql.Thirty360(ql.Thirty360.BondBasis)


def date(years):
    return TODAY + ql.Period(int(years), ql.Years)


def handle():
    ql.Settings.instance().evaluationDate = TODAY
    years = range(121)
    prices = CURVE.discount(list(years)).tolist()
    return ql.YieldTermStructureHandle(ql.DiscountCurve([date(y) for y in years], prices, DAYS))


def swaption_price(expiry, tenor, engine):
    """An at-the-money payer on a swap whose two legs are yearly."""
    curve, calendar, rule = handle(), ql.NullCalendar(), ql.Unadjusted
    year = ql.Period(1, ql.Years)
    index = ql.IborIndex("yearly", year, 0, ql.EURCurrency(), calendar, rule, False, DAYS, curve)
    dates = ql.Schedule([date(expiry + k) for k in range(tenor + 1)], calendar, rule)

    def swap(rate):
        made = ql.VanillaSwap(ql.Swap.Payer, 1.0, dates, rate, DAYS, dates, index, 0.0, DAYS)
        made.setPricingEngine(ql.DiscountingSwapEngine(curve))
        return made

    option = ql.Swaption(swap(swap(0.0).fairRate()), ql.EuropeanExercise(date(expiry)))
    option.setPricingEngine(engine)
    return option.NPV()
