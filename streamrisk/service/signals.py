"""What signals ask of the monitor."""

import signal
import sys
import threading
from collections.abc import Callable

_STOPPING = (signal.SIGTERM, signal.SIGINT)
_HANGING_UP = () if sys.platform == "win32" else (signal.SIGHUP,)
HANDLED = (*_STOPPING, *_HANGING_UP)


def stop_on_signals(stop: threading.Event, reload: threading.Event | None = None) -> None:
    """SIGTERM and SIGINT ask for a clean stop; the same signal again ends the process at once.

    SIGHUP sets `reload`. Without one it asks for a stop too, unless nohup has had it ignored.
    """

    def set_soon(action: Callable[[], None]) -> None:
        # Not in the handler: the interrupted thread may be holding the event's lock.
        threading.Thread(target=action).start()

    def on_stop(number: int, _frame: object) -> None:
        signal.signal(number, signal.SIG_DFL)
        set_soon(stop.set)

    for number in _STOPPING:
        signal.signal(number, on_stop)
    for number in _HANGING_UP:
        if reload is not None:
            signal.signal(number, lambda *_: set_soon(reload.set))
        elif signal.getsignal(number) != signal.SIG_IGN:
            signal.signal(number, on_stop)
