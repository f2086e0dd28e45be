"""The commands that migrate and prune the store."""

import datetime as dt
from typing import Annotated

import typer

from streamrisk.cli.options import SETTINGS_FILE, Config
from streamrisk.errors import InputError, some_of

app = typer.Typer(help="Look after the store.", no_args_is_help=True, rich_markup_mode=None)


@app.command()
def upgrade(config: Config = SETTINGS_FILE) -> None:
    """Create the store's schema, or migrate it to this version's."""
    from streamrisk.cli import inputs
    from streamrisk.store import schema
    from streamrisk.store.database import Database

    with Database(inputs.settings(config).store.url) as database:
        found = schema.upgrade(database)
    if found == schema.VERSION:
        print(f"{database.name} is already at schema version {found}.")
    else:
        print(f"{database.name} is now at schema version {schema.VERSION}.")


@app.command()
def prune(
    config: Config = SETTINGS_FILE,
    unheld_prices: Annotated[
        bool, typer.Option("--unheld-prices", help="Of symbols that no portfolio has ever needed.")
    ] = False,
    keep_days: Annotated[
        int, typer.Option(min=0, max=36_500, metavar="N", help="Keep those of the last N days.")
    ] = 0,
    checkpoints: Annotated[
        bool, typer.Option("--checkpoints", help="Saved states that are over a month old.")
    ] = False,
    dry_run: Annotated[bool, typer.Option("--dry-run", help="Only say what would go.")] = False,
) -> None:
    """Delete what no published figure rests on. It can run beside the daemon."""
    if not (unheld_prices or checkpoints):
        raise InputError("say what to prune: --unheld-prices, --checkpoints or both")
    if keep_days and not unheld_prices:
        raise InputError("--keep-days needs --unheld-prices")

    from streamrisk.cli import inputs
    from streamrisk.market.cutoff import utc_now
    from streamrisk.reporting import words
    from streamrisk.store import pruning

    settings = inputs.settings(config)
    verb = "Would delete" if dry_run else "Deleted"
    before = utc_now().date() - dt.timedelta(days=keep_days) if keep_days else dt.date.max
    with inputs.store(settings) as database:
        if unheld_prices:
            pruned = pruning.prune_prices(database, settings, before, dry_run)
            whose = f": of {some_of(pruned.symbols, 10)}" if pruned.symbols else ""
            print(f"{verb} {words.count(pruned.prices, 'price')} that nobody holds{whose}.")
        if checkpoints:
            count = pruning.prune_checkpoints(database, dry_run)
            print(f"{verb} {words.count(count, 'old checkpoint')}.")
