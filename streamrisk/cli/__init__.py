"""Defines the command line. A command imports what it needs when it runs, so --help is quick."""

import os
import sys
import traceback
from typing import Annotated

import typer

from streamrisk.cli import (
    backtest,
    db,
    demo,
    evaluate,
    export,
    fit,
    init,
    load,
    publish,
    rebuild,
    report,
    review,
    run,
    status,
    stress,
    what_if,
    withdraw,
)
from streamrisk.errors import InputError, StreamriskError
from streamrisk.release import VERSION

app = typer.Typer(
    no_args_is_help=True,
    add_completion=False,
    pretty_exceptions_enable=False,
    rich_markup_mode=None,
)
for command in (
    demo.demo,
    init.init,
    run.run,
    publish.publish,
    load.load,
    withdraw.withdraw,
    backtest.backtest,
    evaluate.evaluate,
    fit.fit,
    status.status,
    review.review,
    what_if.what_if,
    stress.stress,
    report.report,
    export.export,
    rebuild.rebuild,
):
    app.command()(command)
app.add_typer(db.app, name="db")


def _print_version(asked: bool) -> None:
    if asked:
        print(f"streamrisk {VERSION}")
        raise typer.Exit


@app.callback()
def _options(
    version: Annotated[
        bool, typer.Option("--version", callback=_print_version, help="Print the version.")
    ] = False,
) -> None:
    """Tomorrow's VaR and ES from a stream of daily prices, and the score of every forecast.

    Exit status: 0 done, 1 failed, 2 bad usage, settings or input, 3 a --fail-on condition holds.
    """


def main() -> None:
    """Run the command that was typed, and turn any error into a message and an exit status."""
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")  # the engine uses one; spare threads spin
    try:
        app(prog_name="streamrisk")
    except StreamriskError as error:
        _fail(str(error), 2 if isinstance(error, InputError) else 1)
    except OSError as error:
        parts = error.filename, error.strerror or error
        _fail(": ".join(str(part) for part in parts if part), 1)
    except Exception:
        _fail(f"this is a fault in streamrisk\n{traceback.format_exc()}", 1)


def _fail(message: str, exit_code: int) -> None:
    import logging

    from streamrisk.config.secrets import redact

    if logging.getLogger().handlers:  # a log in JSON stays JSON to its last line
        logging.getLogger(__name__).error("%s", message)
    else:
        print(f"error: {redact(message)}", file=sys.stderr)
    sys.exit(exit_code)
