"""Flags a book in which one factor's move foretells another's, as when markets close hours apart.

A model without lags adds up days as if they were independent. Its VaR over several days then
misses the losses that follow from yesterday's.
"""

import datetime as dt
import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from streamrisk.arrays import Floats
from streamrisk.config.models import MarginSpec, ModelSpec, has_lags
from streamrisk.engine.flag_log import dump_flags, load_flags
from streamrisk.engine.holdings import Holdings
from streamrisk.engine.records import Flag
from streamrisk.models.estimation.lead_lag import critical_score, evened_out, lag_scores
from streamrisk.saved_state import SavedLagWatch

_FEWEST_DAYS = 100
_DAYS = 10  # of the VaR whose error is stated
_COMPONENTS = 3
_LEAST_VARIANCE = 0.5  # of a component that stands for a market, where each factor has one
_TAKES_PART = 2.0  # the score from which a factor counts among the leaders or the followers
_OPPOSED = -0.25
"""News that arrives late moves a follower the same way on both days. If the correlation on the
same day is this far against the lagged one, the market is only reverting, which seldom lasts."""


class Evidence(NamedTuple):
    """What a search asks of a lag."""

    chance: float
    """The chance that any pair of a book without lags has so high a score."""
    score_of_markets: float
    """The score that the best blends of principal components pass about as seldom."""
    least_error: float
    """The share by which VaR is wrong."""


TO_RAISE = Evidence(chance=1e-4, score_of_markets=5.2, least_error=0.03)
TO_STAND = Evidence(chance=0.02, score_of_markets=3.8, least_error=0.015)
"""Less is asked of a lag that has been found, so that its flag does not flicker."""


class Lag(NamedTuple):
    """The clearest lag in a book, and what all those like it do to its VaR."""

    leader: int
    follower: int
    correlation: float
    """Of the leader's move with the follower's next."""
    shortfall: float
    """The share by which a ten-day VaR without lags is too low. It is negative for a hedge."""


class LagWatch:
    """Searches a book for a lag each month and after each trade, and follows one that it finds.

    Call `close` at each close. A lag goes on record when it is found and once a month after that.
    It is among the `standing` flags on every day between.
    """

    def __init__(self, name: str, spec: ModelSpec) -> None:
        """Watch on behalf of the model that alerts."""
        self._name, self._spec = name, spec
        self._searched_on = dt.date.min
        self.standing: list[Flag] = []
        """The flag as of the latest close, if there is a lag."""

    def close(self, held: Holdings, date: dt.date) -> list[Flag]:
        """Give the flag, if it is to go on record at this close."""
        if has_lags(self._spec) or len(held.history.dates) < _FEWEST_DAYS:
            return []
        stood, is_new_month = bool(self.standing), self._searched_on < date.replace(day=1)
        if not (stood or is_new_month or held.position.since > self._searched_on):
            return []
        recent = held.history.recent
        moves = np.where(recent.ordinary & held.history.observed, recent.returns, 0).astype(float)
        lag = find(moves, held.book.sensitivities, TO_STAND if stood else TO_RAISE)
        self._searched_on = date
        self.standing = [self._flag(lag, held.factors.symbols, date)] if lag else []
        return self.standing if is_new_month or not stood else []

    def _flag(self, lag: Lag, symbols: Sequence[str], date: dt.date) -> Flag:
        remedy = f'set mean = "var" under [models.{self._name}]'
        if not isinstance(self._spec, MarginSpec) or self._spec.factors:
            remedy = 'list first a model that has mean = "var"'
        detail = (
            f"it follows the move of {symbols[lag.leader]} on the day before, with a correlation "
            f"of {lag.correlation:.2f}, as when markets close hours apart; so the book's ten-day "
            f"VaR is about {abs(lag.shortfall):.0%} too {'low' if lag.shortfall > 0 else 'high'}, "
            f"and tomorrow's leaves out what today's moves foretell; {remedy}"
        )
        return Flag(date, "lagged_correlation", detail, symbol=symbols[lag.follower])

    def dump(self) -> SavedLagWatch:
        return {"searched_on": self._searched_on, "flags": dump_flags(self.standing)}

    def load(self, state: SavedLagWatch) -> None:
        self._searched_on, self.standing = state["searched_on"], load_flags(state["flags"])


