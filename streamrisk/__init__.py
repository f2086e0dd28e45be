"""A streaming market-risk monitor. These names are its whole Python API."""

from typing import TYPE_CHECKING, Any

from streamrisk.errors import InputError

if TYPE_CHECKING:
    from streamrisk.api import Backtest, backtest

__all__ = ["Backtest", "InputError", "backtest"]


def __getattr__(name: str) -> Any:
    """Imports the numerical libraries on first use, so that `streamrisk --help` is quick."""
    if name not in __all__:
        raise AttributeError(f"module 'streamrisk' has no attribute {name!r}")
    from importlib import import_module

    return getattr(import_module("streamrisk.api"), name)
