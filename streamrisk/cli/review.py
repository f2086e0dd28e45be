"""The command that records why an exception happened."""

import getpass
from typing import Annotated

import typer

from streamrisk.cli.options import SETTINGS_FILE, Config
from streamrisk.errors import InputError, suggest
from streamrisk.rules.reviews import ReviewCause, check_reviewable, checked_comment


def review(
    portfolio: Annotated[str, typer.Argument(metavar="PORTFOLIO")],
    date: Annotated[str, typer.Argument(metavar="DATE", help="Such as 2018-02-05.")],
    cause: Annotated[ReviewCause, typer.Option(help="What brought the exception about.")],
    comment: Annotated[str, typer.Option(metavar="TEXT", help="The explanation.")] = "",
    by: Annotated[
        str | None, typer.Option(metavar="NAME", help="Who reviewed it. [default: your login]")
    ] = None,
    config: Config = SETTINGS_FILE,
) -> None:
    """Record the cause of an exception.

    No review is ever changed or removed. To put one right, review the same date again.
    """
    from streamrisk.cli import inputs
    from streamrisk.market.cutoff import utc_now
    from streamrisk.store import reviews

    day, settings = inputs.date(date), inputs.settings(config)
    if portfolio not in settings.portfolios:
        hint = suggest(portfolio, settings.portfolios)
        raise InputError(f"the settings have no portfolio {portfolio!r}; {hint}")
    made = reviews.Review(day, cause.value, checked_comment(comment), _reviewer(by), utc_now())
    with inputs.store(settings) as database, database.write() as connection:
        check_reviewable(portfolio, day, reviews.dates_of_any_exception(connection, portfolio))
        earlier = [each for each in reviews.read_reviews(connection, portfolio) if each.date == day]
        reviews.add_review(connection, portfolio, made)
    print(f"Recorded the cause of the exception of {portfolio} on {day}: {made.cause}.")
    if earlier:
        print(f"The earlier review, by {earlier[-1].reviewed_by}, stays on record.")


def _reviewer(given: str | None) -> str:
    """Give the name that was asked for, or else the user's login."""
    from streamrisk.section import check_name

    try:
        return check_name((getpass.getuser() if given is None else given).strip())
    except ValueError as error:
        raise InputError(f"--by: {error}") from None
    except (KeyError, OSError):
        raise InputError("--by: is needed, since this account has no name") from None
