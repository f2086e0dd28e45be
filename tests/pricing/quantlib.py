"""QuantLib's value of each kind of instrument, from a section of the settings and some quotes."""

import datetime as dt
from itertools import pairwise

import numpy as np
import QuantLib as ql

DAYS = ql.Actual365Fixed()
DAY_COUNTS = {
    "30/360": ql.Thirty360(ql.Thirty360.BondBasis),
    "30e/360": ql.Thirty360(ql.Thirty360.European),
    "act/365": ql.Actual365Fixed(),
    "act/360": ql.Actual360(),
}


def day(date):
    return ql.Date(date.day, date.month, date.year)


def _standing_on(date):
    ql.Settings.instance().evaluationDate = day(date)


def _term(terms, key, quotes):
    given = terms.get(key, 0.0)
    return float(quotes[given] if isinstance(given, str) else given)


def _flat(date, percent):
    return ql.YieldTermStructureHandle(ql.FlatForward(day(date), percent / 100, DAYS))


def option(terms, quotes, date, on_future=False):
    """Give QuantLib's option, which has `NPV`, `delta` and so on."""
    price, percent = (_term(terms, key, quotes) for key in ("underlying", "volatility"))
    return _option(
        terms, ql.SimpleQuote(price), ql.SimpleQuote(percent / 100), quotes, date, on_future
    )


def option_on(terms, live, date):
    """Give an option that follows some of QuantLib's own quotes, with volatility as a fraction."""
    return _option(terms, live[terms["underlying"]], live[terms["volatility"]], {}, date, False)


def _option(terms, price, volatility, quotes, date, on_future):
    _standing_on(date)
    price = ql.QuoteHandle(price)
    surface = ql.BlackVolTermStructureHandle(
        ql.BlackConstantVol(day(date), ql.NullCalendar(), ql.QuoteHandle(volatility), DAYS)
    )
    rate, dividends = (_flat(date, _term(terms, k, quotes)) for k in ("rate", "dividend_yield"))
    process = (
        ql.BlackProcess(price, rate, surface)
        if on_future
        else ql.BlackScholesMertonProcess(price, dividends, rate, surface)
    )
    right = ql.Option.Call if terms["right"] == "call" else ql.Option.Put
    made = ql.VanillaOption(
        ql.PlainVanillaPayoff(right, terms["strike"]), ql.EuropeanExercise(day(terms["expiry"]))
    )
    made.setPricingEngine(ql.AnalyticEuropeanEngine(process))
    return made


def bond(terms):
    """Give QuantLib's bond of a face value of one."""
    months, matures = 12 // terms.get("frequency", 2), day(terms["matures"])
    on_month_ends = terms.get("end_of_month", False)
    long_ago = ql.NullCalendar().advance(matures, -60, ql.Years, ql.Unadjusted, on_month_ends)
    schedule = ql.Schedule(
        day(terms["issued"]) if "issued" in terms else long_ago,
        matures,
        ql.Period(months, ql.Months),
        ql.NullCalendar(),
        ql.Unadjusted,
        ql.Unadjusted,
        ql.DateGeneration.Backward,
        on_month_ends,
    )
    day_count = DAY_COUNTS.get(terms.get("day_count"), ql.ActualActual(ql.ActualActual.ISMA))
    return ql.FixedRateBond(0, 1.0, schedule, [terms["coupon"] / 100], day_count, ql.Unadjusted)


def curve(pillars, quotes, date, spread=0.0):
    """Give a curve of zero yields. Each pillar must be a whole number of days away."""
    days = [0, *(round(365 * years) for years in pillars.values()), 365 * 120]
    yields = [float(quotes[symbol]) / 100 + spread / 10_000 for symbol in pillars]
    points = dict(zip(days, [yields[0], *yields, yields[-1]], strict=True))
    dates = [day(date + dt.timedelta(each)) for each in points]
    return ql.ZeroCurve(dates, list(points.values()), DAYS, ql.NullCalendar(), ql.Linear())


def bond_value(terms, pillars, quotes, date, made=None):
    _standing_on(date)
    made = made or bond(terms)
    zeros = curve(pillars, quotes, date, _term(terms, "spread", quotes))
    made.setPricingEngine(ql.DiscountingBondEngine(ql.YieldTermStructureHandle(zeros)))
    return made.NPV()


def paid(made, after, until):
    """Add up a bond's cash flows between two dates."""
    return sum(each.amount() for each in made.cashflows() if day(after) < each.date() <= day(until))


def forward_value(terms, quotes, date):
    at_home, abroad = (_flat(date, _term(terms, k, quotes)) for k in ("rate", "foreign_rate"))
    expiry, spot = day(terms["expiry"]), _term(terms, "underlying", quotes)
    return spot * abroad.discount(expiry) - terms["strike"] * at_home.discount(expiry)


def daily_pnl(frame, sections, held, curves=None):
    """Give a book's P&L on each day of `frame` but the first.

    `held(date)` gives the quantities of options and bonds at a close. A missing quote is carried.
    """
    closes = [(stamp.date(), row) for stamp, row in frame.ffill().iterrows()]
    bonds = {symbol: bond(each) for symbol, each in sections.items() if each["kind"] == "bond"}

    def value(symbol, date, quotes):
        terms = sections[symbol]
        if symbol in bonds:
            return bond_value(terms, curves[terms["curve"]]["pillars"], quotes, date, bonds[symbol])
        return option(terms, quotes, date).NPV() if date < terms["expiry"] else 0.0

    def payment(symbol, before, now):
        terms = sections[symbol]
        if symbol in bonds:
            return paid(bonds[symbol], before[0], now[0])
        if not before[0] < terms["expiry"] <= now[0]:
            return 0.0
        price = (now if terms["expiry"] == now[0] else before)[1][terms["underlying"]]
        return max((price - terms["strike"]) * (1 if terms["right"] == "call" else -1), 0.0)

    def of_a_day(before, now):
        return sum(
            quantity
            * sections[symbol].get("multiplier", 1)
            * (value(symbol, *now) + payment(symbol, before, now) - value(symbol, *before))
            for symbol, quantity in held(before[0]).items()
        )

    return np.array([of_a_day(*pair) for pair in pairwise(closes)])
