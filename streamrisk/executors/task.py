"""What a worker does with one task, and how its result, its log and its error come back."""

import logging
import pickle
import threading
import traceback
from collections.abc import Iterator
from contextlib import contextmanager
from logging.handlers import QueueHandler
from queue import SimpleQueue
from typing import Any

from streamrisk.errors import InputError, StreamriskError

# A Dask worker may have several threads, but an engine's caches and its limit on BLAS threads
# belong to the whole process.
_ONE_TASK_AT_A_TIME = threading.Lock()


def perform(job: bytes, item: bytes) -> bytes:
    """Do a job's work on one item, and give an outcome for `result_of`.

    It never raises, because Dask logs a failed task with its arguments, which may hold a password.
    """
    result: bytes | None = None
    failure: Exception | None = None
    with _ONE_TASK_AT_A_TIME, _diverted_log() as records:
        try:
            work, common = pickle.loads(job)
            result = pickle.dumps(work(common, pickle.loads(item)))
        except InputError as error:
            failure = InputError(str(error))
        except StreamriskError as error:
            failure = StreamriskError(str(error))
        except Exception:
            failure = RuntimeError(f"in a worker: {traceback.format_exc()}")
    return pickle.dumps((result, failure, records))


def result_of(outcome: bytes) -> Any:
    """Log what a task logged, and then give its result or raise its error."""
    result, failure, records = pickle.loads(outcome)
    for record in records:
        logger = logging.getLogger(record.name)
        if logger.isEnabledFor(record.levelno):
            logger.handle(record)
    if failure:
        raise failure
    return pickle.loads(result)


@contextmanager
def _diverted_log() -> Iterator[list[logging.LogRecord]]:
    """Keep streamrisk's records out of the worker's own log, and list them as the block ends."""
    queue: SimpleQueue[logging.LogRecord] = SimpleQueue()
    records: list[logging.LogRecord] = []
    logger, handler = logging.getLogger("streamrisk"), QueueHandler(queue)
    logger.addHandler(handler)
    propagated, logger.propagate = logger.propagate, False
    try:
        yield records
    finally:
        logger.propagate = propagated
        logger.removeHandler(handler)
        while not queue.empty():
            records.append(queue.get())
