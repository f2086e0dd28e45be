"""FRTB's P&L attribution: is the risk model's P&L like the front office's hypothetical P&L?"""

from dataclasses import dataclass

import numpy as np

from streamrisk.arrays import Floats
from streamrisk.backtesting.traffic_light import REGULATORY_DAYS, Zone


@dataclass(frozen=True)
class Attribution:
    """The two measures of FRTB's P&L attribution test, and the zone that they give."""

    observations: int
    spearman: float | None
    """None if either P&L never changes."""
    kolmogorov_smirnov: float
    zone: Zone | None
    """None before there are 250 days."""


def attribution(ours: Floats, theirs: Floats) -> Attribution:
    """Compare the engine's P&L with the desk's on the same days, by rank and by distribution."""
    pair, days = np.array([ours, theirs]), len(ours)
    ordered = np.sort(pair)
    ranks = [
        np.searchsorted(row, x, "left") + np.searchsorted(row, x, "right")
        for row, x in zip(ordered, pair, strict=True)
    ]
    do_both_vary = np.ptp(pair, axis=1).all()
    spearman = float(np.asarray(np.corrcoef(ranks))[0, 1]) if do_both_vary else None
    below = [np.searchsorted(row, pair.ravel(), "right") for row in ordered]
    distance = int(np.abs(below[0] - below[1]).max()) / days
    zone = _zone(spearman or 0, distance) if days >= REGULATORY_DAYS else None
    return Attribution(days, spearman, distance, zone)


def _zone(spearman: float, distance: float) -> Zone:
    if spearman < 0.70 or distance > 0.12:
        return "red"
    return "green" if spearman > 0.80 and distance < 0.09 else "yellow"
