"""A day between refits: take in its returns, then VaR and ES from 65,536 scenarios."""

import numpy as np

from benchmarks.fit import fit_ours, fit_peer
from benchmarks.timing import Comparison, median_seconds
from streamrisk.arrays import Floats
from streamrisk.config.models import PRESETS

DAYS = 100


def measure(returns: Floats) -> Comparison:
    """multiarch has no daily update, so only its simulation is timed, at one level."""
    weights = np.full(returns.shape[1], 1 / returns.shape[1])
    history, ahead = returns[: -DAYS - 1], iter(returns[-DAYS - 1 :])
    model, peer = fit_ours(history), fit_peer(history)
    draws = PRESETS["default"].scenarios

    def one_day() -> None:
        model.update(next(ahead))
        model.forecast(weights, (0.95, 0.975, 0.99))

    return Comparison(
        ours=median_seconds(one_day, runs=DAYS),
        peer=median_seconds(lambda: peer.value_at_risk(weights, n_sims=draws, seed=0), runs=3),
        target=200,
    )
