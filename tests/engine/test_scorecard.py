"""A scorecard keeps little of its days, and must score them as if it had kept them all."""

import numpy as np
import pytest
from scipy import stats

from streamrisk.backtesting.score import score
from streamrisk.backtesting.series import Series
from streamrisk.backtesting.tally import Tally
from streamrisk.engine.scorecard import Scorecard
from streamrisk.store.forms.state import decode, encode

LEVELS = (0.9, 0.99)


@pytest.mark.parametrize(("days", "desk_from"), [(40, 0), (250, 100), (500, 120), (620, 600)])
def test_it_scores_as_the_whole_series_does_whatever_the_restarts(days, desk_from):
    rng = np.random.default_rng(days)
    pnl, actual = rng.normal(0, 1.3, (2, days))
    actual[:desk_from] = actual[5::11] = np.nan
    var = np.outer(rng.uniform(0.8, 1.2, days), [1.28, 2.33])
    es = var * rng.choice([1, 1.2, 1.4], (days, 2), p=[0.02, 0.49, 0.49])
    pit = stats.norm.cdf(pnl)
    steady, restarted = Scorecard(LEVELS), Scorecard(LEVELS)
    for t in range(days):
        reported = {} if np.isnan(actual[t]) else {"actual": actual[t]}
        for card in (steady, restarted):
            card.add(pnl[t], pit[t], reported, var[t], es[t])
        if t % 83 == 0:
            saved, restarted = encode(restarted.dump()), Scorecard(LEVELS)
            restarted.load(decode(saved))
    assert restarted.scores() == steady.scores()
    assert restarted.actual_scores() == steady.actual_scores()

    for k, level in enumerate(LEVELS):
        for window, chosen in (("250", np.arange(days)[-250:]), ("all", np.arange(days))):
            ours = Series(pnl, var[:, k], es[:, k], pit)[chosen]
            theirs = Series(actual, var[:, k], es[:, k])[chosen[np.isfinite(actual[chosen])]]
            for scores, series in ((steady.scores(), ours), (steady.actual_scores(), theirs)):
                for name, result in score(Tally.of(series, level)).tests.items():
                    assert scores[k][window].tests[name][:5] == pytest.approx(result[:5]), name
