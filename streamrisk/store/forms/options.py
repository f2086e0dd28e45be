"""The form in which a portfolio's options are stored.

A model's options and an instrument's terms are kept under their names in the settings, which
never change. One that is added later needs a step here, unless its default changes nothing.
"""

import datetime as dt
import json
from collections.abc import Callable, Mapping
from functools import cache, lru_cache
from importlib.resources import files
from typing import Any, NotRequired

from pydantic import JsonValue, TypeAdapter
from typing_extensions import TypedDict

from streamrisk.config.models import PRESETS, ModelSpec
from streamrisk.engine.portfolio import Child, PortfolioOptions
from streamrisk.pricing.instrument import Instrument
from streamrisk.pricing.kinds import read_instrument
from streamrisk.store.forms.upgrade import Document, upgraded

FORMAT = 4


class StoredModel(TypedDict):
    """One of a portfolio's models, with its options under their names in the settings."""

    name: str
    options: dict[str, Any]


class StoredOptions(TypedDict):
    """A `PortfolioOptions`, as `dump_options` writes it and `read_options` reads it."""

    format: int
    models: list[StoredModel]
    presets: dict[str, dict[str, Any]]
    levels: list[float]
    instruments: dict[str, dict[str, JsonValue]]
    holidays: dict[str, list[dt.date]]
    horizon: int
    phase: int
    children: NotRequired[dict[str, tuple[list[str], bool]]]
    """A parent's children: the leaves of each, and whether it publishes alike."""


_FORM = TypeAdapter(StoredOptions)
_SPEC: TypeAdapter[ModelSpec] = TypeAdapter(ModelSpec)


def dump_options(options: PortfolioOptions) -> Document:
    """Give a portfolio's options as JSON values."""
    stored: StoredOptions = {
        "format": FORMAT,
        "models": [{"name": name, "options": _dump_spec(spec)} for name, spec in options.models],
        "presets": {name: _dump_spec(spec) for name, spec in options.presets.items()},
        "levels": list(options.levels),
        "instruments": {
            symbol: each.model_dump(mode="json", exclude_none=True)
            for symbol, each in options.instruments.items()
        },
        "holidays": {calendar: list(days) for calendar, days in options.holidays.items()},
        "horizon": options.horizon,
        "phase": options.phase,
    }
    if options.children:
        stored["children"] = {
            name: (list(leaves), is_alike) for name, (leaves, is_alike) in options.children.items()
        }
    return dict(_FORM.dump_python(stored, mode="json"))


def read_options(saved: Document) -> PortfolioOptions:
    stored = _FORM.validate_python(_upgraded(saved))
    return PortfolioOptions(
        models=tuple((m["name"], _SPEC.validate_python(m["options"])) for m in stored["models"]),
        presets={name: _SPEC.validate_python(each) for name, each in stored["presets"].items()},
        levels=tuple(stored["levels"]),
        instruments={
            symbol: _read_instrument(json.dumps(each))
            for symbol, each in stored["instruments"].items()
        },
        holidays={calendar: tuple(days) for calendar, days in stored["holidays"].items()},
        horizon=stored["horizon"],
        phase=stored["phase"],
        children={
            name: Child(tuple(leaves), is_alike)
            for name, (leaves, is_alike) in stored.get("children", {}).items()
        },
    )


@lru_cache(maxsize=20_000)
def _read_instrument(terms: str) -> Instrument:
    """Check an instrument's terms, given as JSON, once for all the portfolios that hold it."""
    return read_instrument(json.loads(terms))


def read_outdated_presets(saved: Document) -> Mapping[str, ModelSpec]:
    """Give the presets that a portfolio keeps in another meaning than they have today."""
    kept = {name: _SPEC.validate_python(each) for name, each in _upgraded(saved)["presets"].items()}
    return {name: spec for name, spec in kept.items() if spec != PRESETS[name]}


def _dump_spec(spec: ModelSpec) -> dict[str, Any]:
    return spec.model_dump(mode="json")


def _upgraded(saved: Document) -> Document:
    steps: dict[int, Callable[[Document], Document]] = {
        1: _from_format_1,
        2: _from_format_2,
        3: _from_format_3,
    }
    return upgraded("list of options", saved, saved.get("format", 1), steps)


def _from_format_3(old: Document) -> Document:
    """Drop the terms of other kinds, which format 3 listed as None for each instrument."""
    instruments = {
        symbol: {key: value for key, value in terms.items() if value is not None}
        for symbol, terms in old["instruments"].items()
    }
    return old | {"format": 4, "instruments": instruments}


def _from_format_2(old: Document) -> Document:
    instruments = {name: each | {"multiplier": 1.0} for name, each in old["instruments"].items()}
    return old | {"format": 3, "instruments": instruments}


def _from_format_1(old: Document) -> Document:
    """Keep all the presets of that release, since format 1 did not say which were used."""
    return old | {
        "format": 2,
        "models": [
            {"name": name, "options": _sampled_evenly(spec)} for name, spec in old["models"]
        ],
        "presets": {name: _sampled_evenly(spec) for name, spec in _presets_of_format_1().items()},
        "holidays": {},
    }


def _sampled_evenly(spec: Document) -> Document:
    """That release had no other way, and its portfolios keep their scenarios."""
    return spec | {"sampling": "even"} if spec["method"] == "copula" else spec


@cache
def _presets_of_format_1() -> Document:
    return dict(json.loads(files(__package__).joinpath("presets_of_format_1.json").read_bytes()))
