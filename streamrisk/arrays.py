"""Names for arrays, a way to group their columns, and the decorator for compiled kernels."""

from collections.abc import Callable, Hashable, Iterable
from typing import Any, ParamSpec, TypeAlias, TypeVar, cast

import numpy as np
from numpy.typing import NDArray

Floats: TypeAlias = NDArray[np.float64]
Singles: TypeAlias = NDArray[np.float32]
Integers: TypeAlias = NDArray[np.intp]
Booleans: TypeAlias = NDArray[np.bool_]
Dates: TypeAlias = NDArray[np.datetime64]

P = ParamSpec("P")
R = TypeVar("R")
Key = TypeVar("Key", bound=Hashable)


def columns_by(keys: Iterable[Key]) -> dict[Key, Integers]:
    """Group the columns that have equal keys, so that each group takes one array operation."""
    columns: dict[Key, list[int]] = {}
    for column, key in enumerate(keys):
        columns.setdefault(key, []).append(column)
    return {key: np.array(found, np.intp) for key, found in columns.items()}


def kernel(function: Callable[P, R]) -> Callable[P, R]:
    """Compile on first call. The kernel releases the GIL, so a refit does not stall ingest."""
    import numba

    options: dict[str, Any] = {"nogil": True, "error_model": "numpy"}
    try:
        compiled = numba.njit(cache=True, **options)(function)
    except RuntimeError:  # nowhere to write a cache: compile in every process
        compiled = numba.njit(**options)(function)
    return cast(Callable[P, R], compiled)
