"""A book's P&L split by risk factor, and not by line."""

from typing import Self

import numpy as np

from streamrisk.arrays import Floats, Integers
from streamrisk.pricing.book import Book

TIME, CROSS_EFFECTS = "(time)", "(cross effects)"


class ByRiskFactor(Book):
    """A `Book` whose parts are its risk factors, then the passing of time, and then the rest.

    A factor's part is what its move makes while all others stand still. The rest is what moves
    make only together, as when volatility rises and the price falls towards a strike.
    """

    _whole: Book
    _parts: list[tuple[Book, Integers]]

    @classmethod
    def of(cls, book: Book) -> Self:
        split = cls.__new__(cls)
        vars(split).update(vars(book))
        split._parts = [book.exposed_to(factor) for factor in range(len(book.sensitivities))]
        split._whole = book
        split.symbols = (*book.symbols[: len(split._parts)], TIME, CROSS_EFFECTS)
        return split

    @property
    def linear(self) -> None:
        return None

    def pnl(self, moves: Floats) -> Floats:
        found = np.empty((*moves.shape[:-1], len(self.symbols)))
        still = np.zeros(len(self._parts))
        for factor, (part, columns) in enumerate(self._parts):
            alone = np.where(columns == factor, moves[..., columns], 0.0)
            found[..., factor] = part.pnl(alone).sum(axis=-1) - part.pnl(still[columns]).sum()
        found[..., -2] = self._whole.pnl(still).sum()
        found[..., -1] = self._whole.pnl(moves).sum(axis=-1) - found[..., :-1].sum(axis=-1)
        return found

    def first_order_pnl(self, simple: Floats) -> Floats:
        by_factor = self.sensitivities * simple
        return np.concatenate([by_factor, np.zeros((*by_factor.shape[:-1], 2))], axis=-1)
