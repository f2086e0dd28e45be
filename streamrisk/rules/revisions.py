"""Decides whether a record that was computed again has changed, and whether that matters."""

from enum import Enum, auto
from typing import TypeVar

from streamrisk.engine.records import DeskPnlRecord, ForecastRecord

MATERIAL = 0.005
"""A VaR, ES or P&L that moves by less than this share of the VaR has only been rounded anew."""
SCORE_FIELDS = ("date", "pnl", "exception", "pit")
"""What an open forecast gains when it is scored."""

_Record = TypeVar("_Record")


class RecordChange(Enum):
    """How a published record differs from the one that was computed in its place."""

    NONE = auto()
    SCORED = auto()
    """An open forecast has gained its score, which is filled in without a revision."""
    IMMATERIAL = auto()
    """The record is superseded, but nobody need be told."""
    MATERIAL = auto()
    """The record is superseded, and that is a restatement."""


def is_material_move(before: float, after: float, var: float) -> bool:
    return abs(after - before) > MATERIAL * abs(var)


def change_in(published: _Record, computed: _Record | None) -> RecordChange:
    """Compare a published record with what has now been computed under the same key, if anything.

    | Record               | What differs                          | Change     |
    |----------------------|---------------------------------------|------------|
    | Any                  | It is gone                            | MATERIAL   |
    | Any                  | Nothing                               | NONE       |
    | An open forecast     | Only its score                        | SCORED     |
    | An open forecast     | VaR or ES, by over 0.5% of VaR        | MATERIAL   |
    | A scored one, or P&L | Its date, or being an exception       | MATERIAL   |
    | A scored one, or P&L | VaR, ES or P&L, by over 0.5% of VaR   | MATERIAL   |
    | Any                  | Anything else                         | IMMATERIAL |

    Records of other kinds only describe what the forecasts and a desk's P&L say.
    """
    if computed is None:
        return RecordChange.MATERIAL
    if computed == published:
        return RecordChange.NONE
    is_material = False
    if isinstance(published, ForecastRecord) and isinstance(computed, ForecastRecord):
        if _has_only_been_scored(published, computed):
            return RecordChange.SCORED
        is_material = _forecast_has_moved(published, computed)
    elif isinstance(published, DeskPnlRecord) and isinstance(computed, DeskPnlRecord):
        is_material = _desk_pnl_has_moved(published, computed)
    return RecordChange.MATERIAL if is_material else RecordChange.IMMATERIAL


def _has_only_been_scored(published: ForecastRecord, computed: ForecastRecord) -> bool:
    if published.date is not None:
        return False
    score = {name: getattr(computed, name) for name in SCORE_FIELDS}
    return published._replace(**score) == computed


def _forecast_has_moved(published: ForecastRecord, computed: ForecastRecord) -> bool:
    figures = [(published.var, computed.var), (published.es, computed.es)]
    if published.date is not None:  # an open forecast is expected to gain its score
        if (published.date, published.exception) != (computed.date, computed.exception):
            return True
        figures.append((published.pnl or 0.0, computed.pnl or 0.0))
    return any(is_material_move(before, after, published.var) for before, after in figures)


def _desk_pnl_has_moved(published: DeskPnlRecord, computed: DeskPnlRecord) -> bool:
    return (
        published.exception != computed.exception
        or is_material_move(published.var, computed.var, published.var)
        or is_material_move(published.pnl, computed.pnl, published.var)
    )
