"""The steps that bring a saved state from each earlier format to the next."""

import datetime as dt
from collections.abc import Sequence
from typing import cast

import numpy as np

from streamrisk.arrays import Floats
from streamrisk.config.models import MarginSpec, ModelSpec
from streamrisk.engine.portfolio import PortfolioOptions
from streamrisk.measures.calibration import STEERED
from streamrisk.store.forms.upgrade import Document

# Format 1


def from_format_1(options: PortfolioOptions, old: Document) -> Document:
    """It remembered too little of each instrument's quotes, so those are read again."""
    value, sizes, since, shares_of = old["holdings"]["position"]
    flags = [
        dict(zip(("date", "kind", "detail", "model", "symbol"), flag, strict=True))
        for flag in old["flags"]
    ]
    return {
        "as_of": old["as_of"],
        "day_number": old["count"],
        "pnl": old["pnl"],
        "flags": flags,
        "latest_flags": flags,
        "flag_totals": old["flag_totals"],
        "holdings": {
            "position": {"value": value, "sizes": sizes, "since": since, "shares_of": shares_of},
            "symbols": old["holdings"]["symbols"],
            "tape": None,
        },
        "factors": None,
        "anchor": None,
        "last_padded_day": None,
        "desk_pnl": old["desk_pnl"],
        "tracks": [_track_from_1(name, dict(old["tracks"]), options) for name, _ in old["tracks"]],
        "estimators": [
            estimator
            | {
                "count": old["count"],
                "has_seen_bad_prices": False,
                "symbols": old["holdings"]["seasoned"],
                "model": estimator["model"] and _model_from_1(estimator["model"]),
            }
            for estimator in old["estimators"]
        ],
    }


def _track_from_1(name: str, tracks: Document, options: PortfolioOptions) -> Document:
    """Each listed level had its own θ. The record beneath calibration comes from a twin."""
    specs, count = dict(options.models), len(options.levels)
    unaided = np.empty((0, count), bool)
    for other, spec in specs.items():
        if not spec.calibrate and spec.model_copy(update={"calibrate": True}) == specs[name]:
            days = tracks[other]["scorecard"]["recent"]  # the P&L, three more columns, each VaR
            unaided = -days[:, :1] > days[:, 4 : 4 + count]
    return cast(Document, tracks[name]) | {
        "model": name,
        "open": tracks[name]["open"] and tracks[name]["open"] | {"pending_pnl": 0.0},
        "scorecard": _scorecard_from_1(tracks[name]["scorecard"], count),
        "theta": np.interp(STEERED, options.levels, tracks[name]["theta"]),
        "uncalibrated_exceptions": unaided,
    }


def _scorecard_from_1(old: Document, levels: int) -> Document:
    """Split the recent days: the P&L, the PIT, the desk's two P&Ls, each VaR and each ES."""
    own, desk, var, es = np.hsplit(old["recent"], [2, 4, 4 + levels])
    numbers = np.arange(old["scored"] - len(own), old["scored"])
    has_desk_pnl = old["before_actual"] < old["scored"] or (desk[:, 1] != own[:, 0]).any()
    return old | {
        "recent": np.hstack([own, var]),
        "shortfalls": np.column_stack([numbers, es]),
        "desk": desk[: len(desk) if has_desk_pnl else 0].copy(),
        "untested_desk": np.empty((0, 3 + levels)),
    }


def _model_from_1(model: Document) -> Document | None:
    """Give None for a model that has to be fitted again, since Patton's recursion has changed."""
    if "inner" in model:
        inner = _model_from_1(model["inner"])
        return inner and model | {"inner": inner}
    if "tomorrow" in model.get("copula", ()):
        return None
    if model.keys() == {"returns"}:  # historical simulation
        return model | {"observed": np.ones(model["returns"].shape, bool)}
    return model


# Format 2

_OLD_UNIT = 2.0**24
"""Up to format 2, the move of a `difference` was saved as a share of this."""
_MEMORY_POWERS = {"away": 1, "jump": 1, "tick": 1, "typical": 1, "typical_before": 1}
_MEMORY_POWERS |= {"squares": 2, "squares_before": 2}


