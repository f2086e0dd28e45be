import datetime as dt
import logging
import sys
from tempfile import TemporaryDirectory
from typing import Annotated, Any

import typer


def demo(
    once: Annotated[bool, typer.Option("--once", help="Exit instead of serving.")] = False,
    prices: Annotated[
        bool, typer.Option("--prices", help="Only print the demo's prices, as CSV.")
    ] = False,
) -> None:
    """Stream ten years of real prices through the monitor.

    Prints where the portfolio stood at the end of 2008, then serves its page and metrics.
    It needs no server, and leaves nothing behind.
    """
    from streamrisk.cli.progress import progress_bar
    from streamrisk.config.loading import overlay_environment, parse_settings
    from streamrisk.config.sqlite_urls import sqlite_url
    from streamrisk.feeds import demo, encoding
    from streamrisk.feeds.feed import MemoryFeed
    from streamrisk.reporting import exports, terminal
    from streamrisk.service import logs
    from streamrisk.service.daemon import Daemon
    from streamrisk.service.monitor import Monitor
    from streamrisk.service.signals import stop_on_signals
    from streamrisk.store.database import Database

    if prices:
        quotes = ((day, symbol, price) for symbol, day, price in demo.demo_prices().quotes())
        exports.write_csv(sys.stdout, ("date", "symbol", "price"), quotes)
        return
    logs.configure(as_json=False, level=logging.WARNING)
    environment: dict[str, Any] = {}
    overlay_environment(environment)
    document = {"portfolios": {"demo": demo.PORTFOLIO}, "http": environment.get("http", {})}
    settings = parse_settings(document, "the environment")
    feed = MemoryFeed([value for _, value in encoding.encode(demo.demo_prices())])
    that_night = dt.datetime.combine(demo.LAST_DAY, dt.time(23, 59), dt.UTC)
    print("Streaming the S&P 500, the NASDAQ Composite and WTI, 1999 to 2008.", file=sys.stderr)

    with TemporaryDirectory() as folder, Database(sqlite_url(f"{folder}/demo.db")) as database:
        with progress_bar() as progress:
            monitor = Monitor(
                settings, database, feed=feed, clock=lambda: that_night, progress=progress
            )
            stop_on_signals(monitor.stop)
            monitor.prepare()
            monitor.catch_up()
        terminal.show(monitor.overview())
        if not once:
            Daemon(monitor).run(
                lambda url: print(f"\nOpen {url}/ or {url}/metrics. Ctrl-C stops.", flush=True)
            )
