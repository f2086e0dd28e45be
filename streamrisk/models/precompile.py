"""Fills numba's cache with every kernel, so that a new container does not have to compile."""

import numpy as np

from streamrisk.config.models import PRESETS, CopulaSpec
from streamrisk.market.calendars import ONE_DAY
from streamrisk.market.instruments import Instruments
from streamrisk.market.moves import moves, next_session
from streamrisk.market.quotes import no_memory
from streamrisk.models.catalogue import build


def precompile() -> None:
    returns = np.random.default_rng(0).normal(0, 0.01, (100, 2))
    instruments = Instruments(("A", "B"), {})
    dates = np.datetime64("2018-01-01") + np.arange(100) * ONE_DAY
    read = moves(instruments, no_memory(2), dates, np.exp(returns.cumsum(axis=0)))
    next_session(instruments, read.memory, dates[-1].item())
    for spec in (
        *PRESETS.values(),
        CopulaSpec(estimator="full"),
        CopulaSpec(variance="egarch"),
    ):
        model = build(spec, ("A", "B"))
        model.fit(returns)
        model.update(returns[0])
        model.forecast(np.ones(2), (0.99,))
        model.simulate(np.ones(2), 2, 16, np.random.default_rng(0))


if __name__ == "__main__":
    precompile()
