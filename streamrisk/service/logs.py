"""Logs to standard error, as text or as a JSON object a line."""

import datetime as dt
import json
import logging
import sys

from streamrisk.config.secrets import redact


def configure(as_json: bool, level: int = logging.INFO) -> None:
    handler = _ToStandardError()
    handler.setFormatter(_Formatter(as_json))
    logging.basicConfig(handlers=[handler], level=logging.WARNING, force=True)
    logging.getLogger("streamrisk").setLevel(level)
    logging.captureWarnings(True)
    # It logs every retry. Its failures reach the log once, through ingest.
    logging.getLogger("kafka").propagate = False


class _ToStandardError(logging.Handler):
    """A handler that looks the stream up each time, since a progress bar swaps it."""

    def emit(self, record: logging.LogRecord) -> None:
        try:
            sys.stderr.write(self.format(record) + "\n")
            sys.stderr.flush()
        except OSError:  # a full disk must not stop the daemon from here
            pass


class _Formatter(logging.Formatter):
    def __init__(self, as_json: bool) -> None:
        super().__init__()
        self._as_json = as_json

    def format(self, record: logging.LogRecord) -> str:
        moment = dt.datetime.fromtimestamp(record.created, dt.UTC)
        entry = {
            "time": moment.isoformat(timespec="milliseconds"),
            "level": record.levelname.lower(),
            "message": redact(super().format(record)),
        }
        if not self._as_json:
            return "{time} {level:<7} {message}".format(**entry)
        if portfolio := getattr(record, "portfolio", None):
            entry["portfolio"] = portfolio
        return json.dumps(entry)
