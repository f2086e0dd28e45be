"""Measures what `mean = "var"` and the flag `lagged_correlation` do where markets close apart.

    python -m benchmarks.lags [PRICES --hold SYMBOL,SYMBOL ...]

Without a file it uses simulated markets, whose true VaR is known. With one, it backtests equal
weights of each `--hold`.
"""

import argparse
from collections.abc import Iterator, Sequence
from pathlib import Path

import numpy as np
from scipy.special import ndtri

from benchmarks.data import names
from benchmarks.tables import print_table
from streamrisk.arrays import Floats
from streamrisk.config.loading import parse_settings
from streamrisk.config.models import from_preset
from streamrisk.engine import lagged_correlation
from streamrisk.engine.engine import Engine
from streamrisk.engine.factor_history import RECENT_DAYS
from streamrisk.engine.forecasting import forecast_horizon
from streamrisk.engine.portfolio import Portfolio
from streamrisk.engine.replay import replay
from streamrisk.feeds.files import read_prices
from streamrisk.market.prices import PriceTable
from streamrisk.models.catalogue import build
from streamrisk.pricing.linear_book import LinearBook

LEVEL, DAYS, WINDOW, SEEDS = 0.99, 10, 1000, 20
SECTIONS = {
    "uncalibrated": {"preset": "uncalibrated"},
    "uncalibrated-var": {"preset": "uncalibrated", "mean": "var"},
    "default": {"preset": "default"},
    "default-var": {"preset": "default", "mean": "var"},
}
CORRELATION, LATE_SHARE, VOLATILITY = 0.75, 0.85, 0.01
"""Of the two markets, and the share of a US day's news that comes after Asia's close."""
BOOKS = {
    "Two indices": (1, 1, 1.0, LATE_SHARE),
    "10 US and 10 Asian stocks": (10, 10, 0.6, LATE_SHARE),
    "50 and 50": (50, 50, 0.6, LATE_SHARE),
    "One US stock and 50 Asian ones": (1, 50, 0.6, LATE_SHARE),
    "Two indices that close together": (1, 1, 1.0, 0.0),
    "100 stocks that close together": (50, 50, 0.6, 0.0),
}
"""The numbers of US and Asian lines, their correlation with their market, and the late share."""


def staggered(us: int, asia: int, loading: float, late: float, seed: int) -> tuple[Floats, Floats]:
    """Simulate normal moves, and give them with the US news that Asia has yet to take in."""
    random = np.random.default_rng(seed)
    early_news, late_news, local = random.standard_normal((3, WINDOW + 1))
    early_news, late_news = early_news * (1 - late) ** 0.5, late_news * late**0.5
    of_us = (early_news + late_news)[1:]
    of_asia = CORRELATION * (early_news[1:] + late_news[:-1])
    of_asia += (1 - CORRELATION**2) ** 0.5 * local[1:]
    markets = np.column_stack([of_us] * us + [of_asia] * asia)
    own = (1 - loading**2) ** 0.5 * random.standard_normal(markets.shape)
    return VOLATILITY * (loading * markets + own), late_news[-1]


def true_var(us: int, asia: int, loading: float, late: float, waiting_news: float) -> float:
    """Give the ten-day VaR of one unit of money in each market, from the same facts."""
    markets = 2 * DAYS + 2 * CORRELATION * (DAYS - late) - CORRELATION**2 * late
    variance = loading**2 * markets + (1 - loading**2) * DAYS * (1 / us + 1 / asia)
    return VOLATILITY * (ndtri(LEVEL) * variance**0.5 - loading * CORRELATION * waiting_news)


def on_simulated_markets() -> Iterator[list[str]]:
    for book, facts in BOOKS.items():
        us, asia, *_ = facts
        sensitivities, symbols = np.array([1 / us] * us + [1 / asia] * asia), names(us + asia)
        # Moves that are changes add up to a normal P&L, so the closed form is exact.
        linear = LinearBook.of(sensitivities, np.ones(len(symbols), bool))
        errors, flagged = {"uncalibrated": [], "uncalibrated-var": []}, 0
        for seed in range(SEEDS):
            moves, waiting_news = staggered(*facts, seed)
            flagged += bool(lagged_correlation.find(moves[-RECENT_DAYS:], sensitivities))
            for name, found in errors.items():
                spec = from_preset(name, SECTIONS[name])
                model = build(spec, symbols, absolute=symbols)
                model.fit(moves)
                var = forecast_horizon(model, linear, [LEVEL], DAYS, spec.scenarios).var[0]
                found.append(var / true_var(*facts, waiting_news) - 1)
        cells = (f"{np.mean(found):+.0%} ± {np.std(found):.0%}" for found in errors.values())
        yield [book, *cells, f"{flagged} of {SEEDS}"]


def on_prices(prices: PriceTable, symbols: Sequence[str]) -> Iterator[list[str]]:
    """Score each day from the 1,000th on, and ten days from each fifth of those."""
    portfolio = {"weights": dict.fromkeys(symbols, 1 / len(symbols)), "value": 100}
    portfolio |= {"models": list(SECTIONS), "levels": [LEVEL], "horizon": DAYS}
    settings = parse_settings({"portfolios": {"book": portfolio}, "models": SECTIONS}, "lags")
    engine = Engine(Portfolio.from_settings(settings, "book"))
    pnl, starts, flagged = [], [], []
    of_a_day, of_ten = ({name: [] for name in SECTIONS} for _ in range(2))
    for number, day in enumerate(replay(engine, prices)):
        pnl.append(day.pnl)
        for each in day.forecasts:
            if number > WINDOW and each.pit is not None:
                of_a_day[each.model].append((each.var, each.pnl))
        if number >= WINDOW and number % 5 == 0:
            status = engine.status()
            starts.append(number + 1)
            flagged.append(any(flag.kind == "lagged_correlation" for flag in status.flags))
            for model in status.models:
                of_ten[model.model].append(model.headline.horizon.var)
    totals = [sum(pnl[start : start + DAYS]) for start in starts if start + DAYS <= len(pnl)]
    counts = f"{len(of_a_day['default']):,} days and {len(totals)} periods of ten"
    yield [f"*{', '.join(symbols)}: {counts}, flagged at {np.mean(flagged):.0%} of those*"]
    for name in SECTIONS:
        ten_days = np.array(of_ten[name][: len(totals)])
        scores = _scores(*np.transpose(of_a_day[name])), _scores(ten_days, np.array(totals))
        yield [f"`{name}`", *scores[0], *scores[1]]


def _scores(var: Floats, pnl: Floats) -> list[str]:
    """Give the mean VaR, the rate of exceptions and the quantile loss."""
    is_beyond = -pnl > var
    loss = np.mean((is_beyond - (1 - LEVEL)) * (-pnl - var))
    return [f"{var.mean():.2f}", f"{is_beyond.mean():.2%}", f"{loss:.4f}"]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("prices", nargs="?", type=Path)
    parser.add_argument("--hold", action="append", metavar="SYMBOL,SYMBOL")
    arguments = parser.parse_args()
    if arguments.prices is None:
        header = ["Book", "Error of ten-day VaR", 'With `mean = "var"`', "Flagged"]
        print_table(header, on_simulated_markets())
        return
    prices = read_prices([arguments.prices])
    books = [each.split(",") for each in arguments.hold or ()] or [prices.symbols]
    header = ["Model", "One-day VaR", "Exceptions", "Loss", "Ten-day VaR", "Exceptions", "Loss"]
    print_table(header, (row for symbols in books for row in on_prices(prices, symbols)))


if __name__ == "__main__":
    main()
