"""The command that takes a stored price back."""

import time
from typing import Annotated

import typer

from streamrisk.cli.options import SETTINGS_FILE, Config
from streamrisk.errors import InputError, suggest


def withdraw(
    symbol: Annotated[str, typer.Argument(metavar="SYMBOL")],
    date: Annotated[str, typer.Argument(metavar="DATE", help="Such as 2018-12-29.")],
    config: Config = SETTINGS_FILE,
) -> None:
    """Take a stored price back.

    Portfolios that used it are restated by the daemon, or by the next run.
    """
    from streamrisk.cli import inputs
    from streamrisk.store import current
    from streamrisk.store.batches import lock_ingest
    from streamrisk.store.withdrawals import StampedWithdrawal, store_withdrawals

    day = inputs.date(date)
    with inputs.store(inputs.settings(config)) as database, database.write() as connection:
        lock_ingest(connection)
        price = current.read_price(connection, symbol, day)
        if price is None:
            symbols = current.read_symbols(connection)
            hint = f"; {suggest(symbol, symbols)}" if symbols and symbol not in symbols else ""
            raise InputError(f"the store has no price of {symbol!r} on {day}{hint}")
        now = time.time_ns() // 1_000_000
        store_withdrawals(connection, [StampedWithdrawal(symbol, day, now)])
    print(f"Withdrew the price of {symbol} on {day}, which was {price:.15g}.")
