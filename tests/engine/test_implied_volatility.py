"""An implied volatility moves like a price, but never splits and does not rise without end."""

import datetime as dt

import numpy as np
import pandas as pd
import pytest
from scipy.stats import norm

from streamrisk.market.risk_factors import RiskFactor, RiskFactors
from streamrisk.pricing.book import Book
from streamrisk.pricing.kinds import read_instrument
from streamrisk.pricing.pricer import Pricer
from streamrisk.pricing.resolution import resolved
from tests.engine.books import flags, run, walk

TODAY = dt.date(2020, 1, 1)
PUT = {"kind": "option", "underlying": "SPX", "right": "put", "strike": 100, "volatility": "VIX"}
PUT |= {"expiry": TODAY + dt.timedelta(365), "rate": 0}


def test_a_rise_by_half_is_a_jump_in_a_volatility_and_may_be_a_split_in_a_share():
    dates = pd.bdate_range(TODAY, periods=70)
    frame = pd.DataFrame({"SPX": walk(dates, 0.002), "VIX": walk(dates, 0.002, seed=1) / 5})
    frame.iloc[65:] *= 1.5
    outcome = run(frame, instruments={"PUT": PUT}, models=["historical"], quantities={"PUT": -1})
    assert flags(outcome, "price_jump", "suspected_split") == [
        (dates[65], "price_jump", "VIX"),
        (dates[65], "suspected_split", "SPX"),
    ]


@pytest.mark.parametrize(("each_day", "reached"), [(1.1, 20 * 1.1**9), (2.0, 20 * 5)])
def test_along_a_path_a_volatility_rises_to_its_ceiling_and_no_further(each_day, reached):
    def at_the_money(volatility):
        return 100 * (2 * norm.cdf(volatility / 200) - 1)

    instruments = resolved({"PUT": read_instrument(PUT)}, {})
    factors = RiskFactors([RiskFactor("SPX"), RiskFactor("VIX")])
    pricer = Pricer(factors, ["PUT"], instruments).on(TODAY)
    book = Book.of_quantities(pricer, np.array([100.0, 20.0]), np.array([0.0, 0.0, 1.0]))
    (pnl,) = book.pnl_along([np.log([[1.0, each_day]])] * 9)
    assert pnl == pytest.approx(at_the_money(reached) - at_the_money(20))
