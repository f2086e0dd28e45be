"""Work for the executors' tests. It is in a module of its own so that workers can import it."""

import logging
import os
import signal
import time

from streamrisk.errors import InputError


def take_turns(folder, item):
    """Leave a mark, and end only once the awaited item has left its own."""
    name, awaited = item
    (folder / name).touch()
    deadline = time.monotonic() + 60
    while not (folder / awaited).exists():
        assert time.monotonic() < deadline
        time.sleep(0.01)
    return name, os.getpid()


def misbehave(_, how):
    logging.getLogger("streamrisk.test").warning("about to %s", how)
    if how == "die":
        os.kill(os.getpid(), signal.SIGKILL)
    if how == "refuse":
        raise InputError("that cannot be right")
    return 1 / 0
