"""Scores the default model out of sample, from day 1,000, beside the baselines."""

from collections.abc import Iterator
from pathlib import Path

import numpy as np

from benchmarks.tables import print_table
from streamrisk.analysis.backtest import backtest
from streamrisk.backtesting.comparison import quantile_loss
from streamrisk.backtesting.score import score
from streamrisk.backtesting.series import Series
from streamrisk.backtesting.tally import Tally
from streamrisk.config.loading import load_settings, parse_settings
from streamrisk.feeds import demo
from streamrisk.feeds.files import read_prices
from streamrisk.market.prices import PriceTable
from streamrisk.reporting import words
from streamrisk.reporting.history import History

FIRST_DAY, LEVELS = 1000, (0.95, 0.99)
MODELS = ("default", "uncalibrated", "book-by-book", "portfolio-pareto", "ewma", "historical")
SECTIONS = {"book-by-book": {"preset": "default", "estimator": "composite"}}
"""The first release's default, which estimates margins and dynamics for each book by itself."""
PAIR = {"KO": 1.0, "PEP": -1.0}
CURVE = {"US_2Y": 5.0, "US_10Y": -1.0}
"""Equal and opposite in duration."""
_ES_TESTS = ("acerbi_szekely_z2", "mcneil_frey", "du_escanciano")

Scored = dict[tuple[str, float], Series]


def books(folder: Path | None) -> Iterator[tuple[str, dict, dict, PriceTable]]:
    """The demo's, and the first portfolio of each settings file that has a price file beside it.

    Hedged books follow where the prices allow: a pair, a curve trade, and every other one of
    thirty or more instruments held short.
    """
    yield "demo", demo.PORTFOLIO["weights"], {}, demo.demo_prices()
    for path in sorted(folder.glob("*.toml")) if folder else ():
        if (prices := path.with_suffix(".csv")).exists():
            settings = load_settings(path)
            weights = next(iter(settings.portfolios.values())).sizes
            if len(table := read_prices([prices])) >= 2 * FIRST_DAY:
                yield path.stem, weights, settings.instruments, table
                for kind, hedged in _hedged_books(list(weights)):
                    yield f"{path.stem}, {kind}", hedged, settings.instruments, table


def _hedged_books(symbols: list[str]) -> Iterator[tuple[str, dict]]:
    if PAIR.keys() <= set(symbols):
        yield "hedged pair", PAIR
    if CURVE.keys() <= set(symbols):
        yield "curve trade", CURVE
    if len(symbols) >= 30:
        yield "market-neutral", {symbol: (-1) ** n for n, symbol in enumerate(symbols)}


def forecasts(weights: dict, instruments: dict, prices: PriceTable) -> tuple[Scored, float]:
    """With the settings as they come. Calibration has had the days before the first to learn on.

    Also gives the share of the default's forecasts that the second opinion doubted.
    """
    portfolio = {"weights": weights, "models": MODELS, "horizon": 1}
    document = {"portfolios": {"book": portfolio}, "instruments": instruments, "models": SECTIONS}
    (outcome,) = backtest(parse_settings(document, "the benchmark"), prices)
    first_day = np.datetime64(outcome.ledger.days[FIRST_DAY].date)
    scored = History.of_backtest(outcome).scored
    doubted = outcome.status.flag_totals["implausible_var"] / len(scored["default", 0.99].dates)
    return {
        key: each.series[int((each.dates <= first_day).sum()) :] for key, each in scored.items()
    }, doubted


def show(folder: Path | None) -> None:
    found, doubted = {}, {}
    for name, *book in books(folder):
        found[name], doubted[name] = forecasts(*book)
    scores = {
        (name, *key): score(Tally.of(series, key[1]))
        for name, scored in found.items()
        for key, series in scored.items()
    }

    def relative_loss(name: str, model: str, beside: str = "historical") -> float:
        own, base = (quantile_loss(found[name][m, 0.99], 0.99).mean() for m in (model, beside))
        return own / base

    def cells(name: str, model: str) -> Iterator[str]:
        for level in LEVELS:
            each = scores[name, model, level]
            p_values = (words.deciding_p(each.tests[t]) for t in ("kupiec", "conditional_coverage"))
            yield f"{words.share(each.exceptions, each.observations)} ({', '.join(p_values)})"
        yield f"{relative_loss(name, model):.3f}"

    def passed(model: str, test: str) -> str:
        results = [scores[name, model, level].tests[test] for name in found for level in LEVELS]
        return f"{sum(result.verdict == 'pass' for result in results)} of {len(results)}"

    tests = ("kupiec", "conditional_coverage", *_ES_TESTS)
    print_table(
        [
            "Model",
            "Kupiec",
            "Conditional coverage",
            "ES: Z2",
            "McNeil-Frey",
            "Du-Escanciano",
            "Loss",
        ],
        (
            [
                f"`{model}`",
                *(passed(model, test) for test in tests),
                f"{np.exp(np.mean([np.log(relative_loss(name, model)) for name in found])):.3f}",
            ]
            for model in MODELS
        ),
    )
    print_table(
        ["Book", "Days", "`default` at 95%", "99%", "Loss", "`uncalibrated` at 95%", "99%", "Loss"],
        (
            [
                name,
                f"{len(scored['default', 0.99]):,}",
                *cells(name, "default"),
                *cells(name, "uncalibrated"),
            ]
            for name, scored in found.items()
        ),
    )
    print_table(
        ["Book", "Loss of `default`, of that of `book-by-book`", "Days with `implausible_var`"],
        (
            [name, f"{relative_loss(name, 'default', 'book-by-book'):.3f}", f"{share:.2%}"]
            for name, share in doubted.items()
        ),
    )
