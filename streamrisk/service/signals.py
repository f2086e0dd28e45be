"""What signals ask of the monitor."""

import signal
import sys
import threading

_STOPPING = (signal.SIGTERM, signal.SIGINT)
_HANGING_UP = () if sys.platform == "win32" else (signal.SIGHUP,)
HANDLED = (*_STOPPING, *_HANGING_UP)


def reload_on_hangup() -> threading.Event:
    """Give an event that SIGHUP sets from now on."""
    reload = threading.Event()
    for number in _HANGING_UP:
        signal.signal(number, lambda *_: _set_soon(reload))
    return reload


def stop_on_signals(stop: threading.Event) -> None:
    """Have SIGTERM and SIGINT set `stop`. The same signal again ends the process at once.

    SIGHUP does likewise, unless it reloads or is ignored.
    """

    def handle(number: int, _frame: object) -> None:
        signal.signal(number, signal.SIG_DFL)
        _set_soon(stop)

    unhandled = [number for number in _HANGING_UP if signal.getsignal(number) == signal.SIG_DFL]
    for number in (*_STOPPING, *unhandled):
        signal.signal(number, handle)


def _set_soon(event: threading.Event) -> None:
    """Set an event from a new thread, since the interrupted one may hold the event's lock."""
    threading.Thread(target=event.set).start()
