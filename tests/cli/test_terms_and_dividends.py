"""Files of terms and of dividends, and holdings of what has terms."""

import datetime as dt
import warnings

import numpy as np
import pandas as pd
import pytest

import streamrisk
from streamrisk.cli import offline
from streamrisk.cli.file_flags import FileFlags
from streamrisk.cli.reading import InputPaths
from streamrisk.engine.portfolio import Portfolio
from streamrisk.errors import InputError
from streamrisk.market.events import DividendEvent, EventLog
from tests.markets import walks

PRICES = walks(70, SPX=2500, VIX=20, Y2=2, EURUSD=1.2)
TERMS = """\
symbol,kind,underlying,right,strike,expiry,volatility,multiplier,curve,coupon,maturity,tags.desk
SPX_PUT,Option,SPX,P,"2,500",31/12/2021,VIX,100,,,,NA
SPX_CALL,option,SPX,call,2600.5,31/12/2021,22.5%,,,,,
T,bond,,,,,,,USD,3.125%,15/11/2028,
FWD,fx-forward,EURUSD,,1.16,30/06/2021,,,,,,
Y2,yield,,,,,,,,,2,
"""
QUICK = {"historical": {"min_history": 30, "window": 30}}


@pytest.fixture
def read(tmp_path):
    """Read files as a backtest does, from their texts."""

    def read(prices=PRICES, flags=None, **texts):
        (config := tmp_path / "settings.toml").write_text(
            "[portfolios.book]\nvalue = 1e6\n[curves.USD]\npillars = { Y2 = 2 }"
        )
        prices.to_csv(tmp_path / "SPX.csv")
        for kind, text in texts.items():
            (tmp_path / f"{kind}.csv").write_text(text)
        paths = InputPaths([tmp_path / "SPX.csv"], **{k: tmp_path / f"{k}.csv" for k in texts})
        return offline.read(paths, config, None, flags or FileFlags())

    return read


def sizes(found, settings):
    book = Portfolio.from_settings(settings, "book")
    return book.with_events(EventLog(found.events), settings.instruments).positions[-1].sizes


def test_a_table_gives_each_kind_its_own_terms(read):
    found, settings = read(instruments=TERMS)
    put, call, bond = map(settings.instrument, ("SPX_PUT", "SPX_CALL", "T"))
    assert (put.right, put.strike, put.expiry) == ("put", 2500, dt.date(2021, 12, 31))
    assert (put.volatility, call.volatility, call.multiplier) == ("VIX", 22.5, 1)
    assert (bond.coupon, bond.matures, bond.pillars) == (3.125, dt.date(2028, 11, 15), {"Y2": 2})
    assert EventLog(found.events).tags == {"SPX_PUT": {"desk": "NA"}}
    assert found.warnings == []


def test_a_table_may_have_decimal_commas_and_its_own_headers(read):
    text = "Kürzel;Art;Faktor;Name\nSPX;future;12,5;Index\n"
    flags = FileFlags(column=["symbol=Kürzel", "kind=Art", "multiplier=Faktor"])
    future = read(instruments=text, flags=flags)[1].instrument("SPX")
    assert (future.kind, future.multiplier) == ("future", 12.5)


@pytest.mark.parametrize(
    ("old", "new", "error"),
    [
        ("2600.5", "-1", "line 3: SPX_CALL: strike: should be greater than 0"),
        ("2600.5", "", "SPX_CALL: an option needs its strike"),
        ("2600.5", "#REF!", "line 3, strike: '#REF!' is a spreadsheet's error"),
        ("2600.5", "95%", "is in percent, and a strike is not"),
        ("multiplier", "multipler", "is no term; did you mean 'multiplier'"),
        ("30/06/2021", "soon", "line 5, expiry: 'soon' is not a date"),
        ("SPX,call", "T,call", "SPX_CALL.underlying: 'T' has kind = \"bond\""),
        (",USD,", ",USDD,", "T.curve: there is no curve 'USDD'"),
        ("SPX_CALL", "SPX_PUT", "line 3: SPX_PUT has other terms at"),
    ],
)
def test_bad_terms_are_refused_by_name(read, old, new, error):
    with pytest.raises(InputError, match=error):
        read(instruments=TERMS.replace(old, new))


def test_a_statement_of_options_bonds_and_forwards_is_read_without_a_warning(read):
    statement = """\
Symbol,Quantity,Price,Market Value,Put/Call,Strike,Delta,Multiplier,Currency
SPX_PUT,-10,45.5,-45500,Put,2500,-0.4,100,USD
SPX_CALL,5,20,10000,Call,5000,0.3,,USD
T,1000000,98.5,996200,,,,0.01,USD
FWD,2000000,1.2,-24000,,,,,EUR
"""
    found, settings = read(instruments=TERMS, positions=statement)
    assert sizes(found, settings) == {"SPX_PUT": -10, "SPX_CALL": 500, "T": 1e6, "FWD": 2e6}
    assert found.warnings == []


def test_a_bond_is_short_by_its_amount_and_in_doubt_if_that_is_not_of_its_face(read):
    header = "Symbol,Face Value,Price,Market Value\n"
    found, settings = read(instruments=TERMS, positions=f"{header}T,1000000,98.5,-996200\n")
    assert (sizes(found, settings), found.warnings) == ({"T": -1e6}, [])
    found, _ = read(instruments=TERMS, positions=f"{header}T,1000,98.5,996200\n")
    assert "Give its quantity as a face value" in found.warnings[0]


