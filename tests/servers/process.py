"""Child processes that listen on loopback."""

import socket
import subprocess
import time


class Unavailable(Exception):
    """This machine lacks what the server needs."""


def free_port():
    with socket.socket() as probe:
        probe.bind(("127.0.0.1", 0))
        return probe.getsockname()[1]


def is_listening(port):
    with socket.socket() as probe:
        return probe.connect_ex(("127.0.0.1", port)) == 0


def eventually(condition, seconds=90, explain=lambda: ""):
    """Wait for `condition()` to be truthy, and return it. The limit only ends a hang."""
    deadline = time.monotonic() + seconds
    while True:
        began = time.thread_time()
        if result := condition():
            return result
        assert time.monotonic() < deadline, f"still waiting after {seconds} s\n{explain()}"
        # A costly question is asked less often, so that it leaves the processor to what it awaits.
        time.sleep(min(max(0.1, 4 * (time.thread_time() - began)), 1))


class Process:
    def __init__(self, command, log, **options):
        self._command, self._log, self._options = [str(part) for part in command], log, options
        self.child = None

    def start(self, ready=lambda: True):
        with self._log.open("ab") as output:
            self.child = subprocess.Popen(
                self._command,
                stdin=subprocess.DEVNULL,
                stdout=output,
                stderr=output,
                **self._options,
            )
        try:
            self.until(ready)
        except BaseException:
            self.kill()
            raise
        return self

    def until(self, condition, seconds=90):
        """As `eventually`, but failing at once if the process ends."""

        def alive_and_true():
            assert self.child.poll() is None, f"{self._command[0]} ended\n{self.log[-4000:]}"
            return condition()

        return eventually(alive_and_true, seconds, lambda: self.log[-4000:])

    @property
    def log(self):
        return self._log.read_text(errors="replace")

    def stop(self):
        """SIGTERM. Returns the exit status."""
        self.child.terminate()
        try:
            return self.child.wait(60)
        finally:
            self.kill()

    def kill(self):
        self.child.kill()
        self.child.wait()
