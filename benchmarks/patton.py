"""A refit of `tv-sjc` to two series and 1,000 days. No library has it: its peer is a second."""

from benchmarks.timing import Comparison, median_seconds
from streamrisk.arrays import Floats
from streamrisk.config.models import PRESETS
from streamrisk.models.catalogue import build

DAYS = 1000


def measure(returns: Floats) -> Comparison:
    """Without a warm start, which is the slower case."""
    pair = returns[-DAYS:, :2]
    ours = median_seconds(lambda: build(PRESETS["tv-sjc"], ("A", "B")).fit(pair), runs=5)
    return Comparison(ours, peer=1.0, target=1)
