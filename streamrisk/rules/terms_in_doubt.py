"""Words the warnings about terms and curves that were sent, and are not in use."""

from collections.abc import Iterable

from streamrisk.errors import some_of
from streamrisk.rules.catalogue import Catalogue
from streamrisk.section import bare


def of_catalogue(catalogue: Catalogue) -> list[str]:
    """Warn of what is left out for a fault, for want of a curve, or for the settings' sake."""
    warnings = []
    for awaits_a_curve, remedy in ((True, "Send the curve"), (False, "Send the right terms")):
        found = {
            subject: problem.text
            for subject, problem in sorted(catalogue.problems.items())
            if problem.awaits_a_curve == awaits_a_curve
        }
        if found:
            warnings.append(
                f"The terms of {some_of(found)} are not in use ({next(iter(found.values()))}). "
                f"{remedy}; until then, a symbol without terms is taken for a plain price."
            )
    if overruled := catalogue.overruled():
        warnings.append(
            f"The settings overrule the terms that were sent for {some_of(overruled)}. Send terms "
            "that agree with them, or remove the section and rebuild."
        )
    return warnings


def of_spelling(catalogue: Catalogue, held: Iterable[str]) -> list[str]:
    """Warn of terms that just miss a symbol that is held, which leaves it a plain price.

    One that has no quotes is flagged anyway, since it cannot be valued.
    """
    sent = catalogue.sent.instruments
    if not sent:
        return []
    symbols = set(held)
    undescribed = {bare(s): s for s in symbols if s not in catalogue.instruments and s not in sent}
    return [
        f"{undescribed[bare(symbol)]} is held as a plain price, and terms were sent for {symbol}. "
        "If they are meant for it, send them in its spelling."
        for symbol in (sorted(sent) if undescribed else ())
        if sent[symbol].is_quoted and symbol not in symbols and bare(symbol) in undescribed
    ]
