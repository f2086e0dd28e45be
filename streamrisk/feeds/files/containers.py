"""Reads a path as grids of cells. The content tells the format; the name is never asked."""

import gzip
import io
import re
import sys
import zipfile
import zlib
from pathlib import Path
from typing import BinaryIO

from streamrisk.errors import InputError, some_of
from streamrisk.feeds.files.delimited import read_delimited
from streamrisk.feeds.files.grid import Grid, check_size
from streamrisk.feeds.files.hints import Hints
from streamrisk.feeds.files.parquet import read_parquet
from streamrisk.feeds.files.workbooks import read_workbook

STANDARD_INPUT = Path("-")
_GZIP, _ZIP, _XLS, _PARQUET = b"\x1f\x8b", b"PK\x03\x04", b"\xd0\xcf\x11\xe0", b"PAR1"
_WORKBOOK_PARTS = {"[Content_Types].xml", "content.xml"}
_EXTENSIONS = re.compile(r"(\.(csv|tsv|txt|dat|xls[xmb]?|ods|parquet|pq|gz|zip))+$", re.IGNORECASE)


def stem_of(path: Path) -> str:
    """Give the file's name without the extensions of formats: BRK.B for BRK.B.csv.gz."""
    return _EXTENSIONS.sub("", path.name).strip()


def read_grids(path: Path, hints: Hints) -> list[Grid]:
    """Read a file as one grid, or a workbook as a grid for each sheet that is not empty."""
    source = "standard input" if path == STANDARD_INPUT else str(path)
    try:
        data = _read(path, source)
    except OSError as error:
        raise InputError(f"{source}: {error.strerror or error}") from None
    try:
        data, packing = _unpack(data, source)
    except (OSError, EOFError, RuntimeError, zlib.error, zipfile.BadZipFile) as error:
        raise InputError(f"{source}: cannot be unpacked ({error}); fetch it again") from None
    if data.startswith((_ZIP, _XLS)):
        grids = read_workbook(data, source, hints.sheet)
    elif data.startswith(_PARQUET):
        grids = [read_parquet(data, source)]
    else:
        grids = [read_delimited(data, source, hints.encoding)]
    grids = [each for each in grids if each.rows]
    if not grids:
        raise InputError(f"{source}: is empty")
    for each in grids:
        each.notes[:0] = packing
    return grids


def _read(path: Path, source: str) -> bytes:
    if path == STANDARD_INPUT:
        return _limited(sys.stdin.buffer, source) if sys.stdin else b""
    check_size(source, size=path.stat().st_size)
    with path.open("rb") as file:
        return _limited(file, source)


def _unpack(data: bytes, source: str) -> tuple[bytes, list[str]]:
    """Undo gzip, and a zip of one file. Give the contents, and the names of what was undone."""
    packing = []
    if data.startswith(_GZIP):
        data, packing = _limited(gzip.GzipFile(fileobj=io.BytesIO(data)), source), ["gzip"]
    if data.startswith(_ZIP):
        archive = zipfile.ZipFile(io.BytesIO(data))
        check_size(source, size=sum(member.file_size for member in archive.infolist()))
        names = [n for n in archive.namelist() if not (n.endswith("/") or "__MACOSX/" in n)]
        if _WORKBOOK_PARTS.isdisjoint(names):
            if len(names) == 1:
                data = archive.read(names[0])
            if data.startswith(_ZIP):  # it has no single file, or that file is a zip too
                raise InputError(f"{source}: is an archive of {some_of(names)}; unpack it first")
            packing.append("zip")
    return data, packing


def _limited(stream: BinaryIO | gzip.GzipFile, source: str) -> bytes:
    """Read a stream in pieces, since one read would first set aside room for the whole limit."""
    pieces, size = [], 0
    while piece := stream.read(2**20):
        pieces.append(piece)
        size += len(piece)
        check_size(source, size=size)
    return b"".join(pieces)
