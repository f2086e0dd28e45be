"""Writes figures as people read them."""

import math
from collections.abc import Sequence

from streamrisk import amounts
from streamrisk.backtesting.attribution import Attribution
from streamrisk.backtesting.result import Result
from streamrisk.backtesting.score import Score
from streamrisk.engine.records import Cause
from streamrisk.engine.second_opinion import SecondOpinion
from streamrisk.errors import some_of
from streamrisk.market.positions import Holding, gross_worth, net_worth
from streamrisk.rules.notices import Notice

NONE = "–"
"""What is shown in place of a figure that does not exist."""
SENSITIVITIES = ("Delta", "Gamma", "Vega", "DV01")


def money(amount: float | None) -> str:
    if amount is None:
        return NONE
    return amounts.written(amount if round(amount, 8) else 0.0)  # and not as -0.00000000


def money_beside(amount: float | None, largest: float) -> str:
    """Write an amount with the decimals of the largest in its table, so that the digits line up.

    >>> [money_beside(each, 1656.2) for each in (1656.2, 475.6, -0.3)]
    ['1,656', '476', '0']
    """
    if amount is None:
        return NONE
    return f"{amount:z,.{amounts.decimals_for(round(largest, 8))}f}"


def symbols(listed: str) -> str:
    """Cut short a list of symbols that has commas between them."""
    return some_of(listed.split(", "))


def level(value: float) -> str:
    return f"{value * 100:.10g}%"


def share(part: float, whole: float) -> str:
    return f"{part / whole:.2%}" if whole else NONE


def p_value(value: float | None) -> str:
    if value is None:
        return NONE
    return "<0.001" if value < 0.001 else f"{value:.3f}"


def count(number: int, noun: str) -> str:
    """Give a number with its noun, as in "1 day" or "1,250 days"."""
    return f"{number:,} {noun}{'' if number == 1 else 's'}"


def expected(number: float) -> str:
    """Write an expected number of exceptions, which is seldom whole."""
    return f"{number:,.1f}".removesuffix(".0") if number >= 1 else f"{number:.2g}"


def statistic(value: float | None) -> str:
    return NONE if value is None else f"{value:.4g}"


def deciding_p(result: Result) -> str:
    """Write the p-value that a test's verdict rests on: the exact one, if it has one."""
    if result.verdict == "undefined":
        return NONE
    return p_value(result.p_value if result.exact_p_value is None else result.exact_p_value)


def statistic_and_p_values(result: Result) -> str:
    """Write a test's statistic and both of its p-values."""
    return (
        f"statistic {statistic(result.statistic)}, asymptotic p {p_value(result.p_value)}, "
        f"exact p {p_value(result.exact_p_value)}"
    )


def zone_explanation(score: Score) -> str:
    """Give the count of exceptions behind a zone, and what regulation makes of it."""
    text = f"{count(score.exceptions, 'exception')}, {expected(score.expected)} expected."
    if score.deciding_exceptions != score.exceptions:
        text += f" The desk's own P&L has {score.deciding_exceptions}, which decide the zone."
    if score.coverage == "too_few":
        text += " Too few: VaR is too conservative."
    if score.frtb_exceptions not in (None, score.exceptions):
        text += f" FRTB counts {score.frtb_exceptions}."
    if score.basel_plus_factor is not None and score.frtb_multiplier is not None:
        text += f" Basel II plus factor {score.basel_plus_factor:.2f},"
        text += f" FRTB multiplier {score.frtb_multiplier:.2f}."
    if score.frtb_desk_limit is not None:
        side = "Over" if score.frtb_desk_breached else "Within"
        text += f" {side} FRTB's desk limit of {score.frtb_desk_limit}."
    return text


def attribution(found: Attribution) -> str:
    return (
        f"Against the desk's hypothetical P&L on {count(found.observations, 'day')}, Spearman's "
        f"correlation is {statistic(found.spearman)} and the Kolmogorov-Smirnov distance "
        f"{found.kolmogorov_smirnov:.3f}."
    )


def book(lines: Sequence[Holding], shown: int, currency: str | None) -> str:
    """Introduce a table of a book's largest holdings, which has at most `shown` rows."""
    if not lines:
        return "Nothing is held."
    worth = f"worth {money(gross_worth(lines))} gross and {money(net_worth(lines))} net"
    if currency:
        worth += f", in {currency}"
    largest = f" The largest {shown}:" if len(lines) > shown else ""
    return f"{count(len(lines), 'position')}, {worth}.{largest}"


def holding(line: Holding) -> tuple[str, str, str, str]:
    """Write a holding's quantity, price, amount and weight."""
    is_whole = line.quantity is not None and abs(line.quantity - round(line.quantity)) < 1e-6
    return (
        f"{line.quantity:,.0f}" if is_whole else money(line.quantity),
        NONE if line.price is None else f"{line.price:,.7g}",
        money(line.amount),
        NONE if line.weight is None else f"{line.weight:,.1%}",
    )


def sensitivities_of(lines: Sequence[Holding]) -> list[str]:
    """Name the sensitivities that are worth a column. A book of shares has none."""
    found = [name for name in SENSITIVITIES if any(getattr(line, name.lower()) for line in lines)]
    return [] if found == ["Delta"] else found


def sensitivities(line: Holding, names: Sequence[str]) -> list[str]:
    return [money(getattr(line, name.lower())) for name in names]


def second_opinion(found: SecondOpinion) -> str:
    return (
        f"a plain EWMA gives a VaR of {money(found.ewma)}, "
        f"and historical simulation {money(found.historical)}."
    )


def move(cause: Cause) -> str:
    """Write an instrument's move in percent and in standard deviations, where each is known."""
    sizes = []
    if cause["log_return"] is not None:
        sizes.append(f"{math.expm1(cause['log_return']):+.1%}")
    if cause["deviations"] is not None:
        sizes.append(f"{abs(cause['deviations']):.1f}σ")
    return ", ".join(sizes)


def notice(told: Notice) -> str:
    """Announce an exception, without a full stop."""
    cause = f", with the largest loss in {told.cause}" if told.cause else ""
    loss = money(told.loss)
    if told.restated_loss is not None:
        loss = f"{money(told.restated_loss)} (first given as {loss})"
    figures = f"a loss of {loss} against a VaR of {money(told.var)}{cause}"
    if told.news == "confirmed":
        return f"Exception on {told.date}: {figures}"
    if told.news == "old":
        return f"Exception on an old day, {told.date}, found only now: {figures}"
    doubt = f"A price of {some_of(told.awaited)} is missing, and could undo it"
    if not told.awaited:
        doubt = "Its prices are being sent again, and the rest of them could undo it"
    return f"Provisional exception on {told.date}: {figures}. {doubt}"
