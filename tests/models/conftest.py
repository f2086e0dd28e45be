import numpy as np
import pytest
from arch.data import nasdaq, sp500, wti


@pytest.fixture(scope="session")
def index_returns():
    """Percent log returns of the S&P 500, NASDAQ and WTI on 1,500 days, shape (days, 3)."""
    stocks = sp500.load()[["Adj Close"]].assign(nasdaq=nasdaq.load()["Adj Close"])
    prices = stocks.join(wti.load()).dropna().loc["2004":].to_numpy()[:1501]
    returns = 100 * np.diff(np.log(prices), axis=0)
    returns.flags.writeable = False
    return returns
