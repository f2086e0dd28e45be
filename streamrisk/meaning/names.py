"""Symbols and sections that match nothing, or that match only in another letter case."""

from collections import Counter, defaultdict
from collections.abc import Collection, Iterable, Sequence
from difflib import get_close_matches

from streamrisk.errors import InputError, sentence, suggest


def spellings(given: Collection[str], known: Collection[str]) -> dict[str, str]:
    """Map each name that differs from a known one in letter case alone to the known spelling."""
    counts = Counter(name.casefold() for name in set(known))
    only = {name.casefold(): name for name in known if counts[name.casefold()] == 1}
    return {
        name: only[name.casefold()] for name in given if only.get(name.casefold(), name) != name
    }


def alike(texts: Iterable[str]) -> list[list[str]]:
    """Group the texts that differ from another only in letter case or spaces.

    >>> alike(["tech", "Energy", "Tech", "Healthcare", "Health Care"])
    [['Health Care', 'Healthcare'], ['Tech', 'tech']]
    """
    groups = defaultdict(list)
    for text in sorted(set(texts)):
        groups["".join(text.split()).casefold()].append(text)
    return [group for group in groups.values() if len(group) > 1]


def nearest(name: str, known: Iterable[str], similarity: float = 0.6) -> str | None:
    """Find the known name that is most like this one, if any is similar enough."""
    by_lower = {each.lower(): each for each in known}
    found = get_close_matches(name.lower(), by_lower, n=1, cutoff=similarity)
    return by_lower[found[0]] if found else None


def check_new_symbols(
    portfolio: str, unpriced: Sequence[str], priced: Collection[str], may_arrive: bool
) -> None:
    """Refuse an edit that adds symbols without a price.

    If prices `may_arrive` on a topic, only a symbol that is nearly one of the `priced` is refused.
    """
    for symbol in unpriced:
        if not may_arrive or nearest(symbol, priced):
            raise InputError(
                f"portfolios.{portfolio}: the store has no price of {symbol!r}; "
                f"{sentence(suggest(symbol, priced))} If it is new, load its prices first, or "
                f'add an empty section [instruments."{symbol}"] to hold it before they come'
            )


def of_idle_section(symbol: str, undescribed: Collection[str]) -> str:
    """Word the warning for a section whose symbol is neither held nor priced.

    `undescribed` are the symbols that are held without a section.
    """
    text = f'[instruments."{symbol}"] has no effect: nothing of that name is held or priced.'
    if meant := nearest(symbol, undescribed):
        return f"{text} If it is meant for {meant}, which is valued as a plain price, rename it."
    return f"{text} Correct its name, or remove it."
