"""The series that instruments name as their proxies, and what is refused as one."""

from collections.abc import Iterable

from streamrisk.pricing.kinds import Instruments, describe, series_needed


def series_read(symbols: Iterable[str], sections: Instruments) -> tuple[str, ...]:
    """Name the risk factors of some instruments, with all that may stand in for them, in order.

    >>> from streamrisk.pricing.price import Price
    >>> series_read(["BP"], {"BP": Price(proxy="UKX"), "UKX": Price(fx="GBPUSD")})
    ('BP', 'GBPUSD', 'UKX')
    """
    series = series_needed(symbols, sections)
    while True:
        named = [sections[symbol].proxy for symbol in series if symbol in sections]
        proxies = [proxy for proxy in named if proxy and proxy not in series]
        if not proxies:
            return series
        series = tuple(sorted({*series, *series_needed(proxies, sections), *proxies}))


def check_proxies(sections: Instruments) -> None:
    """Raise a ValueError for the first proxy that could never stand in."""
    for symbol, instrument in sections.items():
        if instrument.proxy is None:
            continue
        place = f"instruments.{symbol}.proxy"
        if not instrument.is_quoted:
            raise ValueError(
                f"{place}: {symbol!r} has no quotes of its own, so it lacks no history; "
                "give the proxy to the series that it is valued from"
            )
        if instrument.proxy == symbol:
            raise ValueError(f"{place}: {symbol!r} cannot stand in for itself; name another series")
        if not describe(instrument.proxy, sections).is_quoted:
            raise ValueError(f"{place}: {instrument.proxy!r} has no quotes, so it cannot stand in")
        chain = [symbol]
        while (proxy := describe(chain[-1], sections).proxy) and proxy not in chain:
            chain.append(proxy)
        if proxy == symbol:
            raise ValueError(
                f"{place}: the proxies go in a circle, {' to '.join([*chain, symbol])}; "
                "take the proxy from the series with the longest history"
            )