def find(moves: Floats, sensitivities: Floats, asked: Evidence = TO_RAISE) -> Lag | None:
    """Find a lag that is beyond chance, and that changes a book's VaR.

    `moves` has shape (days, factors), with zero where there is none.
    """
    held = np.flatnonzero(np.isfinite(sensitivities) & (sensitivities != 0))
    if len(held) < 2:
        return None
    z = evened_out(moves[:, held])
    scores = _one_way_scores(z)
    series = _of_a_pair(z, scores, asked) or _of_markets(z, asked)
    if series is None:
        return None

    leading, following = series
    following = following * np.sign(lag_scores(leading, following))
    as_leader, as_follower = lag_scores(z, following)[:, 0], lag_scores(leading, z)[0]
    takes_part = np.maximum(np.abs(as_leader), np.abs(as_follower)) > _TAKES_PART
    leads = takes_part & (np.abs(as_leader) > np.abs(as_follower))
    follows = takes_part & ~leads
    if _cosine(z @ (as_leader * leads), z @ (as_follower * follows)) < _OPPOSED:
        return None
    among_them = scores * np.outer(leads, follows)
    pnl = z * sensitivities[held] * np.linalg.norm(moves[:, held], axis=0)
    shortfall = _shortfall(pnl @ leads, pnl @ follows, pnl.sum(axis=1))
    if not among_them.any() or abs(shortfall) < asked.least_error:
        return None
    i, j = divmod(int(among_them.argmax()), len(held))
    return Lag(int(held[i]), int(held[j]), float(z[:-1, i] @ z[1:, j]), shortfall)


def _one_way_scores(z: Floats) -> Floats:
    """Give each pair's |t|, by leader and follower, or zero if the reverse is half as strong.

    When one whole market trends or reverts, each series foretells the others and itself alike.
    """
    scores = np.abs(lag_scores(z, z))
    return np.asarray(scores * (scores > 2 * scores.T))


def _of_a_pair(z: Floats, scores: Floats, asked: Evidence) -> tuple[Floats, Floats] | None:
    """Give the moves of a leader and its follower, if any pair stands out from all the pairs."""
    count = len(scores)
    if scores.max() <= critical_score(asked.chance, count * (count - 1)):
        return None
    leader, follower = divmod(int(scores.argmax()), count)
    return z[:, [leader]], z[:, [follower]]


def _of_markets(z: Floats, asked: Evidence) -> tuple[Floats, Floats] | None:
    """Do the same for whole markets, since the lag between two single stocks is lost in noise.

    They are the two blends of the first principal components that have the highest lagged
    correlation (Hotelling, 1936).
    """
    days, count = z.shape
    if count <= _COMPONENTS:
        return None
    variances, vectors = np.linalg.eigh(z.T @ z if count < days else z @ z.T)
    is_kept = variances > max(variances[-_COMPONENTS - 1], _LEAST_VARIANCE)
    if is_kept.sum() < 2:
        return None
    components = vectors[:, is_kept]
    if count < days:
        components = z @ components / np.sqrt(variances[is_kept])
    before, _, after = np.linalg.svd(components[:-1].T @ components[1:])
    blends = components @ np.column_stack([before[:, 0], after[0]])
    if _one_way_scores(blends)[0, 1] <= asked.score_of_markets:
        return None
    return blends[:, :1], blends[:, 1:]


def _cosine(one: Floats, other: Floats) -> float:
    return float(one @ other) / (math.sqrt((one @ one) * (other @ other)) or math.inf)


def _shortfall(of_leaders: Floats, of_followers: Floats, of_book: Floats) -> float:
    """Give the share of ten days' deviation that is missed without their nine lagged covariances.

    Each argument is a P&L on the recent days.
    """
    lagged = float(of_leaders[:-1] @ of_followers[1:]) / (float(of_book @ of_book) or math.inf)
    return 1 - 1 / math.sqrt(max(1 + 2 * lagged * (_DAYS - 1) / _DAYS, 1 / _DAYS))
