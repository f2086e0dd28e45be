import typer

from streamrisk.cli.options import SETTINGS_FILE, Config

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
