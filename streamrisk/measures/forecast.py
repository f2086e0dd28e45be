"""Tomorrow's loss distribution, reduced to what is published and what scores it."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace

import numpy as np
from scipy.special import ndtr

from streamrisk.arrays import Floats
from streamrisk.models.simulation.scenarios import MarketSummary
from streamrisk.saved_state import SavedForecast

_BY_LEVEL = (
    *("var", "var_error", "var_parts", "var_part_errors"),
    *("es", "es_error", "es_parts", "es_part_errors"),
)
_IN_MONEY = (*_BY_LEVEL, "knot_losses", "deviation")


@dataclass(frozen=True, eq=False)
class Forecast:
    """One model's VaR and ES for one book, with their parts and the quantiles that give a PIT.

    Losses are positive, and in money. The first four arrays have shape (levels,).
    """

    var: Floats
    es: Floats
    var_error: Floats
    """Standard error from simulation; zero where nothing was simulated."""
    es_error: Floats
    knot_losses: Floats
    """Quantiles of the loss, ascending. Each level's VaR is among them."""
    knot_normals: Floats
    """Φ⁻¹ of the probability at each knot."""
    deviation: float
    """The standard deviation of the loss."""
    var_parts: Floats
    """Euler contributions, shape (levels, lines). Each row sums to its level's VaR."""
    es_parts: Floats
    var_part_errors: Floats
    """The standard error of each contribution from simulation, in the same shape.

    Saved state leaves these out, so they are zero in a forecast that was loaded.
    """
    es_part_errors: Floats
    volatilities: Floats = field(default_factory=lambda: np.empty(0))
    """The standard deviation of each risk factor's move."""
    correlation: float | None = None
    """The average over all pairs of risk factors, if there is a pair."""
    tails: tuple[float, float] | None = None
    """A typical pair's lower and upper tail dependence, if the model has any."""

    def with_summary(self, summary: MarketSummary) -> "Forecast":
        """Add what the model expects of the risk factors."""
        volatilities, correlation, tails = summary
        return replace(self, volatilities=volatilities, correlation=correlation, tails=tails)

    def scaled(self, multiple: float) -> "Forecast":
        """Give the forecast for a position that is some multiple of this one."""
        return replace(self, **{name: multiple * getattr(self, name) for name in _IN_MONEY})

    def with_loss(self, parts: Floats) -> "Forecast":
        """Give the forecast with a certain loss on top, which is given for each line."""
        loss = parts.sum()
        return replace(
            self,
            var=self.var + loss,
            es=self.es + loss,
            knot_losses=self.knot_losses + loss,
            var_parts=self.var_parts + parts,
            es_parts=self.es_parts + parts,
        )

    def at(self, rows: Sequence[int]) -> "Forecast":
        """Give the same distribution, with the figures of only some of its levels."""
        return replace(self, **{name: getattr(self, name)[rows] for name in _BY_LEVEL})

    def pit(self, pnl: float) -> float:
        """Give the forecast probability of a P&L at or below `pnl`.

        It is below 1 − level just when the day is an exception. Between knots it is linear in
        Φ⁻¹(p), which is exact for a normal loss; beyond them it stays at the outermost.
        """
        above = int(np.searchsorted(self.knot_losses, -pnl, side="left"))
        around = slice(max(above - 1, 0), above + 1)
        return float(ndtr(-np.interp(-pnl, self.knot_losses[around], self.knot_normals[around])))

    def dump(self) -> SavedForecast:
        return {
            "var": self.var,
            "es": self.es,
            "var_error": self.var_error,
            "es_error": self.es_error,
            "knot_losses": self.knot_losses,
            "knot_scores": self.knot_normals,
            "deviation": self.deviation,
            "var_parts": self.var_parts,
            "es_parts": self.es_parts,
            "volatilities": self.volatilities,
            "correlation": self.correlation,
            "tails": self.tails,
        }

    @classmethod
    def load(cls, saved: SavedForecast) -> "Forecast":
        return cls(
            var=saved["var"],
            es=saved["es"],
            var_error=saved["var_error"],
            es_error=saved["es_error"],
            knot_losses=saved["knot_losses"],
            knot_normals=saved["knot_scores"],
            deviation=saved["deviation"],
            var_parts=saved["var_parts"],
            es_parts=saved["es_parts"],
            var_part_errors=np.zeros_like(saved["var_parts"]),
            es_part_errors=np.zeros_like(saved["es_parts"]),
            volatilities=saved["volatilities"],
            correlation=saved["correlation"],
            tails=saved["tails"],
        )


def summing_to(totals: Floats, parts: Floats) -> Floats:
    """Spread what each row of `parts` lacks of its total over its entries, by their size."""
    sizes = np.where(parts.any(axis=1, keepdims=True), np.abs(parts), 1.0)
    shares = sizes / sizes.sum(axis=1, keepdims=True)
    return np.asarray(parts + (totals - parts.sum(axis=1))[:, None] * shares)