def from_format_2(options: PortfolioOptions, old: Document) -> Document:
    """Its parts had other names, and the moves of a `difference` were in another unit."""
    new = dict(old)
    holdings = new["holdings"] = dict(old["holdings"])
    held, watched = _units(options, holdings["symbols"]), _units(options, options.watched_factors)
    history = holdings.pop("tape")
    holdings["history"] = history and history | {
        "memory": _memory_from_2(history["memory"], held),
        "returns": history["returns"] * held.astype(np.float32),
    }
    memory = new.pop("factors")
    new["watched_factors"] = memory and _memory_from_2(memory, watched)
    specs = dict.fromkeys(
        spec.model_copy(update={"calibrate": False}) for _, spec in options.models
    )
    new["models"] = {
        "reference_book": new.pop("anchor"),
        "track_records": [_track_from_2(track, held) for track in new.pop("tracks")],
        "scheduled": [
            _estimator_from_2(estimator, spec, options)
            for estimator, spec in zip(new.pop("estimators"), specs, strict=True)
        ],
    }
    return new


def _units(options: PortfolioOptions, symbols: Sequence[str]) -> Floats:
    """Give what each factor's saved moves have to be multiplied by."""
    kinds = [options.instruments[symbol].kind for symbol in symbols]
    return np.array([_OLD_UNIT if kind == "difference" else 1.0 for kind in kinds])


def _memory_from_2(memory: Document, units: Floats) -> Document:
    return memory | {name: memory[name] * units**power for name, power in _MEMORY_POWERS.items()}


def _track_from_2(track: Document, units: Floats) -> Document:
    if not track["open"]:
        return track
    forecast = track["open"]["forecast"]
    forecast = forecast | {"volatilities": forecast["volatilities"] * units}
    return track | {"open": track["open"] | {"forecast": forecast}}


def _estimator_from_2(old: Document, spec: ModelSpec, options: PortfolioOptions) -> Document:
    held, watched = _units(options, old["symbols"]), _units(options, spec.factor_symbols)
    if old["model"] is None or (np.append(held, watched) == 1).all():
        return old
    if spec.factors:
        model = _fund_from_2(old["model"], spec, float(held[0]), watched)
    else:
        model = _model_from_2(old["model"], spec, held)
    return old | {"model": model, "fitted_to": old["fitted_to"] / held}


def _fund_from_2(old: Document, spec: ModelSpec, unit: float, watched: Floats) -> Document:
    """A difference had no weight in a component that also has returns, so it is left out."""
    mapping = old["mapping"]
    has_returns = mapping["loadings"][watched == 1].any(axis=0)
    components = np.where(has_returns, 1.0, _OLD_UNIT)
    mapping = mapping | {
        "loadings": np.where(watched[:, None] == components, mapping["loadings"], 0.0),
        "betas": mapping["betas"] * unit / components,
        "constant": mapping["constant"] * unit,
        "residuals": mapping["residuals"] * unit,
        "moments": mapping["moments"] * np.outer(watched, watched),
    }
    return {"mapping": mapping, "inner": _model_from_2(old["inner"], spec, components)}


def _model_from_2(old: Document, spec: ModelSpec, units: Floats) -> Document:
    squared = np.outer(units, units)
    if isinstance(spec, MarginSpec):
        return old | {"margins": _margins_from_2(old["margins"], spec, units)}
    scales = {
        "returns": units,
        "means": units,
        "covariance": squared,
        "intercept": squared,
        "matrices": np.array([squared, np.ones_like(squared), np.ones_like(squared)]),
        "sums": np.array([np.ones_like(squared), np.outer(units, np.ones_like(units)), squared]),
    }
    new = old | {name: old[name] * scale for name, scale in scales.items() if name in old}
    if "weights" in old:  # the sizes of those on the differences now add up to one
        gross = np.abs(old["weights"] / units)[units > 1].sum() or 1.0
        mean, variance, shape = old["margin"]
        variance = np.append(variance[0] / gross**2, variance[1:])
        new |= {
            "weights": old["weights"] / units / gross,
            "margin": (mean / gross, variance, shape),
        }
    return new


def _margins_from_2(old: Document, spec: MarginSpec, units: Floats) -> Document:
    coefficients, parameters = old["coefficients"].copy(), old["parameters"].copy()
    coefficients[:, 0] *= units
    if spec.variance == "egarch":  # its ω is that of the log of the variance
        parameters[:, 0] += (1 - parameters[:, 2]) * 2 * np.log(units)
    else:
        parameters[:, 0] *= units**2
    return old | {
        "coefficients": coefficients,
        "parameters": parameters,
        "returns": old["returns"] * units[:, None],
        "residuals": old["residuals"] * units[:, None],
        "variances": old["variances"] * units[:, None] ** 2,
    }


# Format 3


def from_format_3(old: Document) -> Document:
    """It had not searched for lagged correlation, which the next close does."""
    return old | {"lag_watch": {"searched_on": dt.date.min, "flags": []}}
