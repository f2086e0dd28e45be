"""Times the full revaluation of options and bonds, beside QuantLib's of the same scenarios.

QuantLib's instruments and engines are made once. A scenario only sets its quotes, or links its
curve, and asks for each value. If the two disagree, the run stops.
"""

import datetime as dt
from collections.abc import Callable, Iterator

import numpy as np
import QuantLib as ql

from benchmarks.data import Data
from benchmarks.timing import Comparison, median_seconds
from streamrisk.arrays import Floats
from streamrisk.engine.revaluation import in_full
from streamrisk.models.simulation.scenarios import MarketSummary, TabulatedScenarios
from streamrisk.models.simulation.tables import KNOTS
from streamrisk.pricing.book import Book
from tests.pricing import quantlib
from tests.pricing.books import TODAY, book_from

COUNT, UNDERLYINGS, SCENARIOS = 200, 10, 16_384
PILLARS = {f"Y{years:02}": years for years in (1, 2, 3, 5, 7, 10, 20, 30)}
TOMORROW = TODAY + dt.timedelta(1)


def options(data: Data) -> Iterator[Comparison]:
    """Calls and puts of up to two years, each underlying with a series of implied volatility."""
    random = np.random.default_rng(0)
    levels = {f"S{i}": 100.0 for i in range(UNDERLYINGS)}
    levels |= {f"V{i}": 25.0 for i in range(UNDERLYINGS)}
    sections = {
        f"option {i:03}": {
            "kind": "option",
            "underlying": f"S{i % UNDERLYINGS}",
            "volatility": f"V{i % UNDERLYINGS}",
            "right": str(random.choice(["call", "put"])),
            "strike": random.uniform(70, 130),
            "expiry": TODAY + dt.timedelta(int(random.integers(7, 730))),
            "rate": 2.5,
            "dividend_yield": 2.0,
        }
        for i in range(COUNT)
    }
    quotes = {symbol: ql.SimpleQuote(0.0) for symbol in levels}
    values = [quantlib.option_on(each, quotes, TOMORROW).NPV for each in sections.values()]
    setters = [quotes[symbol].setValue for symbol in sorted(levels)]
    today = np.array([100.0] * UNDERLYINGS + [0.25] * UNDERLYINGS)

    def by_quantlib(moves: Floats) -> Iterator[float]:
        for scenario in (today * np.exp(moves)).tolist():
            for set_value, level in zip(setters, scenario, strict=True):
                set_value(level)
            yield sum([value() for value in values])

    book = book_from(sections, levels, dict.fromkeys(sections, 1))
    yield _compared(f"{COUNT} options on {UNDERLYINGS} underlyings", book, 0.03, by_quantlib)


def bonds(data: Data) -> Iterator[Comparison]:
    """Bonds of up to thirty years, with two coupons a year, which mature on any day."""
    random = np.random.default_rng(0)
    sections = {
        f"bond {i:03}": {
            "kind": "bond",
            "curve": "USD",
            "coupon": random.uniform(1, 7),
            "matures": TODAY + dt.timedelta(int(random.integers(200, 30 * 365))),
        }
        for i in range(COUNT)
    }
    zeros = {symbol: 2 + years / 30 for symbol, years in PILLARS.items()}
    curve, made = ql.RelinkableYieldTermStructureHandle(), []
    for terms in sections.values():
        made.append(quantlib.bond(terms | {"issued": TODAY - dt.timedelta(400)}))
        made[-1].setPricingEngine(ql.DiscountingBondEngine(curve))
    paid = sum(quantlib.paid(each, TODAY, TOMORROW) for each in made)
    values, years = [each.NPV for each in made], np.array(list(PILLARS.values()))

    def by_quantlib(moves: Floats) -> Iterator[float]:
        for scenario in (list(zeros.values()) - 100 * moves / years).tolist():
            quotes = dict(zip(PILLARS, scenario, strict=True))
            curve.linkTo(quantlib.curve(PILLARS, quotes, TOMORROW))
            yield paid + sum([value() for value in values])

    book = book_from(sections, zeros, dict.fromkeys(sections, 1), {"USD": {"pillars": PILLARS}})
    yield _compared(f"{COUNT} bonds on {len(PILLARS)} pillars", book, 0.004, by_quantlib)


def _compared(
    work: str, book: Book, deviation: float, by_quantlib: Callable[[Floats], Iterator[float]]
) -> Comparison:
    ql.Settings.instance().evaluationDate = quantlib.day(TOMORROW)
    factors, aged = len(book.sensitivities), book.held_through([TOMORROW])
    variates = np.random.default_rng(1).standard_normal((factors, SCENARIOS), np.float32)
    scenarios = TabulatedScenarios(
        knot_moves=np.tile(deviation * KNOTS, (factors, 1)),
        variates=lambda which: np.ascontiguousarray(variates[:, which]),
        count=SCENARIOS,
        summary=MarketSummary(np.full(factors, deviation), None),
    )
    moves, theirs = scenarios.moves(slice(None)), []
    their_seconds = median_seconds(lambda: theirs.extend(by_quantlib(moves)), 1, warm_up=False)
    our_seconds = median_seconds(lambda: in_full(aged, scenarios), runs=9)
    ours = book.amounts.sum() - in_full(aged, scenarios).losses
    if not np.allclose(ours, theirs, rtol=1e-11, atol=0):
        raise SystemExit(f"{work}: QuantLib differs by {np.abs(ours - theirs).max():g}")
    work += f", in {SCENARIOS:,} scenarios"
    return Comparison(work, our_seconds, "QuantLib", their_seconds, at_least=100)
