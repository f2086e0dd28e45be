"""Runs a script in a process of its own, against the first release or against this checkout.

The script reads its arguments from `sys.argv`, and prints one JSON value as its last line. It can
import `streamrisk`, which is the chosen one, but nothing from `benchmarks` or `tests`.
"""

import io
import json
import os
import subprocess
import sys
import tarfile
import tempfile
from functools import cache
from pathlib import Path
from typing import Any

from tests.servers.process import Unavailable

COMMIT = "131a69f"
_CHECKOUT = Path(__file__).parent.parent
_ONE_THREAD = dict.fromkeys(("OPENBLAS_NUM_THREADS", "OMP_NUM_THREADS", "MKL_NUM_THREADS"), "1")


def run_first_release(script: Path, *arguments: object) -> Any:
    """Give what a script prints under the first release, or raise `Unavailable`."""
    return _run(Path(_extracted().name), script, arguments)


def run_this_release(script: Path, *arguments: object) -> Any:
    """Give what a script prints under the code of this checkout."""
    return _run(_CHECKOUT, script, arguments)


@cache
def _extracted() -> tempfile.TemporaryDirectory:
    """Take the release out of git, into a folder that lasts as long as this process."""
    command = ["git", "-C", str(_CHECKOUT), "archive", COMMIT, "streamrisk", "migrations"]
    try:
        archive = subprocess.run(command, capture_output=True, check=True).stdout
    except (OSError, subprocess.CalledProcessError):
        raise Unavailable(f"commit {COMMIT} needs git, and a clone with its history") from None
    folder = tempfile.TemporaryDirectory(prefix=f"streamrisk-{COMMIT}-")
    with tarfile.open(fileobj=io.BytesIO(archive)) as files:
        files.extraction_filter = getattr(tarfile, "data_filter", None)  # from Python 3.11.4
        files.extractall(folder.name)
    return folder


def _run(root: Path, script: Path, arguments: tuple[object, ...]) -> Any:
    # With -P, the script's own folder is not searched for modules.
    command = [sys.executable, "-P", str(script.resolve()), *map(str, arguments)]
    environment = os.environ | _ONE_THREAD | {"PYTHONPATH": str(root.resolve())}
    done = subprocess.run(command, env=environment, stdout=subprocess.PIPE, text=True, check=True)
    return json.loads(done.stdout.splitlines()[-1])
