"""Keeps Python's collector from searching thousands of engines for cycles, again and again."""

import gc
from collections.abc import Iterator
from contextlib import contextmanager

_NEW_OBJECTS = 50_000


@contextmanager
def rare_collections() -> Iterator[None]:
    """Collect only after many new objects have stayed alive.

    One status is thousands of them. At the usual threshold they are taken for old objects, whose
    number decides when the whole heap is searched.
    """
    usual = gc.get_threshold()
    gc.set_threshold(max(usual[0], _NEW_OBJECTS), *usual[1:])
    try:
        yield
    finally:
        gc.set_threshold(*usual)
