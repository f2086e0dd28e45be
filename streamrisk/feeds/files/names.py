"""The names of columns, and the text of cells."""

import re
import shlex

from streamrisk.feeds.files.numbers import CURRENCY

CURRENCY_NAMES = ("currency", "ccy", "curr", "crncy", "currency_code", "währung", "devise")
PNL_WORDS = frozenset({"pnl", "pl", "pandl", "profit"})

_UNIT = re.compile(rf"[(\[](in )?({CURRENCY}|%)[)\]]$")
_AND_LOSS = re.compile(r"(?<![a-z])p ?[&/] ?l(?![a-z])")
_GUARD = re.compile(r"^'(?=[=+\-@])|^=\"(.*)\"$")
_SPECIAL_IN_A_SHELL = r"[^\w@%+=:,./-]"
_HUMP = re.compile(r"(?<=[a-z]{2})(?=[A-Z])|(?<=Of|Is)(?=[A-Z])|(?<=[A-Z]{2})(?=[A-Z][a-z]{2})")
_CURRENCY_CODE = re.compile(CURRENCY, re.IGNORECASE)
_THOUSANDS_OF = re.compile(r"\b[tk](eur|usd|chf|gbp|sek|nok|dkk)\b")
_SCALES = {
    **dict.fromkeys(("bp", "bps"), 1e-4),
    **dict.fromkeys(("000", "000s", "k", "thousand", "thousands", "tsd"), 1e3),
    **dict.fromkeys(("m", "mm", "mn", "mio", "million", "millions"), 1e6),
    **dict.fromkeys(("bn", "billion", "billions"), 1e9),
}


def normalise(name: str) -> str:
    """Reduce a header to a name: `Adj. Close (USD)` is adj_close, and `P&L` is pnl."""
    return "_".join(re.findall(r"[^\W_]+", _AND_LOSS.sub("pnl", _UNIT.sub("", name).lower())))


def plain_text(cell: str) -> str:
    """Undo the '=1+1 or ="007" by which exports keep a spreadsheet from evaluating a cell."""
    return re.sub("[\n\xa0]", " ", _GUARD.sub(r"\1", cell))


def words_of(header: str) -> frozenset[str]:
    """Give a header's words, without any currency or scale.

    Those of `Mkt Val (USD m)` are mkt and val, and a % is the word percent.
    """
    return frozenset(
        word for word in _all_words(header) if word not in _SCALES and not is_currency(word)
    )


def scale_of(header: str) -> float:
    """Give the scale that a header states, such as a million for `Mkt Val (USD m)`, or else 1."""
    return next((_SCALES[word] for word in _all_words(header) if word in _SCALES), 1.0)


def names_a_currency(header: str) -> bool:
    return any(map(is_currency, [*_all_words(header), *re.findall(r"[^\w\s]", header)]))


def is_currency(word: str) -> bool:
    return bool(_CURRENCY_CODE.fullmatch(word))


def _all_words(header: str) -> list[str]:
    spelt_out = _HUMP.sub(" ", header.replace("PnL", " pnl ")).replace("%", " percent ").lower()
    spelt_out = _THOUSANDS_OF.sub(r"thousand \1", _AND_LOSS.sub("pnl", spelt_out))
    words = re.findall(r"[^\W_]+", spelt_out)
    return ["percent" if word in ("pct", "percentage") else word for word in words]


def flag(name: str, value: str) -> str:
    """Write a flag and its value as they are typed in a shell."""
    return f"{name} {shlex.quote(value) if re.search(_SPECIAL_IN_A_SHELL, value) else value}"


def is_bloomberg_ticker(text: str) -> bool:
    return bool(re.fullmatch(r"(?i).+ (Equity|Index|Curncy|Comdty|Govt|Corp|Mtge|Pfd)", text))


def currency_in(text: str) -> str:
    """Find the currency's code in a text such as `JPY Cash`, or else give the empty string."""
    return next(
        (word.upper() for word in _all_words(text) if len(word) == 3 and is_currency(word)), ""
    )


def names_a_loss(header: str) -> bool:
    """Say whether a header names a loss.

    `Daily Loss` and `Loss (Gain)` do, and `Profit and Loss` does not.
    """
    outcomes = (
        word for word in _all_words(header) if word in {*PNL_WORDS, "gain", "loss", "losses"}
    )
    return next(outcomes, "").startswith("loss")