def test_an_amount_of_a_forward_is_refused(read):
    with pytest.raises(InputError, match="FWD costs next to nothing"):
        read(instruments=TERMS, positions="Symbol,Market Value\nFWD,1200\nSPX,5000\n")


@pytest.mark.parametrize(
    "text",
    [
        "symbol,date,amount\nSPX,2021-02-05,1.5\n",
        "Ticker,Declaration Date,Pay Date,Ex/EFF Date,Cash Amount\n"
        "spx,01/27/2021,02/19/2021,05-Feb-2021,$1.50\n",
        "ticker,pay_date,ex_dividend_date,cash_amount\nSPX,2021-02-19,2021-02-05,1.5\n",
        "Date,Close,Dividends,Stock Splits,Symbol\n2021-02-04,9,0,0,SPX\n2021-02-05,8,1.5,0,SPX\n",
    ],
)
def test_dividends_are_dated_by_their_ex_dates(read, text):
    assert read(dividends=text)[0].events == [DividendEvent("SPX", dt.date(2021, 2, 5), 1.5)]


@pytest.mark.parametrize(
    ("text", "error"),
    [
        ("symbol,Payment Date,amount\nSPX,2021-02-05,1\n", "Payment Date is not the ex-date"),
        ("symbol,date,amount\nSPX,2021-02-05,1.5%\n", "is a yield"),
        ("symbol,date,amount\nSPX,2021-02-05,-1\n", "line 2: the dividend of SPX is -1"),
        ("symbol,date,amount\nSPX,2021-02-05,1\nSPX,2021-02-05,2\n", "give their sum"),
        ("symbol,date,amount\nY2,2021-02-05,1\n", 'Y2 has kind = "yield", which pays no'),
    ],
)
def test_bad_dividends_are_refused(read, text, error):
    with pytest.raises(InputError, match=error):
        read(dividends=text)


def test_dividends_on_a_column_of_adjusted_closes_are_warned_of(read):
    export = pd.DataFrame({"Close": PRICES.SPX, "Adj Close": PRICES.SPX})
    text = "symbol,date,amount\nSPX,2021-02-05,1.5\n"
    (warning,) = read(export, dividends=text)[0].warnings
    assert "The prices of SPX are adjusted closes" in warning
    assert not read(export, FileFlags(column=["price=Close"]), dividends=text)[0].warnings
    paid = pd.DataFrame({"SPX": [1.5]}, ["2021-02-05"])
    with pytest.warns(UserWarning, match="The prices of SPX are adjusted closes"):
        streamrisk.backtest(export, {"SPX": 1}, dividends=paid, models=QUICK, levels=[0.9])


def paying(total, yields):
    """Prices and dividends that have the returns of `total`."""
    kept = (1 - yields).cumprod()
    return total * kept, total * kept.shift(fill_value=1) * yields


def test_prices_with_their_dividends_give_the_figures_of_their_total_returns():
    total = walks(70, A=50, B=80, FX=100) + np.random.default_rng(0).uniform(0, 0.01, (70, 3))
    yields = 0 * total
    yields.iloc[5::9, 0], yields.iloc[3::11, 1] = 0.02, 0.3
    prices, dividends = paying(total, yields)
    options = {
        "weights": {"A": 0.7, "B": -0.3},
        "instruments": {"B": {"fx": "FX"}},
        "models": QUICK | {"default": {"min_history": 60, "window": 60, "scenarios": 1024}},
        "levels": [0.95],
    }
    with warnings.catch_warnings(action="error", category=UserWarning):
        found = streamrisk.backtest(prices, dividends=dividends, **options).forecasts
    expected = streamrisk.backtest(total, **options).forecasts
    pd.testing.assert_frame_equal(found, expected, rtol=1e-5)


def test_a_short_pays_the_dividend_and_adjusted_prices_are_told_by_their_returns():
    prices = PRICES[["SPX"]]
    dividends = 0.04 * prices.iloc[2::9]
    with pytest.warns(UserWarning, match="SPX do not fall by their dividends"):
        found = streamrisk.backtest(
            prices, quantities={"SPX": -3}, dividends=dividends, models=QUICK, levels=[0.9]
        )
    by_hand = -3 * prices.SPX.diff().add(dividends.SPX, fill_value=0)
    scored = found.forecasts.dropna(subset="date")
    np.testing.assert_allclose(scored.pnl, by_hand[scored.date], rtol=1e-9)


def test_python_takes_terms_as_a_frame():
    put = {"underlying": "SPX", "right": "put", "strike": 2400, "volatility": "VIX"}
    terms = {
        "P": {"kind": "option", "expiry": dt.date(2021, 12, 17), **put},
        "T": {"kind": "bond", "curve": "USD", "coupon": 3, "frequency": 1, "matures": "2028-11-15"},
    }
    frame = pd.DataFrame.from_dict(terms, orient="index").astype({"expiry": "datetime64[s]"})
    options = {"quantities": {"P": 1, "T": 1e3}, "curves": {"USD": {"pillars": {"Y2": 2}}}}
    one, other = (
        streamrisk.backtest(PRICES, instruments=each, models=QUICK, levels=[0.9], **options)
        for each in (frame, terms)
    )
    pd.testing.assert_frame_equal(one.forecasts, other.forecasts)
