"""When a bond's coupons fall, and what share of a year each is for."""

import datetime as dt
from functools import lru_cache
from typing import Literal, NamedTuple, TypeAlias

import numpy as np

from streamrisk.arrays import Dates, Floats

DayCount: TypeAlias = Literal["act/act", "30/360", "30e/360", "act/365", "act/360"]

_MONTH, _DAY = np.timedelta64(1, "M"), np.timedelta64(1, "D")


class Schedule(NamedTuple):
    """The terms that decide a bond's coupon periods."""

    matures: dt.date
    frequency: int
    day_count: DayCount
    issued: dt.date | None
    end_of_month: bool


@lru_cache(maxsize=4096)
def coupons(schedule: Schedule, year: int) -> tuple[Dates, Floats]:
    """List the coupon dates from a year on at least, and the share of a year that each pays for.

    Dates count back from maturity, and do not move for holidays. The first period begins on the
    date of issue, and so may be short.

    >>> terms = Schedule(dt.date(2020, 8, 31), 2, "act/act", dt.date(2019, 11, 30), False)
    >>> dates, years = coupons(terms, 2019)
    >>> dates.astype(str).tolist(), years.tolist()
    (['2020-02-29', '2020-08-31'], [0.25, 0.5])
    """
    periods = (max(schedule.matures.year - year, 0) + 2) * schedule.frequency
    months_back = np.arange(periods, -1, -1) * (12 // schedule.frequency)
    months = np.datetime64(schedule.matures, "M") - months_back * _MONTH
    last_days = (months + _MONTH).astype("M8[D]") - _DAY
    day = 31 if schedule.end_of_month else schedule.matures.day
    dates = np.minimum(months.astype("M8[D]") + (day - 1) * _DAY, last_days)

    issued = np.datetime64(schedule.issued or dt.date.min)
    is_paid = dates[1:] > issued
    regular_starts, ends = dates[:-1][is_paid], dates[1:][is_paid]
    starts = np.maximum(regular_starts, issued)
    days = (ends - starts) / _DAY
    match schedule.day_count:
        case "act/act":  # as ICMA defines it: every regular coupon is the same
            return ends, days / ((ends - regular_starts) / _DAY) / schedule.frequency
        case "act/365":
            return ends, days / 365
        case "act/360":
            return ends, days / 360
        case "30/360" | "30e/360":
            return ends, _in_months_of_30_days(starts, ends, schedule.day_count == "30e/360") / 360


def _in_months_of_30_days(starts: Dates, ends: Dates, is_european: bool) -> Floats:
    """Count days by the bond basis, in which a 31st ends a period only if the 30th began none."""
    first_month, last_month = starts.astype("M8[M]"), ends.astype("M8[M]")
    first = np.minimum((starts - first_month) / _DAY + 1, 30)
    last = (ends - last_month) / _DAY + 1
    last = np.where(is_european | (first == 30), np.minimum(last, 30), last)
    return np.asarray(30 * ((last_month - first_month) / _MONTH) + last - first)
