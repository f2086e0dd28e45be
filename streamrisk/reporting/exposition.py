"""Writes metrics in Prometheus's text format, and keeps a large firm's text ready to send.

Ten thousand portfolios have millions of series. So the lines that come from a portfolio's status
are written once for each close, and a scrape only joins them.
"""

from collections import defaultdict
from collections.abc import Iterable, Iterator, Mapping, Sequence
from typing import NamedTuple

import zstandard

from streamrisk.reporting import metrics
from streamrisk.reporting.metrics import COUNTERS, GAUGES, Sample
from streamrisk.reporting.overview import Overview
from streamrisk.store.current import Entry

_LONG = 600
"""From this many bytes on, one portfolio's lines of one metric are kept compressed."""
_COMPRESSED = zstandard.FRAME_HEADER[0]  # a line begins with another byte
_PORTFOLIOS_AT_A_TIME = 16  # so that a piece of text stays in the processor's cache

_HEADERS = {
    name: f"# HELP streamrisk_{name} {text}\n# TYPE streamrisk_{name} {kind}\n".encode()
    for kind, described in (("gauge", GAUGES), ("counter", COUNTERS))
    for name, text in described.items()
}


class _StatusLines(NamedTuple):
    """The lines that one portfolio's status gives."""

    source: object
    """What they were written from. They hold for as long as that is unchanged."""
    of_metrics: tuple[bytes, ...]
    """The lines of each metric, in the order of `_HEADERS`."""
    size: int
    """Their bytes, once decompressed."""


class Exposition(NamedTuple):
    """The store's metrics at one moment."""

    of_moment: Mapping[str, bytes] = {}
    """By metric, the lines that can change without a close."""
    of_statuses: Sequence[_StatusLines] = ()

    def with_store_up(self, is_up: bool) -> "Exposition":
        return self._replace(of_moment={**self.of_moment, **_lines([("store_up", "", is_up)])})

    @property
    def size(self) -> int:
        """The number of bytes in the text."""
        fixed = sum(map(len, (*_HEADERS.values(), *self.of_moment.values())))
        return fixed + sum(lines.size for lines in self.of_statuses)

    def text(self) -> Iterator[bytes]:
        """Give the text in pieces. The format wants all the lines of a metric together."""
        decompress = zstandard.ZstdDecompressor().decompress
        by_metric = zip(*(lines.of_metrics for lines in self.of_statuses), strict=True)
        for name, header in _HEADERS.items():
            yield header + self.of_moment.get(name, b"")
            parts = list(filter(None, next(by_metric, ())))
            for start in range(0, len(parts), _PORTFOLIOS_AT_A_TIME):
                some = parts[start : start + _PORTFOLIOS_AT_A_TIME]
                yield b"".join([decompress(p) if p[0] == _COMPRESSED else p for p in some])


class ExpositionWriter:
    """Turns overviews into expositions, and writes a portfolio's lines only when they change.

    Use it from one thread at a time. Unless `in_full`, only the first model has figures, and
    tests only at the level that alerts.
    """

    def __init__(self) -> None:
        self._kept: dict[str, _StatusLines] = {}
        self._compress = zstandard.ZstdCompressor(level=1).compress

    def write(self, overview: Overview, in_full: bool) -> Exposition:
        """Give the metrics of an overview of all portfolios."""
        self.prepare(overview.entries, in_full)
        closed = (entry.portfolio for entry in overview.entries if entry.status)
        self._kept = {name: self._kept[name] for name in closed}
        return Exposition(_lines(metrics.of_moment(overview)), list(self._kept.values()))

    def prepare(self, entries: Sequence[Entry], in_full: bool) -> None:
        """Write some portfolios' lines ahead of the next `write`."""
        for entry in entries:
            source = (entry.token, entry.readjustments, in_full)
            kept = self._kept.get(entry.portfolio)
            if entry.status and (kept is None or kept.source != source):
                lines = _lines(metrics.of_latest_close(entry, in_full))
                parts = [lines.get(name, b"") for name in _HEADERS]
                packed = tuple(part if len(part) < _LONG else self._packed(part) for part in parts)
                self._kept[entry.portfolio] = _StatusLines(source, packed, sum(map(len, parts)))

    def _packed(self, text: bytes) -> bytes:
        # The compressor's own result holds on to as much memory as the text took.
        return bytes(memoryview(self._compress(text)))


def _lines(samples: Iterable[Sample]) -> dict[str, bytes]:
    """Write samples as text, by metric."""
    found = defaultdict(list)
    for name, labels, value in samples:
        if value is None:
            continue
        if labels:
            found[name].append(f"streamrisk_{name}{{{labels}}} {float(value)!r}\n")
        else:
            found[name].append(f"streamrisk_{name} {float(value)!r}\n")
    return {name: "".join(lines).encode() for name, lines in found.items()}
