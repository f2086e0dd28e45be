"""Defines `streamrisk init`."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from streamrisk.cli.options import SETTINGS_FILE, Config, InstrumentTerms, Positions, reads_files
from streamrisk.errors import InputError

if TYPE_CHECKING:
    from streamrisk.cli.file_flags import FileFlags

_EXAMPLE_SYMBOLS = ("SPX", "NASDAQ", "WTI")


@reads_files(prices=True)
def init(
    prices: Annotated[
        list[Path] | None,
        typer.Argument(metavar="[PRICES]...", help="Price files whose symbols make the portfolio."),
    ] = None,
    config: Config = SETTINGS_FILE,
    positions: Positions = None,
    instruments: InstrumentTerms = None,
    *,
    flags: "FileFlags",
) -> None:
    """Write a commented settings file, for the book in --positions or else for equal weights."""
    import datetime as dt

    from streamrisk.cli import offline, settings_text
    from streamrisk.cli.reading import InputPaths, Reader
    from streamrisk.feeds.known import KnownSymbols
    from streamrisk.meaning.series import looks_like_returns
    from streamrisk.reporting import terminal
    from streamrisk.rules.catalogue import Catalogue, Sections

    reader = Reader(
        InputPaths.of(prices, positions=positions, instruments=instruments), flags, None
    )
    catalogue = reader.terms(Catalogue.of(Sections({}, {})), is_complete=False)
    table = offline.read_prices(reader)
    if prices and all(map(looks_like_returns, table.prices.T)):
        reader.refuse_returns(table.symbols)
    known = KnownSymbols(None, [(table.symbols, table)], bool(prices), catalogue.instruments)
    if holdings := reader.holdings(known):
        reader.keep_positions(holdings, [], dt.date.max)
    found = reader.finish(known)
    books = holdings.books if holdings else []
    children, symbols = holdings.children() if holdings else {}, table.symbols or _EXAMPLE_SYMBOLS
    text = settings_text.compose(books, symbols, reader.hints, config, children)
    found.warnings += settings_text.check(text, found.currencies)
    try:
        with config.open("x", encoding="utf-8") as file:
            file.write(text)
    except FileExistsError:
        raise InputError(f"{config}: already exists; name another file with --config") from None
    except OSError as error:
        raise InputError(f"{config}: {error.strerror}") from None
    if not books:
        print(f"Wrote {config}. Set its value and weights, then `streamrisk load` and `run`.")
    elif len({book.date for book in books}) > 1:
        print(f"Wrote {config}. Now `streamrisk load` the prices and --positions, and `run`.")
    else:
        print(f"Wrote {config}. Check its positions, then `streamrisk load` and `run`.")
    if instruments:
        print("The terms are not in the settings, so give --instruments to `load` and `backtest`.")
    terminal.show_warnings(found.warnings)
