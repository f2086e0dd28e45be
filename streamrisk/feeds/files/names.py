"""The names of columns, and the text of cells."""

import re

from streamrisk.feeds.files.numbers import CURRENCY

_UNIT = re.compile(rf"[(\[](in )?({CURRENCY}|%)[)\]]$")
_AND_LOSS = re.compile(r"(?<![a-z])p ?[&/] ?l(?![a-z])")
_GUARD = re.compile(r"^'(?=[=+\-@])|^=\"(.*)\"$")


def normalise(name: str) -> str:
    """`Adj. Close (USD)` is adj_close, and `P&L` is pnl."""
    return "_".join(re.findall(r"[^\W_]+", _AND_LOSS.sub("pnl", _UNIT.sub("", name).lower())))


def plain_text(cell: str) -> str:
    """Without the '=1+1 or ="007" by which exports keep a spreadsheet from evaluating it."""
    return re.sub("[\n\xa0]", " ", _GUARD.sub(r"\1", cell))
