"""Margins that are fitted once for all books.

From a cold start a fit is a pure function of its window. So each process keeps its own, and
processes agree without a word between them.
"""

import hashlib
from collections import OrderedDict
from typing import NamedTuple

from streamrisk.arrays import Floats
from streamrisk.config.models import MarginSpec
from streamrisk.models.estimation.fit import ModelError
from streamrisk.models.margins.estimate import FittedMargin, Margin, estimate

_MOST_KEPT = 100_000  # about 100 MB, and sixteen years of refits of 500 factors


class _Kept(NamedTuple):
    margin: Margin
    log_likelihood: float


_fits: OrderedDict[tuple[MarginSpec, bytes], _Kept | str] = OrderedDict()
"""By the digest of the window. A fit that failed is kept as its reason."""


def estimate_once(spec: MarginSpec, moves: Floats, last: Margin | None = None) -> FittedMargin:
    """Do as `estimate` does from a cold start, unless this window has been fitted before."""
    key = spec, hashlib.sha256(moves.tobytes()).digest()
    kept = _fits.pop(key, None) or _fit(spec, moves)
    _fits[key] = kept
    if len(_fits) > _MOST_KEPT:
        _fits.popitem(last=False)
    if isinstance(kept, str):
        raise ModelError(kept)
    return FittedMargin(*kept, lambda: estimate(spec, moves, None).standard_errors())


def _fit(spec: MarginSpec, moves: Floats) -> _Kept | str:
    try:
        margin, log_likelihood, _ = estimate(spec, moves, None)
    except ModelError as error:
        return str(error)
    return _Kept(margin, log_likelihood)
