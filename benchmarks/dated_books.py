"""Backtest a short strangle and a bond ladder, and hold each day's P&L against QuantLib's.

python -m benchmarks.dated_books strangle FILE   # with the columns SP500 and VIX
python -m benchmarks.dated_books ladder FILE     # with the columns US_1Y to US_30Y
"""

import argparse
import logging
from pathlib import Path

import numpy as np
import pandas as pd

from benchmarks.tables import print_table
from streamrisk.analysis.backtest import BacktestResult, backtest
from streamrisk.config.loading import parse_settings
from streamrisk.market.events import PositionEvent
from streamrisk.market.positions import Quantities
from tests.desk import to_table
from tests.pricing import quantlib
from tests.pricing.desks import BOOKS, DatedBook

MODELS = ("default", "uncalibrated", "historical", "ewma")


def main() -> None:
    parser = argparse.ArgumentParser(
        prog="python -m benchmarks.dated_books",
        description=__doc__,
        formatter_class=argparse.RawDescriptionHelpFormatter,
    )
    parser.add_argument("book", choices=BOOKS)
    parser.add_argument("file", type=Path)
    parser.add_argument("--years", type=int, default=10, help="the last so many; default: 10")
    options = parser.parse_args()
    logging.disable(logging.WARNING)
    prices = pd.read_csv(options.file, index_col=0, parse_dates=True).dropna(how="all")
    days = prices[prices.index[-1] - pd.DateOffset(years=options.years) :]
    book = BOOKS[options.book](days)
    outcome = _backtest(book, prices)

    ours = np.array([day.pnl for day in outcome.ledger.days[1:]])
    theirs = quantlib.daily_pnl(days, book.instruments, book.held_at, book.curves)
    print(f"{len(ours):,} days from {days.index[1].date()}, {len(book.instruments)} instruments.")
    print(f"The P&L has a standard deviation of {ours.std():,.0f}.")
    print(f"It differs from QuantLib's by at most {np.abs(ours - theirs).max():.1e}.")
    print("Flags:", {kind: n for kind, n in outcome.status.flag_totals.items() if n})
    header = ["Model", "Level", "Exceptions", "Expected", "Kupiec p", "Independence p", "Loss"]
    print_table(header, _coverage(outcome))


def _backtest(book: DatedBook, prices: pd.DataFrame) -> BacktestResult:
    document = {"instruments": book.instruments, "curves": book.curves}
    settings = parse_settings(document | {"portfolios": {"book": {"models": MODELS}}}, "book")
    events = [
        PositionEvent("book", date, Quantities(sizes, date))
        for date, sizes in book.positions.items()
    ]
    (outcome,) = backtest(settings, to_table(prices), events=events)
    return outcome


def _coverage(outcome: BacktestResult) -> list[list[str]]:
    """Give each model's record. Its quantile loss is a share of historical simulation's."""
    scored = pd.DataFrame(outcome.ledger.forecasts()).dropna(subset="pit")
    excess = -scored.pnl - scored["var"]
    scored["loss"] = excess * (scored.level - (excess < 0))
    rows = []
    for model in outcome.status.models:
        for at in model.levels:
            at_level = scored[scored.level == at.level]
            days, tests = at_level[at_level.model == model.model], at.windows["all"].tests
            loss = days.loss.mean() / at_level[at_level.model == "historical"].loss.mean()
            counts = f"{days.exception.sum():.0f}", f"{len(days) * (1 - at.level):.1f}"
            p_values = (f"{tests[name].p_value:.3f}" for name in ("kupiec", "independence"))
            rows.append([f"`{model.model}`", f"{at.level:.1%}", *counts, *p_values, f"{loss:.2f}"])
    return rows


if __name__ == "__main__":
    main()
