"""Times the stress tests of linear books, in milliseconds of CPU.

python -m benchmarks.stress [YEARS]
"""

import sys
import time
from collections.abc import Mapping

import numpy as np

from benchmarks.data import as_prices, simulated
from streamrisk.analysis.stress.run import stress_test
from streamrisk.config.loading import parse_settings
from streamrisk.config.stress import StressSettings
from streamrisk.engine.engine import Engine
from streamrisk.engine.portfolio import Portfolio
from streamrisk.engine.replay import replay
from streamrisk.market.events import EventLog, PositionEvent
from streamrisk.market.positions import Weights
from streamrisk.market.prices import PriceTable

BOOKS, STOCKS, HELD = 25, 100, 20


def main(years: int) -> None:
    prices = as_prices(simulated(252 * years, STOCKS))
    yesterday = PriceTable(prices.dates[:-1], prices.symbols, prices.prices[:-1])
    settings = parse_settings({"portfolios": {"book": {"models": ["default"]}}}, "benchmark")
    random, since = np.random.default_rng(0), yesterday.dates[-1].item()
    engines = []
    for _ in range(BOOKS):
        held = dict.fromkeys(random.choice(prices.symbols, HELD, replace=False).tolist(), 1 / HELD)
        events = EventLog([PositionEvent("book", since, Weights(held, since, value=1e6))])
        engines.append(Engine(Portfolio.from_settings(settings, "book").with_events(events, {})))

    def evening(source: PriceTable, scenarios: Mapping[str, StressSettings]) -> tuple[float, float]:
        """Give the time for all the books when the prices are new, and once they are shared."""
        for engine in engines:
            list(replay(engine, source))
        times = []
        for _ in range(6):
            started = time.process_time()
            for engine in engines:
                stress_test(engine, source, scenarios, {})
            times.append(1000 * (time.process_time() - started))
        return times[0], min(times)

    first, shared = evening(yesterday, {})
    print(f"a book's found scenarios: {shared / BOOKS:.2f}")
    print(f"a factor's history, read whole: {(first - shared) / STOCKS:.2f}")
    first, shared = evening(prices, {})
    print(f"a factor's history, carried on a day: {(first - shared) / STOCKS:.2f}")
    shock = {"shocks": {prices.symbols[0]: "-20%"}}
    sections = {
        "period": {"from": prices.dates[10].item(), "to": prices.dates[30].item()},
        "shock": shock,
        "propagated shock": shock | {"propagate": True},
    }
    for name, section in sections.items():
        first, with_it = evening(prices, {name: StressSettings.model_validate(section)})
        of_a_book, of_a_factor = (with_it - shared) / BOOKS, (first - with_it) / STOCKS
        print(f"a {name}: {of_a_book:.2f} a book, and {of_a_factor:.2f} a factor")


if __name__ == "__main__":
    main(int(sys.argv[1]) if len(sys.argv) > 1 else 10)
