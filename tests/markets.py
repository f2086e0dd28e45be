"""Made-up markets, for tests of what a file means."""

import numpy as np
import pandas as pd


def days(count):
    return pd.bdate_range("2021-01-04", periods=count, name="date")


def walks(count, seed=0, volatility=0.012, **starts):
    """Prices to the cent, which share half of their variance."""
    shocks = np.random.default_rng(seed).normal(size=(count, 1 + len(starts)))
    returns = volatility * (shocks[:, :1] + shocks[:, 1:]) / np.sqrt(2)
    prices = np.exp(returns.cumsum(axis=0)) * list(starts.values())
    return pd.DataFrame(prices.round(2), days(count), list(starts))


def bars(count, seed=0):
    """One instrument's days, from a walk of 40 steps a day and a gap overnight."""
    random = np.random.default_rng(seed)
    steps = random.normal(0, 0.002, (count, 40))
    steps[:, 0] *= 2
    path = (200 * np.exp(steps.ravel().cumsum())).reshape(count, 40).round(2)
    columns = {"Open": path[:, 0], "High": path.max(1), "Low": path.min(1), "Close": path[:, -1]}
    volume = (1e6 * random.lognormal(0, 0.3, count)).astype(int)
    return pd.DataFrame(columns | {"Volume": volume}, days(count))


def ewma_var(prices, amounts):
    """RiskMetrics' 99% VaR of amounts held in these prices, which the preset `ewma` approaches."""
    pnl = prices[list(amounts)].pct_change().dropna() @ list(amounts.values())
    return 2.3263479 * np.sqrt((pnl**2).ewm(alpha=0.06).mean().iloc[-1])
