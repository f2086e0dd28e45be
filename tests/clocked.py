"""streamrisk's command line, with a monitor that takes the time from the file $CLOCK."""

import datetime as dt
import os
from pathlib import Path

from streamrisk.cli import main
from streamrisk.service import closing_loop
from streamrisk.service.monitor import Monitor


def clock():
    return dt.datetime.fromisoformat(Path(os.environ["CLOCK"]).read_text())


if __name__ == "__main__":
    Monitor.__init__.__kwdefaults__["clock"] = clock
    closing_loop.SWEEP_SECONDS = 4  # the scheduler goes by the real time, so it wakes nothing here
    main()
